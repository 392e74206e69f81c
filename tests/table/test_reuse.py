"""A recipe's fitted kernel as the user's own, on the table that it was fitted to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS

from sklearn_gpcv.kernels import AutoKernel

Exact, Neighbors, Stack = ESTIMATORS


def shops(*, gaps=False):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "price": rng.uniform(1, 3, 90),
            "shop": rng.choice(["north", "south", "west"], 90),
            "size": pd.Categorical(rng.choice(["S", "L"], 90), ["S", "L"], True),
        }
    )
    noise = np.where(X["shop"] == "south", 0.3, 0.15) * rng.normal(size=90)
    y = 3 * (X["shop"] == "west") - 2 * X["price"] + (X["size"] == "L") + noise
    if gaps:
        X.loc[::9, "price"] = np.nan
    return X, y


def reusing(fitted):
    return Exact(fitted.kernel_, optimizer=None, normalize_y=True, calibrate=True)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"noise": "varying"}, {"metric": "separable", "warp": True}]
)
def test_same_predictions_in_any_order_of_rows(options, gaps):
    X, y = shops(gaps=gaps)
    fitted = Exact(AutoKernel(**options)).fit(X, y)
    before = repr(fitted.kernel_.get_params())
    order = np.argsort(X["shop"].to_numpy())  # The levels get other codes.
    again = reusing(fitted).fit(X.iloc[order], y.iloc[order])
    assert_allclose(again.predict(X), fitted.predict(X), atol=1e-6)
    assert repr(fitted.kernel_.get_params()) == before
    coded = reusing(fitted).fit(fitted.X_train_, y)
    assert_allclose(coded.predict(fitted.X_train_), fitted.predict(X), atol=1e-6)


def test_only_an_ordered_category():
    X, y = shops()
    X = X.drop(columns="shop")
    fitted = Exact().fit(X, y)
    assert_allclose(reusing(fitted).fit(X, y).predict(X), fitted.predict(X))


def test_the_other_estimators_and_a_table_that_has_lost_its_gaps():
    X, y = shops(gaps=True)
    kernel = Exact().fit(X, y).kernel_
    whole, _ = shops()
    for model in (Exact(kernel), Neighbors(kernel), Stack([kernel])):
        assert model.fit(whole, (y - y.mean()) / y.std()).predict(X).std() > 0.8


def test_a_table_that_the_kernel_would_misread_is_refused():
    X, y = shops()
    model = reusing(Exact().fit(X, y))
    with pytest.raises(ValueError, match=r"Columns \[0\] of X hold text"):
        model.fit(X[["shop", "price", "size"]], y)
    with pytest.raises(ValueError, match=r"Columns \[0\] of X have missing values"):
        model.fit(shops(gaps=True)[0], y)
