"""The stacked estimator: validation and wiring."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel
from sklearn.model_selection import check_cv

from .._base import BaseRegressor, held_out_predictions, observation
from .._fitting.calibration import Calibration
from .._fitting.settings import is_recipe, takes_vectors
from .._held_out import HeldOut
from .._inputs.parameters import RULES
from .._inputs.schema import Encoded, Schema
from .._inputs.tables import is_frame, read, series_of
from .._inputs.training import Observations, TrainingData
from .._migrations import tilted
from .._regressor import CVGaussianProcessRegressor
from .._resources.memory import exact_fit_on, jobs_that_fit
from .._resources.parallel import run_tasks
from .._resources.progress import progress
from .._state import Rows, State, Units
from .._typing import Array
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule, _get_rule, _mean_loss
from .mixture import average, fit_weights, mix, quantiles

#: Mixing blurs the last digits of any one member's optimum.
_MEMBER_TOL = 1e-4
_MEMBER_ALPHA = 1e-10
#: Pull of the default members' weights towards equality. A flexible member's held-out
#: loss is optimistic, the more so the fewer the rows.
_SHRINKAGE = 8.0
#: A rotation takes a hyperparameter for each pair of columns, so only this many.
_MOST_ROTATED = 12


def _default_members(d: int) -> list[dict[str, Any]]:
    """Return the parameters of the default members for d columns, costliest first."""
    metric = "rotated" if d <= _MOST_ROTATED else "columns"
    oblique = AutoKernel(metric=metric, noise="varying", detail_nu=0.5)
    common = {"warp_y": "auto", "robust": True, "tol": _MEMBER_TOL}
    likelihood = common | {"criterion": "likelihood"}
    flexible: dict[str, Any] = {"warp": True, "noise": "varying"}
    return [
        # Smooth functions with rough detail: along oblique axes, and on bent columns.
        {"kernel": oblique, **likelihood},
        {"kernel": AutoKernel(detail_nu=0.5, **flexible), **common},
        # Very smooth functions with rougher departures: on bent and on plain columns.
        {"kernel": AutoKernel(np.inf, detail_nu=1.5, **flexible), **likelihood},
        {"kernel": AutoKernel(np.inf, noise="varying", detail_nu=1.5), **likelihood},
    ]


def _held_out_moments(
    members: list[Any], data: TrainingData, honest: bool
) -> tuple[Array, ...]:
    """Return the tested rows, and the members' normalised means and variances."""
    rows, _, *moments = zip(*(held_out_predictions(m, honest) for m in members))
    return rows[0], *data.target.transform_moments(*map(np.array, moments))


@dataclass(frozen=True, kw_only=True)
class StackState(State):
    """All that the stack has."""

    cv_loss_: float
    estimators_: list[Any]
    weights_: Array
    _held_out: HeldOut
    _quantiles: bool
    _tilt: Any


