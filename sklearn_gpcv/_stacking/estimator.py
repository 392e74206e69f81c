"""The stacked estimator: validation and wiring."""

from collections.abc import Sequence
from copy import deepcopy
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.model_selection import check_cv

from .._base import BaseRegressor, held_out_predictions
from .._held_out import HeldOut
from .._inputs.features import Features
from .._inputs.parameters import RULES
from .._inputs.training import TrainingData
from .._regressor import CVGaussianProcessRegressor
from .._resources.memory import jobs_that_fit
from .._resources.parallel import run_tasks
from .._resources.progress import progress
from .._settings import takes_vectors
from .._typing import Array
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule, _get_rule, _mean_loss
from .mixture import average, fit_tilt, fit_weights, level, mix

#: Mixing blurs the last digits of any one member's optimum.
_MEMBER_TOL = 1e-4
_MEMBER_ALPHA = 1e-10
#: Pull of the default members' weights towards equality. A flexible member's held-out
#: loss is optimistic, the more so the fewer the rows.
_SHRINKAGE = 3.0


def _default_members() -> list[dict[str, Any]]:
    """Return the parameters of the default members, costliest first."""
    likelihood = {"criterion": "likelihood", "tol": _MEMBER_TOL}
    return [
        # A smooth function with rough detail.
        {"kernel": AutoKernel(detail_nu=0.5), "tol": _MEMBER_TOL},
        # A very smooth, long-range function with shorter-range departures.
        {"kernel": AutoKernel(np.inf, detail_nu=1.5), **likelihood},
        {"kernel": AutoKernel(), **likelihood},
        # Three hyperparameters, so it cannot overfit.
        {"kernel": AutoKernel(0.5, metric="shared"), **likelihood},
    ]


