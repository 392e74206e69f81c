"""The stacked estimator: its parameters, and its members."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_random_state

from .._base import BaseRegressor, gradients_of, query
from .._checks.dates import unseen_time
from .._checks.warn import warn
from .._core.splits import as_cv
from .._fitting.members import (
    Matrices,
    Member,
    fit_default_members,
    fit_separate_members,
)
from .._fitting.mixing import mix_default_members, mix_given_members
from .._fitting.rows import following, for_exact_fit, with_gaps_filled
from .._fitting.sequence import fit_model
from .._model.settings import Settings
from .._model.stack import MixtureModel, MomentsModel
from .._regressor import CVGaussianProcessRegressor
from .._solvers.choice import choose_solver
from .._table.arguments import check_constraints
from .._table.columns import as_table, count_rows, is_frame
from .._table.data import TrainingData
from .._table.given import Given
from .._table.parameters import (
    RULES,
    STACK_SOLVERS,
    asks_to_learn_metric,
    blank_schema,
    check_kernel,
    is_recipe,
    time_of,
)
from .._table.schema import Schema, Table
from .._table.timeline import numbers_of_series
from .._utils import sampling
from .._utils.memory import exact_fit_on, require_memory
from .._utils.progress import Report, progress, silent
from .._utils.threads import thread_pool
from .._utils.types import Array
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule, _get_rule
from .members import (
    Arguments,
    baseline_in_time,
    block_members,
    default_members,
    possible_times,
    smooth_members,
    takes_blocks,
)

#: On a large table, so many rows choose among several columns of dates.
_ROWS_FOR_TIME = 1000


def _member_of(estimator: CVGaussianProcessRegressor, data: TrainingData) -> Member:
    """Return what the estimator's own `fit` would pass to `fit_model`."""
    settings = Settings.of(estimator, data)
    solver = choose_solver(estimator.solver, settings, data, n_jobs=estimator.n_jobs)
    return Member(data, settings, solver)


def _as_kernel_takes(
    data: TrainingData, kernel: Kernel | AutoKernel | None
) -> TrainingData:
    """Return the stack's table, as the member with a given kernel would hold it."""
    blank = blank_schema(kernel)
    incomplete = tuple(sorted({*data.schema.incomplete, *blank.incomplete}))
    schema = replace(data.schema, for_recipe=blank.for_recipe, incomplete=incomplete)
    return for_exact_fit(replace(data, schema=schema, X=data.unfilled), kernel)


