"""The stacked estimator: validation and wiring."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from .._base import BaseRegressor, read_query
from .._core.objective import workspace_doubles
from .._diagnostics.dates import (
    warn_about_compact_dates,
    warn_about_dates,
    warn_about_unseen_time,
)
from .._diagnostics.series import warn_about_steps, warn_about_strays
from .._exact import sampling
from .._fitting.cache import Cache
from .._fitting.settings import is_recipe, takes_tables, takes_vectors, time_of
from .._regressor import (
    CVGaussianProcessRegressor,
    fit_as_default_member,
    fit_as_given_member,
    refit_default_member,
    refit_member,
    warn_about_default_member,
)
from .._table.arguments import check_constraints
from .._table.columns import as_table, columns_of, count_rows, is_frame
from .._table.data import Observations
from .._table.missing import unfill
from .._table.parameters import RULES
from .._table.schema import Schema, Table
from .._table.timeline import numbers_of_series, time_column, without_stray_dates
from .._utils.memory import exact_fit_on, require_memory
from .._utils.threads import threads_for
from .._utils.types import Array
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule, _get_rule
from .forecasting import choose_time
from .members import Arguments, default_members, given_members, smooth_members
from .model import StackModel
from .schedule import FitMember, fit_members


def _table_for_members(table: Any, given: Observations) -> Any:
    """Return what the members are fitted on, so that they read the columns alike."""
    schema = given.schema
    if not is_frame(table) and schema.only_numbers:
        return unfill(schema, given.X)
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
        skew, uneven noise, outliers, two scales, oblique axes and the parts of dates,
        and for time if X has a date column. The prediction is then the mixture itself,
        and otherwise a Gaussian with its moments.
    criterion : str or ScoringRule, default="crps"
        The scoring rule for the weights and for the members. Most of the default
        members are fitted by likelihood instead.
    cv : int, splitter or iterable of (train, test), default=None
        As in :class:`CVGaussianProcessRegressor`. All members get the same splits.
    n_jobs : int, default=None
        Workers for the members and for batches of predictions, through joblib. With
        None, threads still use the cores; see :doc:`/large_data`.
    verbose : int, default=0
        1 shows a progress bar with each member's loss.
    random_state : int, RandomState or None, default=None
        Has no effect, since the fit draws nothing at random. To repeat shuffled splits,
        seed the splitter.
    time : "auto", str, int or None, default="auto"
        The column of dates or numbers that the default members follow as time, by name
        or position. "auto" takes a column of dates, if X has one. None takes none.
    monotonic_cst : array-like of int of shape (n_features,) or dict, default=None
        1 for a column along which the mean must never fall, -1 for one along which it
        must never rise, and 0 for the others. A dict gives them by the columns' names.
        :doc:`/simulators` says how far that holds.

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
    >>> print(f"{len(stack.weights_)} members, R^2 {stack.score(X[150:], y[150:]):.2f}")
    7 members, R^2 0.93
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
        time: str | int | None = "auto",
        monotonic_cst: Any = None,
    ) -> None:
        self.kernels = kernels
        self.criterion = criterion
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.time = time
        self.monotonic_cst = monotonic_cst

    def _takes_missing(self) -> bool:
        kernels = self.kernels if isinstance(self.kernels, list | tuple) else []
        return all(map(is_recipe, kernels))

    def _fit(
        self, X: Any, y: Any, groups: Any, noise_variance: Any, gradients: Any
    ) -> StackModel:
        by_default = self.kernels is None
        if not by_default and self.time not in ("auto", None):
            raise ValueError(
                "time= is for the default members. With kernels of your own, give one "
                "of them as AutoKernel(time=...)."
            )
        members = [] if by_default else given_members(self.kernels)
        kernels = [member["kernel"] for member in members]
        schema = Schema(
            vector=by_default or any(map(takes_vectors, kernels)),
            for_recipe=all(map(takes_tables, kernels)),
        )
        n = count_rows(X, y)  # A first look, since even reading can take a while.
        require_memory(exact_fit_on(n), workspace_doubles(n))
        if is_frame(X):
            X = as_table(X)  # A lazy frame is run only once.
        given = self._read(
            schema,
            X,
            y,
            groups=groups,
            noise_variance=noise_variance,
            gradients=gradients,
            numbered=partial(self._numbered, kernels),
        )
        warn_about_dates(kernel=None, cv=self.cv, given=given, timeline=None)
        with threads_for(len(given.y)):
            return self._fit_observations(X, given, members)

    def _fit_observations(
        self, X: Any, given: Observations, members: list[Arguments]
    ) -> StackModel:
        """Fit and weigh the user's members, or else the default ones."""
        by_default = self.kernels is None
        signs = check_constraints(self.monotonic_cst, given.schema)
        cv = self.cv
        if cv is not None:  # Drawn here, since a shuffling splitter may not repeat.
            cv = list(check_cv(cv).split(given.X, given.y, given.groups))
        if by_default:
            fit = partial(fit_as_default_member, given=given, cache=Cache())
            time = self._time_for(X, given, lambda own: fit(self._member(own, cv)))
            if time is not None:
                column = time_column(time, given.schema)
                given = without_stray_dates(given, column)
                warn_about_strays(given, column)
                warn_about_compact_dates(given, [column])
            if given.strays is not None:  # What the cache holds is of other rows.
                fit = partial(fit_as_default_member, given=given, cache=Cache())
            members = default_members(given.X.shape[1], time)
            if given.gradients is not None or signs.any():
                members = smooth_members(given.X.shape[1], time)
        else:
            fit = partial(
                fit_as_given_member, X=_table_for_members(X, given), given=given
            )
        unfitted = [self._member(own, cv) for own in members]
        fitted = self._fit_members(fit, unfitted, given)

        rule = _get_rule(self.criterion)
        model = StackModel.of(fitted, given, rule, by_default=by_default)
        if by_default:
            warn_about_steps(model)
            warn_about_default_member(fitted[-1], given)
        return model

    def _refit(self, fold: Array) -> StackModel:
        given = self._observations_without(fold)
        by_default = self._model().is_mixture
        if by_default:
            fit = partial(refit_default_member, given=given, cache=Cache())
        else:
            fit = partial(refit_member, fold=fold)
        fitted = self._blank()._fit_members(fit, self.estimators_, given)
        rule = _get_rule(self.criterion)
        return StackModel.of(fitted, given, rule, by_default=by_default)

    def _numbered(self, kernels: list[Any], table: Table) -> list[int]:
        """Find the integer columns that name series, for all members alike."""
        times = list(map(time_of, kernels))
        if self.kernels is None:
            times = list(table.schema.dates) if self.time == "auto" else [self.time]
        return numbers_of_series(times, table)

    def _time_for(
        self,
        X: Any,
        given: Observations,
        fit: Callable[[Arguments], CVGaussianProcessRegressor],
    ) -> str | int | None:
        """Resolve `time`, given a function that fits a member."""
        if self.time != "auto":
            return self.time
        if given.gradients is not None:  # The terms of time are rough.
            return None
        time = choose_time(given, fit)
        if time is None:
            warn_about_unseen_time(X, given)
        return time

    def _model(self) -> StackModel:
        return StackModel.read(self)

    def _member(self, own: Arguments, cv: Any) -> CVGaussianProcessRegressor:
        member = CVGaussianProcessRegressor(
            criterion=self.criterion,
            cv=cv,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            monotonic_cst=self.monotonic_cst,
        ).set_params(**own)
        if self.kernels is None:  # It will not read the table itself.
            for name in {"n_features_in_", "feature_names_in_"} & set(vars(self)):
                setattr(member, name, getattr(self, name))
        return member

    def _fit_members(
        self,
        fit: FitMember,
        members: list[CVGaussianProcessRegressor],
        given: Observations,
    ) -> list[CVGaussianProcessRegressor]:
        return fit_members(
            fit,
            members,
            given,
            by_default=self.kernels is None,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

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
        self._check_fitted()
        model = self._model()
        rows = read_query(self, model, X)
        rng = check_random_state(random_state)
        draws = model.draws(rows, n_samples, rng, include_noise=include_noise)
        return sampling.as_returned(draws)
