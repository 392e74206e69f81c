"""The nearest-neighbour estimator: validation and wiring."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_random_state

from .._base import BaseRegressor
from .._core.objective import check_theta, evaluate
from .._diagnostics.cycles import warn_about_cycles
from .._diagnostics.dates import warn_about_dates
from .._diagnostics.fit import warn_about_fit
from .._diagnostics.numerics import warn_no_global_part
from .._fitted.records import Parameters
from .._fitting.candidate import Candidate
from .._fitting.selection import select_model
from .._fitting.settings import Settings, has_correlated_targets, time_of
from .._table.data import Observations, TrainingData
from .._table.parameters import RULES
from .._utils.memory import Purpose, require_memory
from .._utils.progress import progress
from .._utils.threads import threads_for
from .._utils.types import Array
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule
from .fitting import NeighborFit, NeighborFitter
from .index import NeighborIndex
from .model import NeighborModel
from .proposals import SAMPLE


class NearestNeighborGaussianProcessRegressor(BaseRegressor):
    """Gaussian process regression for large data, from neighbours and a global part.

    The global part is a low-rank process that is conditioned on every row. What it
    misses is predicted from the `n_neighbors` nearest rows, in the metric of the
    learned length scales. Time and memory grow in proportion to the number of rows.

    The kernel is that of an exact fit on a sample of the rows, unless the one that
    minimises the neighbours' leave-one-out loss predicts held-out rows clearly better.

    Parameters
    ----------
    kernel : Kernel or AutoKernel, default=None
        Any scikit-learn kernel on vectors, or a recipe for one. None fits both
        ``AutoKernel()`` and the rougher ``AutoKernel(nu=0.5)``, and lets the held-out
        loss choose. RBF and Matern kernels are much the fastest.
    n_neighbors : int, default=32
        The nearest rows, which each prediction uses exactly. Its cost grows as the cube
        of this.
    n_inducing : int or "auto", default="auto"
        The rank of the global part: the number of training rows, spread over the data,
        that carry it. The cost of a row grows as the square of this. "auto" takes up to
        500, and fewer where the noise would hide what more could add. 0 fits and
        predicts from the neighbours alone, which is several times faster.
    criterion : str or ScoringRule, default="crps"
        The scoring rule to minimise.
    n_held_out : int, default=2000
        Rows sampled for the loss. Every row can be a neighbour.
    calibrate, normalize_y, kernel_gradient, alpha, optimizer, warp_y, robust
        As in :class:`CVGaussianProcessRegressor`. The optimiser runs once for each
        sample and set of neighbours.
    error_shape : {"gaussian", "learned"}, default="gaussian"
        As in :class:`CVGaussianProcessRegressor`, from the rows that calibrate.
    max_iter : int, default=200
        Most iterations of one descent.
    tol : float, default=1e-5
        Relative improvement at which the last descent stops.
    n_jobs : int, default=None
        Workers for batches of rows, in `fit` and in predictions, through joblib. With
        None, threads still use the cores; see :doc:`/large_data`.
    verbose : int, default=0
        1 shows a progress bar with the current loss or stage.
    random_state : int, RandomState or None, default=None
        Draws the sample, when there are more than `n_held_out` rows.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel with its fitted hyperparameters.
    cv_loss_ : float
        :meth:`cv_loss` at `kernel_`, before calibration.
    n_iter_ : int
        Iterations of the descent that found `kernel_`.
    variance_scale_ : float or ndarray of shape (n_targets,)
        Mean squared standardised held-out residual, on up to ``5 * n_held_out`` rows,
        if calibrating; otherwise 1. With heavy tails it is moved until the 95% band
        covers about 95% of these rows, unless ``n_inducing=0``.
    seasons_ : list
        Always empty, since this estimator takes no time column.
    outliers_, jitter_, X_train_, y_train_, n_features_in_, feature_names_in_
        As in :class:`CVGaussianProcessRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sklearn_gpcv import NearestNeighborGaussianProcessRegressor
    >>> X, y = make_friedman1(3000, noise=1.0, random_state=0)
    >>> model = NearestNeighborGaussianProcessRegressor(n_held_out=300, random_state=0)
    >>> print(f"{model.fit(X[:2500], y[:2500]).score(X[2500:], y[2500:]):.2f}")
    0.96
    """

    _parameter_constraints = {"criterion": RULES}

    def __init__(
        self,
        kernel: Kernel | AutoKernel | None = None,
        *,
        n_neighbors: int = 32,
        n_inducing: int | str = "auto",
        criterion: str | ScoringRule = "crps",
        n_held_out: int = 2000,
        calibrate: bool | str = "auto",
        normalize_y: bool | str = "auto",
        kernel_gradient: str = "auto",
        alpha: ArrayLike = 1e-10,
        optimizer: str | Callable[..., Any] | None = "fmin_l_bfgs_b",
        max_iter: int = 200,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        warp_y: str | None = None,
        robust: bool = False,
        error_shape: str = "gaussian",
    ) -> None:
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.n_inducing = n_inducing
        self.criterion = criterion
        self.n_held_out = n_held_out
        self.calibrate = calibrate
        self.normalize_y = normalize_y
        self.kernel_gradient = kernel_gradient
        self.alpha = alpha
        self.optimizer = optimizer
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.warp_y = warp_y
        self.robust = robust
        self.error_shape = error_shape

    def _fit(
        self, X: Any, y: Any, groups: Any, noise_variance: Any, gradients: Any
    ) -> NeighborModel:
        settings = Settings.of(self, grouped=groups is not None)
        if time_of(self.kernel) is not None:
            raise ValueError(
                "NearestNeighborGaussianProcessRegressor cannot take time=, since a "
                "forecast needs rows that are seasons away, not the nearest. Use "
                "CVGaussianProcessRegressor or the stack, on the latest few thousand "
                "rows or on sums over longer steps."
            )
        if gradients is not None or has_correlated_targets(self.kernel):
            option = 'targets="correlated"' if gradients is None else "gradients"
            raise ValueError(
                f"NearestNeighborGaussianProcessRegressor cannot take {option}. Use "
                "CVGaussianProcessRegressor, on fewer rows if need be."
            )
        schema = replace(settings.blank_schema(), vector=True)
        given = self._read(schema, X, y, groups=groups, noise_variance=noise_variance)
        settings = settings.on_table(given)
        warn_about_dates(settings.kernel, cv=None, given=given, timeline=None)
        model = self._fit_observations(settings, given)
        warn_about_cycles(model)
        return model

    def _refit(self, fold: Array) -> NeighborModel:
        given = self._observations_without(fold)
        twin = self._blank()
        settings = Settings.of(twin, grouped=given.groups is not None).on_table(given)
        return twin._fit_observations(settings, given)

    def _fit_observations(
        self, settings: Settings, given: Observations
    ) -> NeighborModel:
        data = settings.transform(given)
        labels = data.given.fold_labels(copies_together=settings.copies_together)
        if self.n_inducing != "auto":
            m = min(int(self.n_inducing), len(data))
            purpose = Purpose(f"A global part of {m:,} rows", "Lower n_inducing.")
            require_memory(purpose, (2 + 6 * data.noise.shape[1]) * m**2)
        shuffled = given.order.copy()
        if len(data) > self.n_held_out:
            check_random_state(self.random_state).shuffle(shuffled)

        # However many rows there are, no matrix has more than the exact sample's.
        with threads_for(SAMPLE), progress(self.verbose, "steps") as report:
            fitter = NeighborFitter(
                settings=settings,
                n_jobs=self.n_jobs,
                report=report,
                tries_rough=self.kernel is None,
                k=self.n_neighbors,
                n_inducing=self.n_inducing,
                n_held_out=self.n_held_out,
                shuffled=shuffled,
                judged_rows=shuffled if settings.robust else None,
            )
            best = _select(fitter, data)
        return NeighborModel.of(best, Parameters.read(self), labels)

    def _model(self) -> NeighborModel:
        return NeighborModel.read(self)

    def cv_loss(
        self, theta: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the mean loss of the sampled rows, each held out.

        The neighbours and inducing rows stay those of `kernel_`, while any global part
        is conditioned anew. The arguments and the result are as in
        :meth:`CVGaussianProcessRegressor.cv_loss`.
        """
        self._check_fitted()
        if theta is None and not eval_gradient:
            return self.cv_loss_
        model = self._model()
        theta = check_theta(theta, model.n_dims)
        return evaluate(model.objective(), theta, eval_gradient=eval_gradient)

    # The tree is rebuilt on loading, so that pickles do not depend on its layout.
    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_index"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "kernel_"):
            self._index = NeighborIndex(
                self.X_train_,
                self._Y,
                metric=self._metric,
                labels=self._labels,
                level_ranks=self._level_ranks,
                order=self._order,
            )


def _select(fitter: NeighborFitter, data: TrainingData) -> Candidate[NeighborFit]:
    """Choose a model; with no global part, if the kernel cannot carry one."""
    try:
        _, best = select_model(fitter, data)
        warn_about_fit(fitter, best)
    except np.linalg.LinAlgError:
        if fitter.n_inducing != "auto":
            raise
        best = _select(replace(fitter, n_inducing=0), data)
        warn_no_global_part()
    return best
