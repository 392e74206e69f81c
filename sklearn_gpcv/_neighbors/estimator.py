"""The nearest-neighbour estimator: its parameters, and its solver."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_random_state

from .._base import BaseRegressor
from .._core.objective import check_theta, evaluate
from .._fitting.rows import with_gaps_filled
from .._fitting.sequence import fit_model
from .._model.model import KernelModel
from .._model.settings import Settings
from .._solvers.neighbors.solver import NeighborSolver
from .._table.data import TrainingData
from .._table.given import Given
from .._table.parameters import RULES, blank_schema, check_kernel
from .._utils.progress import Report, progress, silent
from .._utils.types import Array
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule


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

    def _fit(self, given: Given) -> KernelModel:
        check_kernel(self.kernel)
        data = self._read(replace(blank_schema(self.kernel), vector=True), given)
        with progress(self.verbose, "steps") as report:
            return self._fit_rows(with_gaps_filled(data), self.random_state, report)

    def _refit(self, fold: Array) -> KernelModel:
        data = self._model().data.without_fold(fold)
        return self._fit_rows(data, deepcopy(self.random_state), silent)

    def _fit_rows(
        self, data: TrainingData, random_state: Any, report: Report
    ) -> KernelModel:
        settings = Settings.of(self, data)
        solver = NeighborSolver(
            n_jobs=self.n_jobs,
            report=report,
            k=self.n_neighbors,
            n_inducing=self.n_inducing,
            n_held_out=self.n_held_out,
            seed=check_random_state(random_state).randint(2**31),
            tries_rough=self.kernel is None,
            calibrates=bool(settings.calibrate),
        )
        return fit_model(data, settings, solver)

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
        return evaluate(
            self._process_for_gradients().objective(),
            theta,
            eval_gradient=eval_gradient,
        )
