"""The stacked estimator: validation and wiring."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from .._arrays import spread_of
from .._base import BaseRegressor
from .._distribution import Distribution, HeldOutPredictions, Mixture, Readout
from .._distribution.mixture import average
from .._exact import sampling
from .._fitting.calibration import Calibration
from .._fitting.coverage import FIT_APART, failing_level, misses_of
from .._fitting.dates import warn_about_dates
from .._fitting.memo import Memo
from .._fitting.settings import Settings, is_recipe, takes_tables, takes_vectors
from .._held_out import HeldOut, Origins
from .._inputs.codes import coded_as_missing
from .._inputs.observations import Observations
from .._inputs.parameters import RULES
from .._inputs.schema import Schema
from .._inputs.tables import as_table, columns_of, is_frame
from .._inputs.timeline import Extent
from .._inputs.training import TrainingData
from .._migrations import tilted
from .._objective import workspace_doubles
from .._regressor import CVGaussianProcessRegressor
from .._resources.memory import exact_fit_on, jobs_that_fit, require_memory
from .._resources.parallel import run_tasks
from .._resources.progress import progress
from .._state import Rows, State, Time, Units
from .._typing import Array
from .._warn import warn
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule, _get_rule, _mean_loss
from .forecasting import choose_time, forecast_weights
from .members import N_FLEXIBLE, Parameters, default_members, given_members
from .optimism import held_out_of, wary_held_out
from .weights import best_weights, by_moments, default_loss

#: That of the members, whose default it is.
_ALPHA = 1e-10


@dataclass(frozen=True, kw_only=True)
class StackState(State):
    """All that the stack has."""

    cv_loss_: float
    estimators_: list[CVGaussianProcessRegressor]
    weights_: Array
    _held_out: HeldOut  # The mixture's normalised moments.
    _forecast_weights: Array | None  # For rows beyond the training dates.
    _is_mixture: bool  # False: the prediction is a Gaussian with those moments.
    _tilt: Any = None  # Only a stack from format 1 has one.


def _fit_default_member(member: Any, given: Observations, memo: Memo) -> Any:
    """Fit on the table as the stack has read it."""
    settings = Settings.of(member, grouped=given.groups is not None, in_stack=True)
    settings = settings.on_table(member, given.schema)
    member._publish(member._fit_read(settings, given, memo))
    return member


def _fit_given_member(member: Any, X: Any, given: Observations) -> Any:
    return member.fit(X, given.y, given.groups, given.noise_variance)


def _table_for_members(table: Any, given: Observations) -> Any:
    """Return what the members are fitted on, so that they read the columns alike."""
    schema = given.schema
    if not is_frame(table) and schema.only_numbers:
        return schema.unfilled(given.X)
    has_categories = is_frame(table) and any(c.declared for c in columns_of(table))
    if has_categories and not schema.for_recipe:
        return given.X
    # joblib may send a view of a mapped file in the wrong order.
    return deepcopy(table)


class StackedGaussianProcessRegressor(BaseRegressor):
    """A weighted mixture of Gaussian processes, for the best accuracy.

    Each kernel is fitted by a :class:`CVGaussianProcessRegressor`. The weights are
    chosen on the members' held-out predictions of every row, which cost no refit.

    Parameters
    ----------
    kernels : list of Kernel or AutoKernel, default=None
        One member each, fitted as :class:`CVGaussianProcessRegressor` would. None sets
        up members for raw data: the plain default model, and others that allow for
        skew, uneven noise, outliers, two scales and oblique axes, and for time if X
        has a date column. The prediction is then the mixture itself, and otherwise a
        Gaussian with its moments.
    criterion : str or ScoringRule, default="crps"
        The scoring rule for the weights and for the members. Most of the default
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
        Non-negative, and summing to 1. Beyond the dates of a date column, the default
        stack takes weights from a backtest instead, which :meth:`summary` shows.
    seasons_ : list
        Those of the heaviest member that follows time; empty if none does.
    outliers_ : ndarray of bool, of shape (n_samples,)
        The rows that any member has set aside as outliers.
    cv_loss_ : float
        Mean held-out loss of the mixture's mean and variance, on `y_train_`.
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
    (5, True)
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

    def _takes_gaps(self) -> bool:
        kernels = self.kernels if isinstance(self.kernels, list | tuple) else []
        return all(map(is_recipe, kernels))

    def _fit(self, X: Any, y: Any, groups: Any, noise_variance: Any) -> StackState:
        by_default = self.kernels is None
        members = [] if by_default else given_members(self.kernels)
        kernels = [member["kernel"] for member in members]
        schema = Schema(
            vector=by_default or any(map(takes_vectors, kernels)),
            for_recipe=all(map(takes_tables, kernels)),
        )
        if is_frame(X):
            X = as_table(X)  # A lazy frame is run only once.
        table = schema.read_first(self, X, y)
        given = Observations.of(
            table, groups=groups, noise_variance=noise_variance, alpha=_ALPHA
        )
        given.require_every_target()
        # A first look, since the steps before the full one can take a while.
        require_memory(exact_fit_on(len(given.y)), workspace_doubles(len(given.y)))
        warn_about_dates(kernel=None, cv=self.cv, given=given, timeline=None)
        cv = self.cv
        if cv is not None:  # Drawn here, since a shuffling splitter may not repeat.
            cv = list(check_cv(cv).split(given.X, given.y, given.groups))
        if by_default:
            fit = partial(_fit_default_member, given=given, memo=Memo())
            names = getattr(self, "feature_names_in_", None)
            time = choose_time(given, names, lambda own: fit(self._member(own, cv)))
            members = default_members(given.X.shape[1], time)
        else:
            fit = partial(
                _fit_given_member, X=_table_for_members(X, given), given=given
            )
        unfitted = [self._member(own, cv) for own in members]
        fitted = self._fit_members(fit, unfitted, n=len(given.y))

        outliers = np.any([member.outliers_ for member in fitted], axis=0)
        data = TrainingData.of(given, normalize=by_default, outliers=outliers)
        weights = self._weigh(fitted, data)

        held_out = [member._held_out_predictions() for member in fitted]
        rows = held_out[0].rows
        mixture = Mixture(weights, [each.predicted for each in held_out])
        if by_default:
            _warn_about_levels(given, rows, mixture)
        Y = data.Y[rows]
        centre, variance = _normalized(mixture, data.target)
        rule = _get_rule(self.criterion)
        of_forecasts = None
        if by_default:
            of_forecasts = forecast_weights(rule, fitted, weights, data)
        readout = Readout(data.target, scale=1.0)
        return StackState(
            rows=Rows.of(data),
            units=Units.of(data, Calibration.none(Y.shape[1]), readout),
            time=_time_of(fitted, weights),
            _forecast_weights=of_forecasts,
            cv_loss_=_mean_loss(rule, Y, centre, variance).loss,
            estimators_=fitted,
            weights_=weights,
            _held_out=HeldOut(rows, Y - centre, variance).without(np.isnan(Y)),
            _is_mixture=by_default,
        )

    def _member(self, own: Parameters, cv: Any) -> Any:
        member = CVGaussianProcessRegressor(
            criterion=self.criterion,
            cv=cv,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
        ).set_params(**own)
        if self.kernels is None:  # It will not read the table itself.
            for name in {"n_features_in_", "feature_names_in_"} & set(vars(self)):
                setattr(member, name, getattr(self, name))
        return member

    def _fit_members(
        self, fit: Callable[[Any], Any], members: list[Any], n: int
    ) -> list[Any]:
        by_default = self.kernels is None
        n_factors = len(members) + (2 if by_default else 0)  # The memo has two.
        n_jobs = jobs_that_fit(
            exact_fit_on(n),
            shared=n_factors * n**2,  # The factors that are kept.
            each=(6 if by_default else 2) * n**2,  # A default member also has rivals.
            n_jobs=self.n_jobs,
            n_tasks=len(members),
        )
        with progress(self.verbose, "members", len(members)) as report:

            def on_result(member: Any) -> None:
                report(str(member.criterion), member.cv_loss_, 1)

            return run_tasks(fit, members, n_jobs, n_rows=n, on_result=on_result)

    def _weigh(self, members: list[Any], data: TrainingData) -> Array:
        """Let the held-out rows, outliers included, choose the weights."""
        rule = _get_rule(self.criterion)
        marked = data.given.informative & ~(
            coded_as_missing(data.given) & data.outliers
        )
        rows = members[0]._held_out_values().by_row().of(marked).rows
        Y = data.given.Y[rows]
        if self.kernels is None:
            predicted = wary_held_out(members, marked, Y)
            loss = default_loss(
                rule, predicted, Y, data.target, n_alike=N_FLEXIBLE, n_errors=len(Y)
            )
        else:
            predicted = [held_out_of(member, marked) for member in members]
            loss = by_moments(rule, predicted, Y, data.target)
        return best_weights(loss, len(members))

    def _weights_at(self, rows: Array | None) -> Array:
        """Return the weights; a column for each row, if some are forecasts."""
        if rows is None or self._forecast_weights is None:
            return self.weights_
        horizons = self._horizons(rows)
        if not horizons.any():
            return self.weights_
        step = Extent.of(self.X_train_[:, self._timeline.column]).step
        beyond = np.minimum(horizons / step, 1.0)
        within = np.outer(self.weights_, 1 - beyond)
        return within + np.outer(self._forecast_weights, beyond)

    def _mixture(
        self, predict: Callable[[Any], Distribution], rows: Array | None = None
    ) -> Mixture:
        """Mix what a function predicts with each member that has any weight."""
        return _mixed(self.estimators_, self._weights_at(rows), predict)

    def _backtest(self, origins: Origins) -> Distribution:
        weights = self._forecast_weights
        if weights is None:
            weights = self.weights_
        return _mixed(self.estimators_, weights, lambda m: m._backtest(origins))

    def _held_out_values(self, most: int | None = None) -> HeldOut:
        return self._held_out

    def _held_out_of_every_target(self) -> tuple[Array, Distribution]:
        if not np.isnan(self._Y).any():
            return super()._held_out_of_every_target()
        mixture = self._mixture(lambda m: m._held_out_of_every_target()[1])
        return self._held_out.rows, mixture

    def _centre(self, rows: Array) -> Array:
        return self._target.transform(self._mean(rows))

    def _moments(self, rows: Array, *, include_noise: bool) -> tuple[Array, Array]:
        mixture = self._mixture(
            lambda m: m._predictive(rows, include_noise=include_noise), rows
        )
        centre, variance = _normalized(mixture, self._target)
        if self._tilt:
            knots, tilt = self._tilt
            variance = tilted(centre, variance, knots, tilt)
        return centre, variance

    def _mean(self, rows: Array, *, include_noise: bool = True) -> Array:
        weights = self._weights_at(rows)
        used = _used(weights)
        means = [
            self.estimators_[k]._mean(rows, include_noise=include_noise) for k in used
        ]
        return average(weights[used], means)

    def _predictive(self, rows: Array, *, include_noise: bool = True) -> Distribution:
        if not self._is_mixture:
            return super()._predictive(rows, include_noise=include_noise)
        return self._mixture(
            lambda m: m._predictive(rows, include_noise=include_noise), rows
        )

    def _observation(self, rows: Array, noise_variance: Any) -> Distribution:
        if not self._is_mixture:
            return super()._observation(rows, noise_variance)
        return self._mixture(lambda m: m._observation(rows, noise_variance), rows)

    def _held_out_predictions(self, most: int | None = None) -> HeldOutPredictions:
        own = super()._held_out_predictions()
        if not self._is_mixture:
            return own
        mixture = self._mixture(lambda m: m._held_out_predictions().predicted)
        return own._replace(predicted=mixture)

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: Any = 0,
        *,
        include_noise: bool = True,
    ) -> Array:
        """Draw values at X. Each draw comes whole from one member, picked by weight.

        With `kernels` given, the draws are Gaussian, with the mixture's mean and
        covariance. The arguments and the result are as in
        :meth:`CVGaussianProcessRegressor.sample_y`.
        """
        rows = self._rows(X)
        rng = check_random_state(random_state)
        draws = np.zeros((n_samples, len(rows), self._Y.shape[1]))
        if self._is_mixture:
            weights = self._weights_at(rows).reshape(len(self.weights_), -1)
            bounds = np.cumsum(weights, axis=0)[:-1, None]
            picks = np.sum(bounds <= rng.random_sample((n_samples, 1)), axis=0)
            for pick in np.unique(picks):
                chosen = (picks == pick).any(axis=1)
                own = self.estimators_[pick]._draws(
                    rows, chosen.sum(), rng, include_noise=include_noise
                )
                is_picked = picks[chosen, :, None] == pick
                draws[chosen] = np.where(is_picked, own, draws[chosen])
            return sampling.as_returned(draws)

        mean = self._mean(rows)
        for member, weight in zip(self.estimators_, self.weights_):
            own_mean = member._mean(rows)
            own = member._draws(rows, n_samples, rng, include_noise=include_noise)
            disagreement = rng.standard_normal((n_samples, 1, 1)) * (own_mean - mean)
            draws += np.sqrt(weight) * (own - own_mean + disagreement)
        return sampling.as_returned(mean + draws)


def _used(weights: Array) -> Array:
    return np.flatnonzero(weights.reshape(len(weights), -1).any(axis=1))


def _mixed(
    members: list[Any], weights: Array, predict: Callable[[Any], Distribution]
) -> Mixture:
    used = _used(weights)
    return Mixture(weights[used], [predict(members[k]) for k in used])


def _time_of(members: list[Any], weights: Array) -> Time:
    """Return the time column and the seasons of the heaviest member that has any."""
    for k in np.argsort(-weights, kind="stable"):
        if timeline := members[k]._timeline:
            return Time(seasons_=timeline.seasons(), _timeline=timeline)
    return Time()


def _normalized(predicted: Distribution, target: Any) -> tuple[Array, Array]:
    """Return a distribution's mean and variance, in the units of a transform."""
    mean, std = predicted.moments()
    return target.transform(mean), (std / target.scale) ** 2


def _warn_about_levels(given: Observations, rows: Array, predicted: Mixture) -> None:
    if not given.schema.categorical.any():
        return
    Y = given.Y[rows]
    misses = misses_of(Y, predicted, spread_of(Y))
    if message := failing_level(given.schema, given.X[rows], misses, FIT_APART):
        warn(message)
