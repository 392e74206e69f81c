"""The nearest-neighbour estimator: validation and wiring."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_random_state

from .. import _diagnostics
from .._base import BaseRegressor
from .._covariance.structure import noise_variance
from .._held_out import HeldOut
from .._inputs.parameters import RULES
from .._objective import check_theta, evaluate
from .._resources.parallel import map_batches
from .._resources.progress import progress
from .._search.jitter import with_least_jitter
from .._search.search import Search
from .._settings import Settings
from .._typing import Array
from ..kernels import AutoKernel
from ..scoring_rules import ScoringRule, _mean_loss
from .index import NeighborIndex
from .metric import metric_of
from .model import LocalModel, LocalObjective
from .search import search_with_neighbors

#: Rows in one batch of predictions.
_BATCH = 4096


class NearestNeighborGaussianProcessRegressor(BaseRegressor):
    """Gaussian process regression for large data, from each row's nearest neighbours.

    Hyperparameters minimise the leave-one-out loss of a sample of rows, each predicted
    from its `n_neighbors` nearest rows in the metric of the learned length scales.
    Memory is linear in the number of rows.

    Parameters
    ----------
    kernel : Kernel or AutoKernel, default=None
        Any scikit-learn kernel on vectors, or a recipe for one. None fits both
        ``AutoKernel()`` and the rougher ``AutoKernel(nu=0.5)``, and keeps the one with
        the lower loss. RBF and Matern kernels are much the fastest.
    n_neighbors : int, default=32
        Rows that each prediction is made from; its cost grows as the cube of this.
    criterion : str or ScoringRule, default="crps"
        The scoring rule to minimise.
    n_held_out : int, default=2000
        Rows sampled for the loss. Every row can be a neighbour.
    calibrate, normalize_y, kernel_gradient, alpha, optimizer
        As in :class:`CVGaussianProcessRegressor`. The optimiser runs once for each set
        of neighbours.
    max_iter : int, default=200
        Most iterations of one descent.
    tol : float, default=1e-5
        Relative improvement at which the last descent stops.
    n_jobs : int, default=None
        Workers for batches of predictions, through joblib.
    verbose : int, default=0
        1 shows a progress bar with the current loss.
    random_state : int, RandomState or None, default=None
        Draws the sample, when there are more than `n_held_out` rows.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel with its fitted hyperparameters.
    cv_loss_ : float
        :meth:`cv_loss` at `kernel_`, before calibration.
    n_iter_ : int
        Iterations of the last descent.
    variance_scale_ : float or ndarray of shape (n_targets,)
        Mean squared standardised held-out residual, on up to ``5 * n_held_out`` rows,
        if calibrating; otherwise 1.
    jitter_, X_train_, y_train_, n_features_in_, feature_names_in_
        As in :class:`CVGaussianProcessRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sklearn_gpcv import NearestNeighborGaussianProcessRegressor
    >>> X, y = make_friedman1(3000, noise=1.0, random_state=0)
    >>> model = NearestNeighborGaussianProcessRegressor(n_held_out=300, random_state=0)
    >>> model.fit(X[:2500], y[:2500]).score(X[2500:], y[2500:]) > 0.9
    True
    """

    _parameter_constraints = {"criterion": RULES}

    def __init__(
        self,
        kernel: Kernel | AutoKernel | None = None,
        *,
        n_neighbors: int = 32,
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
    ) -> None:
        self.kernel = kernel
        self.n_neighbors = n_neighbors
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

    def _fit(self, X: Any, y: Any, groups: Any, noise_variance: Any) -> None:
        settings = Settings.of(self, grouped=groups is not None)
        data = settings.data(self, X, y, groups, noise_variance, vector=True)
        rule, k = settings.rule, self.n_neighbors
        assert rule is not None  # The likelihood is refused as a parameter.
        labels, order = data.labels(settings.copies_together), np.arange(len(data.y))
        if len(order) > self.n_held_out:
            check_random_state(self.random_state).shuffle(order)
        m = min(self.n_held_out, len(order))
        rows = np.sort(order[:m])
        # Rows that the search has not seen give the more honest calibration.
        checked = order[-5 * self.n_held_out :]

        def model_for(kernel: Kernel, labels: Array | None = labels) -> LocalModel:
            coded = data.features.categorical
            index = NeighborIndex(
                data.X, metric_of(kernel, data.X, coded), labels, coded
            )
            known = data.X, data.Y, data.noise
            return LocalModel(kernel, *known, index, k, settings.closed_form, 0.0)

        spaces = [settings.space(data, k)]
        kernel, descent = spaces[0].kernel, None
        if optimizer := settings.optimizer_for(spaces[0], data):
            if self.kernel is None:
                spaces.append(replace(settings, kernel=AutoKernel(0.5)).space(data, k))
            with progress(self.verbose) as report:
                searches = [Search(s, optimizer, m, [], 1, report) for s in spaces]
                kernel, descent = search_with_neighbors(searches, model_for, rows, rule)

        model = model_for(kernel)
        # On small data the two samples overlap, so predict each row only once.
        both, where = np.unique(np.concatenate([rows, checked]), return_inverse=True)
        sets, (sampled, others) = model.sets(both), np.split(where, [m])
        jitter, (residual, variance) = with_least_jitter(
            lambda jitter: replace(model, jitter=jitter).residuals(sets), kernel, k
        )
        Y = data.Y[rows]
        loss = _mean_loss(rule, Y, Y - residual[sampled], variance[sampled])[0]
        held_out = HeldOut(checked, residual[others], variance[others])
        calibration = settings.calibration(data, held_out, descent)
        scale = calibration.scale

        self._publish(data, calibration, loss)
        self.kernel_, self.jitter_ = kernel, jitter
        self.n_iter_ = descent.n_iter if descent else 0
        self._index, self._metric = model.index, model.index.metric
        self._rule, self._k, self._sets = rule, k, sets[sampled]
        self._labels, self._n_dims = labels, len(spaces[0].origin)

        def with_copies_together() -> HeldOut:
            together = replace(model_for(kernel, data.copy_labels), jitter=jitter)
            return HeldOut(checked, *together.held_out(checked))

        _diagnostics.warn_about_fit(
            spaces[0], data, held_out, scale, descent, jitter, None
        )
        if descent and groups is None and not settings.copies_together:
            _diagnostics.warn_copies(data, held_out.residual, with_copies_together)

    def _model(self, jitter: float = 0.0) -> LocalModel:
        known = self.X_train_, self._Y, self._noise, self._index, self._k
        closed_form = self.kernel_gradient == "auto"
        return LocalModel(self.kernel_, *known, closed_form, max(jitter, self.jitter_))

    def cv_loss(
        self, theta: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the mean loss of the sampled rows, given their neighbours.

        The neighbours stay those of `kernel_`. The arguments and the result are as in
        :meth:`CVGaussianProcessRegressor.cv_loss`.
        """
        self._check_fitted()
        if theta is None and not eval_gradient:
            return self.cv_loss_
        objective = LocalObjective(self._model(), self._sets, self._rule)
        return evaluate(objective, check_theta(theta, self._n_dims), eval_gradient)

    def _in_batches(self, method: str, rows: Array) -> tuple[Array, ...]:
        """Map a method of the model over rows, with more jitter if a set needs it."""

        def attempt(jitter: float) -> tuple[Array, ...]:
            function = getattr(self._model(jitter), method)
            return map_batches(function, [rows], _BATCH, self.n_jobs)

        return with_least_jitter(attempt, self.kernel_, self._k)[1]

    def _moments(
        self, X: ArrayLike, variance: bool, include_noise: bool = True
    ) -> tuple[Array, ...]:
        rows = self._features.transform(self, X)
        mean, spread = self._in_batches("predict", rows)
        if not include_noise:
            noise = noise_variance(self.kernel_, rows)
            spread = np.maximum(spread - noise[:, None], 0.0)
        return (mean, spread) if variance else (mean,)

    def _held_out_values(self, most: int | None = None) -> HeldOut:
        rows = np.sort(np.random.RandomState(0).permutation(len(self.X_train_))[:most])
        return HeldOut(rows, *self._in_batches("held_out", rows))

    # The tree is rebuilt on loading, so that pickles do not depend on its layout.
    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_index"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "kernel_"):
            self._index = NeighborIndex(
                self.X_train_, self._metric, self._labels, self._features.categorical
            )