class StackedGaussianProcessRegressor(BaseRegressor):
    """A weighted mixture of Gaussian processes, for the best accuracy.

    Each kernel is fitted by a :class:`CVGaussianProcessRegressor`. The weights are
    chosen on the members' held-out predictions, which cost no refit.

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
    solver : {"auto", "exact", "blocks"}, default="auto"
        That of the members. "auto" takes blocks beyond 1,500 rows, and so takes any
        number. It stays exact with `kernels`, `cv`, `monotonic_cst` or gradients, and
        for a time series of up to 5,000 rows. See :doc:`/large_data`.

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
        A factor on the members' variances, each of which is calibrated by itself. It is
        1, unless the members are in blocks and their mixture would be too wide.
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

    _parameter_constraints = {"criterion": RULES, "solver": STACK_SOLVERS}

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
        solver: str = "auto",
    ) -> None:
        self.kernels = kernels
        self.criterion = criterion
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.time = time
        self.monotonic_cst = monotonic_cst
        self.solver = solver

    def _takes_missing(self) -> bool:
        kernels = self.kernels if isinstance(self.kernels, list | tuple) else []
        return all(map(is_recipe, kernels))

    def _fit(self, given: Given) -> MixtureModel:
        kernels = self._checked_kernels()
        solver = self._solver_for(kernels, given.gradients)
        if solver == "exact":
            # A first look, since even reading can take a while.
            n = count_rows(given.X, given.y)
            # The smooth members are the fewest that a default stack has.
            n_members = len(kernels or smooth_members(d=1, time=None))
            matrices = Matrices.of(n_members, share_stages=not kernels)
            require_memory(exact_fit_on(n), (matrices.kept + matrices.each) * n**2)
        if is_frame(given.X):
            given = given._replace(
                X=as_table(given.X)
            )  # A lazy frame is run only once.
        blanks = [blank_schema(kernel) for kernel in kernels or [None]]
        schema = Schema(
            vector=any(each.vector for each in blanks),
            for_recipe=all(each.for_recipe for each in blanks),
        )
        data = self._read(schema, given, numbered=partial(self._numbered, kernels))
        data = with_gaps_filled(data).with_cv(self.cv)

        if kernels:
            self.estimators_ = [
                self._unfitted({"kernel": kernel, "solver": solver}, data)
                for kernel in kernels
            ]
            tables = [_as_kernel_takes(data, kernel) for kernel in kernels]
        else:
            time = self._time_for(given.X, data, solver)
            data = following(data, time)
            self.estimators_ = [
                self._unfitted(each, data)
                for each in self._defaults(data, time, solver)
            ]
            tables = [data] * len(self.estimators_)
        with progress(self.verbose, "members", len(tables)) as report:
            return self._fit_rows(data, tables, report, by_default=not kernels)

    def _checked_kernels(self) -> list[Kernel | AutoKernel | None]:
        """Return the user's kernels; none stands for the default members."""
        if self.kernels is None:
            return []
        kinds = Kernel | AutoKernel | None
        if not self.kernels or not all(isinstance(k, kinds) for k in self.kernels):
            raise ValueError(
                "kernels must be a non-empty list of scikit-learn kernels or "
                f"AutoKernels, or None for the default members. Got {self.kernels!r}."
            )
        if self.time not in ("auto", None):
            raise ValueError(
                "time= is for the default members. With kernels of your own, give one "
                "of them as AutoKernel(time=...)."
            )
        for kernel in self.kernels:
            check_kernel(kernel)
        return list(self.kernels)

    def _solver_for(self, kernels: list[Any], gradients: Any) -> str:
        """Resolve `solver`, as far as the options do. "auto" leaves it to the rows."""
        if self.solver != "auto":
            return self.solver
        if kernels:
            return "blocks" if any(map(asks_to_learn_metric, kernels)) else "exact"
        signs = self.monotonic_cst
        if isinstance(signs, dict):
            signs = list(signs.values())
        needs_exact = self.cv is not None or gradients is not None or np.any(signs)
        return "exact" if needs_exact else "auto"

    def _time_for(self, X: Any, data: TrainingData, solver: str) -> str | int | None:
        """Resolve `time`. Of several dates, take the one that makes y most likely."""
        if self.time != "auto":
            return self.time
        if data.gradients is not None:  # The terms of time are rough.
            return None
        times = possible_times(data)
        if not times:
            warn(unseen_time(X, data))
            return None
        if len(times) > 1 and takes_blocks(solver, data, time=None):
            data = replace(
                data.subset(data.sample(_ROWS_FOR_TIME)), groups=None, group_labels=None
            )

        def loss(time: str | int) -> float:
            estimator = self._unfitted(baseline_in_time(time), data)
            member = _member_of(estimator, data)
            settings = replace(member.settings, calibrate=False, signs=())
            return fit_model(data, settings, member.solver).process.loss

        return min(times, key=loss) if len(times) > 1 else times[0]

    def _defaults(
        self, data: TrainingData, time: str | int | None, solver: str
    ) -> list[Arguments]:
        if takes_blocks(solver, data, time):
            return block_members(len(data), data.X.shape[1], time)
        signs = check_constraints(self.monotonic_cst, data.schema)
        if data.gradients is not None or signs.any():
            return smooth_members(data.X.shape[1], time)
        return default_members(data.X.shape[1], time)

    def _unfitted(
        self, arguments: Arguments, data: TrainingData
    ) -> CVGaussianProcessRegressor:
        """Return a member. It gets the splits, since a splitter may not repeat them."""
        member = CVGaussianProcessRegressor(
            criterion=self.criterion,
            cv=as_cv(data.cv_splits, np.flatnonzero(data.is_kept))
            if data.has_cv
            else None,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            monotonic_cst=self.monotonic_cst,
        )
        return member.set_params(**arguments)

    def _fit_rows(
        self,
        data: TrainingData,
        tables: list[TrainingData],
        report: Report,
        *,
        by_default: bool,
    ) -> MixtureModel:
        """Fit the model of each of `estimators_` to its table, and weigh them."""
        members = list(map(_member_of, self.estimators_, tables))
        rule = _get_rule(self.criterion)
        with thread_pool():
            if by_default:
                models = fit_default_members(members, n_jobs=self.n_jobs, report=report)
                return mix_default_members(models, data, rule)
            models = fit_separate_members(members, n_jobs=self.n_jobs, report=report)
            return mix_given_members(models, data, rule)

    def _refit(self, fold: Array) -> MixtureModel:
        model = self._model()
        data = model.data.without_fold(fold)
        if isinstance(model, MomentsModel):
            tables = [member.data.without_fold(fold) for member in model.members]
            return self._fit_rows(data, tables, silent, by_default=False)
        return self._fit_rows(
            data, [data] * len(model.members), silent, by_default=True
        )

    def _publish(self, model: MixtureModel) -> None:
        for estimator, member in zip(self.estimators_, model.members):
            for name in {"n_features_in_", "feature_names_in_"} & set(vars(self)):
                setattr(estimator, name, getattr(self, name))
            estimator._publish(member)
        self._record = replace(model, models=())  # The estimators have them.
        self.__dict__.update(self._record.attributes)

    def _numbered(self, kernels: list[Any], table: Table) -> list[int]:
        """Find the integer columns that name series, for all members alike."""
        times = list(map(time_of, kernels))
        if self.kernels is None:
            times = list(table.schema.dates) if self.time == "auto" else [self.time]
        return numbers_of_series(times, table)

    def _model(self) -> MixtureModel:
        model: MixtureModel = self._record
        return replace(
            model,
            models=[each._model() for each in self.estimators_],
            shares=self.weights_,
            observation=replace(model.observation, variance_scale=self.variance_scale_),
        )

    def predict_gradient(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Differentiate :meth:`predict` in each column, in the units of X and y.

        The mean's derivatives are the weighted sum of the members'. Central differences
        give those of the standard deviation, and all of them if y has bounds or few
        values, or if the stack forecasts. The arguments and the result are as in
        :meth:`CVGaussianProcessRegressor.predict_gradient`.
        """
        return gradients_of(self, X, return_std=return_std)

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
        model, rows = query(self, X)
        rng = check_random_state(random_state)
        draws = model.of_weight().draws(
            rows, n_samples, rng, include_noise=include_noise
        )
        return sampling.as_returned(draws)
