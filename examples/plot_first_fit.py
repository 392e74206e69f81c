"""
A first fit, and how to check it
================================

Fit raw data with no settings, and check the error bars. The data are scikit-learn's
diabetes table (Efron et al., 2004), in its original units.
"""

# %%
import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv.metrics import distribution_scorer, interval_coverage
from sklearn_gpcv.plotting import (
    CriterionProfileDisplay,
    CrossValidationDisplay,
    SliceDisplay,
)

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
y = y.rename("progression")
X, X_test, y, y_test = train_test_split(X, y, random_state=1)
model = CVGaussianProcessRegressor().fit(X, y)  # verbose=1 shows a progress bar.
print(model.summary())

# %%
# The test rows played no part in the fit. The CRPS (continuous ranked probability
# score) is an error in y's units that also judges the error bars. Lower is better.
crps = -distribution_scorer()(model, X_test, y_test)
print(f"On the test rows: R^2 {model.score(X_test, y_test):.2f}, CRPS {crps:.1f}")
covered = interval_coverage(y_test, model.predict_interval(X_test, confidence=0.9))
print(f"90% intervals cover {covered:.0%} of the test rows.")

# %%
# This is the prediction along the body mass index, for an otherwise typical patient.
_ = SliceDisplay.from_estimator(model, X, "bmi")

# %%
# The error bars can be checked with no test set, since each training row has a
# prediction made without it. About 95% of the standardised residuals should lie between
# the dashed lines, and the calibration curve should follow the diagonal.
_ = CrossValidationDisplay.from_estimator(model)

# %%
# A flat profile marks a hyperparameter that the data hardly determine.
CriterionProfileDisplay.from_estimator(model)
plt.show()