class StackedGaussianProcessRegressor(BaseRegressor):
    """A weighted mixture of Gaussian processes, for the best accuracy.

    Each kernel is fitted by a :class:`CVGaussianProcessRegressor`. The weights minimise
    the scoring rule of the members' combined held-out predictions, which cost no refit.
    Predictions are the mean and standard deviation of the mixture.

    Parameters
    ----------
    kernels : list of Kernel or AutoKernel, default=None
        One member each, fitted as :class:`CVGaussianProcessRegressor` would. None sets
        up four members for raw data, which between them allow for skew, uneven noise,
        outliers, two scales and oblique axes. It also pulls the weights towards
        equality, and makes intervals the mixture's own quantiles.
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
        1, since each member is calibrated by itself.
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

    def _fit(self, X: Any, y: Any, groups: Any, noise_variance: Any) -> "StackState":
        default = self.kernels is None
        rule = _get_rule(self.criterion)
        members = [] if default else self._given_members()
        vector = default or any(takes_vectors(member["kernel"]) for member in members)
        raw = all(is_recipe(member["kernel"]) for member in members)
        table = Schema(vector).read_first(self, X, y, takes_categories=raw)
        members = members or _default_members(table[1].shape[1])
        given = Observations.of(
            table, groups=groups, noise_variance=noise_variance, alpha=_MEMBER_ALPHA
        )
        data = TrainingData.of(given, normalize=default)
        n = len(data)
        count = len(members)
        # Each member keeps a factor; each worker needs more as it fits, and refits.
        n_jobs = jobs_that_fit(
            exact_fit_on(n),
            shared=count * n**2,
            each=(4 if default else 2) * n**2,
            n_jobs=self.n_jobs,
            n_tasks=count,
        )

        cv = self.cv
        if cv is not None:  # Drawn here, since a shuffling splitter may not repeat.
            cv = list(check_cv(cv).split(data.X, given.y, given.groups))
        names = "criterion", "n_jobs", "random_state"
        shared = {name: getattr(self, name) for name in names} | {"cv": cv}
        unfitted = [CVGaussianProcessRegressor(**shared | own) for own in members]
        # Copies, since joblib may send a view of a mapped file in the wrong order.
        X = deepcopy(X) if is_frame(X) or not data.schema.only_numbers else data.X
        if is_frame(X) and not raw and any(read(s, 0).declared for s in series_of(X)):
            X = data.X  # So that all members read these as numbers.
        fit = methodcaller("fit", X, given.y, given.groups, given.noise_variance)
        with progress(self.verbose, "members", count) as report:
            fitted = run_tasks(
                fit,
                unfitted,
                n_jobs,
                n,
                lambda m: report(str(m.criterion), m.cv_loss_, 1),
            )

        outliers = np.any([member.outliers_ for member in fitted], axis=0)
        data = data.doubting(outliers, given.Y[outliers])
        rows, *honest = _held_out_moments(fitted, data, honest=default)
        Y = data.Y[rows]
        kept = data.trusted[rows]
        means, variances = (moment[:, kept] for moment in honest)
        weights = fit_weights(rule, Y[kept], means, variances, default * _SHRINKAGE)
        mean, variance = mix(weights, *_held_out_moments(fitted, data, False)[1:])

        return StackState(
            rows=Rows.of(data),
            units=Units.of(data, Calibration.none(Y.shape[1])),
            cv_loss_=_mean_loss(rule, Y, mean, variance).loss,
            estimators_=fitted,
            weights_=weights,
            _held_out=HeldOut(rows, Y - mean, variance),
            _quantiles=default,
            _tilt=None,
        )

    def _given_members(self) -> list[dict[str, Any]]:
        kinds = Kernel | AutoKernel | None
        if not self.kernels or not all(isinstance(k, kinds) for k in self.kernels):
            raise ValueError(
                "kernels must be a non-empty list of scikit-learn kernels or "
                f"AutoKernels, or None for the default members. Got {self.kernels!r}."
            )
        return [{"kernel": kernel} for kernel in self.kernels]

    def _held_out_values(self, most: int | None = None) -> HeldOut:
        return self._held_out

    def _moments(
        self, X: Any, variance: bool, include_noise: bool = True
    ) -> tuple[Array, ...]:
        X = Encoded(self._schema.transform(self, X))
        predict = methodcaller("predict", X, variance, include_noise=include_noise)
        shape = len(self.weights_), 1 + variance, -1, self._Y.shape[1]
        predictions = np.reshape(list(map(predict, self.estimators_)), shape)
        means, *variances = self._target.transform_moments(*predictions.swapaxes(0, 1))
        if not variance:
            return (average(self.weights_, means),)
        mean, mixed = mix(self.weights_, means, *variances)
        return mean, tilted(mean, mixed, *self._tilt) if self._tilt else mixed

    def _bounds(self, X: Any, confidence: float, noise_variance: Any) -> Array:
        if not self._quantiles:
            return super()._bounds(X, confidence, noise_variance)
        X = Encoded(self._schema.transform(self, X))
        members = [observation(m, X, noise_variance) for m in self.estimators_]
        return quantiles(
            self.weights_, members, (1 + np.array([-1, 1]) * confidence) / 2
        )