class StackedGaussianProcessRegressor(BaseRegressor):
    """A weighted mixture of Gaussian processes, for the best accuracy.

    Each kernel is fitted by a :class:`CVGaussianProcessRegressor`. The weights minimise
    the scoring rule of the members' combined held-out predictions, which cost no refit.
    Predictions are the mean and standard deviation of the mixture.

    Parameters
    ----------
    kernels : list of Kernel or AutoKernel, default=None
        One member each, fitted as :class:`CVGaussianProcessRegressor` would. None sets
        up four members for raw data, two of them sums of two scales. It also pulls the
        weights slightly towards equality, and lets the variance rise or fall with the
        predicted value.
    criterion : str or ScoringRule, default="crps"
        The scoring rule for the weights and for the members. Three of the default
        members are fitted by likelihood instead.
    cv : int, splitter or iterable of (train, test), default=None
        As in :class:`CVGaussianProcessRegressor`. All members get the same splits.
    n_jobs : int, default=None
        Workers for the members and for batches of predictions, through joblib.
    verbose : int, default=0
        1 shows a progress bar with each member's loss.
    random_state : int, RandomState or None, default=None
        Has no effect, since the fit draws nothing at random. To repeat shuffled splits,
        seed the splitter.

    Attributes
    ----------
    estimators_ : list of CVGaussianProcessRegressor
        The fitted members: ordinary estimators, which `clone` reproduces.
    weights_ : ndarray of shape (n_members,)
        Non-negative, and summing to 1.
    cv_loss_ : float
        Mean held-out loss of the mixture, on `y_train_`.
    variance_scale_ : float or ndarray of shape (n_targets,)
        Factor on the mixture's variance at the median prediction; 1 with your kernels.
    X_train_, y_train_, n_features_in_, feature_names_in_
        As in :class:`CVGaussianProcessRegressor`. y is normalised if `kernels` is None.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sklearn_gpcv import StackedGaussianProcessRegressor
    >>> X, y = make_friedman1(200, n_features=5, noise=1.0, random_state=0)
    >>> stack = StackedGaussianProcessRegressor().fit(X[:150], y[:150])
    >>> len(stack.weights_), stack.score(X[150:], y[150:]) > 0.9
    (4, True)
    """

    _parameter_constraints = {"criterion": RULES}

    def __init__(
        self,
        kernels: Sequence[Kernel | AutoKernel | None] | None = None,
        *,
        criterion: str | ScoringRule = "crps",
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.kernels = kernels
        self.criterion = criterion
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _fit(self, X: Any, y: Any, groups: Any, noise_variance: Any) -> None:
        default, rule = self.kernels is None, _get_rule(self.criterion)
        members = _default_members() if default else self._given_members()
        vector = any(takes_vectors(member["kernel"]) for member in members)
        table = Features.fit_transform(self, X, y, vector)
        data = TrainingData(table, groups, noise_variance, _MEMBER_ALPHA, default)
        n, count = len(data.y), len(members)
        # Each member keeps a factor; each worker needs two more matrices as it fits.
        n_jobs = jobs_that_fit(n, count * n**2, 2 * n**2, self.n_jobs, count)

        cv = self.cv
        if cv is not None:  # Drawn here, since a shuffling splitter may not repeat.
            cv = list(check_cv(cv).split(data.X, data.raw_y, data.groups))
        names = "criterion", "n_jobs", "random_state"
        shared = {name: getattr(self, name) for name in names} | {"cv": cv}
        unfitted = [CVGaussianProcessRegressor(**shared | own) for own in members]
        # Copies, since joblib may send a view of a mapped file in the wrong order.
        X = deepcopy(X) if hasattr(self, "feature_names_in_") else data.X
        fit = methodcaller("fit", X, data.raw_y, data.groups, data.noise_variance)
        with progress(self.verbose, "members", count) as report:
            fitted = run_tasks(
                fit,
                unfitted,
                n_jobs,
                n,
                lambda m: report(str(m.criterion), m.cv_loss_, 1),
            )

        (rows, *_), _, *moments = map(np.array, zip(*map(held_out_predictions, fitted)))
        Y, (means, variances) = data.Y[rows], data.target.transform_moments(*moments)
        weights = fit_weights(rule, Y, means, variances, default * _SHRINKAGE)
        mean, variance = mix(weights, means, variances)
        knots = np.quantile(mean, np.linspace(0, 1, 33), axis=0)
        ranks = level(knots, mean)
        columns = zip(Y.T, mean.T, variance.T, ranks.T)
        tilt, scale = np.transpose(
            [fit_tilt(rule, *column) if default else (0.0, 1.0) for column in columns]
        )
        variance = variance * np.exp(tilt * ranks)

        self._publish(data, scale, _mean_loss(rule, Y, mean, scale * variance)[0])
        self.estimators_, self.weights_ = fitted, weights
        self._knots, self._tilt = knots, tilt
        self._held_out = HeldOut(rows, Y - mean, variance)

    def _given_members(self) -> list[dict[str, Any]]:
        kinds = Kernel | AutoKernel | None
        if not self.kernels or not all(isinstance(k, kinds) for k in self.kernels):
            raise ValueError(
                "kernels must be a non-empty list of scikit-learn kernels or "
                f"AutoKernels, or None for the default members. Got {self.kernels!r}."
            )
        return [{"kernel": kernel} for kernel in self.kernels]

    def _held_out_values(self) -> HeldOut:
        return self._held_out

    def _moments(
        self, X: ArrayLike, variance: bool, include_noise: bool = True
    ) -> tuple[Array, ...]:
        n = len(self._features.transform(self, X))
        predict = methodcaller("predict", X, variance, include_noise=include_noise)
        shape = len(self.weights_), 1 + variance, n, -1
        predictions = np.reshape(list(map(predict, self.estimators_)), shape)
        means, *variances = self._target.transform_moments(*predictions.swapaxes(0, 1))
        if not variance:
            return (average(self.weights_, means),)
        mean, mixed = mix(self.weights_, means, *variances)
        return mean, mixed * np.exp(self._tilt * level(self._knots, mean))
