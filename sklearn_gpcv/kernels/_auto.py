"""The public recipe for a kernel that is built from the data."""

from typing import Any, NoReturn

from sklearn.base import BaseEstimator


class AutoKernel(BaseEstimator):
    """A recipe for a kernel, which `fit` builds, starts and bounds from the data.

    By default the result is the kernel ``constant * Matern + white noise``, in X's own
    units, which the fitted estimator keeps as `kernel_`. ``kernel=None`` means
    ``AutoKernel()``, and with either of them every ``"auto"`` sets up a model for raw
    data. A recipe cannot be called, nor combined with other kernels.

    Parameters
    ----------
    nu : float, default=2.5
        Smoothness of the Matern kernel: 0.5 is rough, and ``np.inf`` gives the RBF.
        Values other than 0.5, 1.5, 2.5 and ``np.inf`` are much slower.
    metric : {"columns", "shared", "separable", "rotated", "learned"}, default="columns"
        "columns" learns a length scale for each column; the data decide how far they
        may differ. "shared" learns one, as a multiple of each column's standard
        deviation. "separable" uses a :class:`SeparableMatern`. "rotated" also learns
        oblique axes, by :class:`Rotated`, at one hyperparameter a pair of columns.
        "learned" builds a :class:`LearnedMetric`, for thousands of rows. It needs
        ``solver="blocks"``, and has its own warps, noise, detail and parts of dates.
    warp : bool or "ranks", default=False
        True learns a monotone transform of each numeric column, by :class:`Warped`.
        "ranks" takes each to its smoothed ranks among the training rows. Skew and
        extreme values then do no harm, and the prediction is flat beyond the data.
    noise : {"constant", "varying"}, default="constant"
        "varying" replaces the white noise by :class:`VaryingNoise`, which then also
        differs between the levels of a text column.
    detail_nu : float, default=None
        If set, a second ``constant * Matern`` of this smoothness is added. It starts
        smaller and with shorter length scales, to model detail that the first misses.
    time : str or int, default=None
        The name or position of a column of dates or numbers that is time. It then gets
        a trend, a short and a long memory, and seasons, so that the model can forecast.
        The Matern kernel sees the other columns. See :doc:`/forecasting`.
    seasons : "auto", None or list, default="auto"
        "auto" keeps the seasons that the data support. A list fixes them, each as
        "day", "week", "month", "year", a duration, or a number in the unit of the time
        column.
    date_parts : bool, default=False
        Let the Matern kernel also see each date's time of day, weekday and day of the
        year, on the local clock, as far as they vary among the training rows.
    targets : {"independent", "correlated"}, default="independent"
        "correlated" lets several targets inform each other. Missing ones are then
        filled from the others, and draws are joint. See :doc:`/simulators`.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_gpcv import CVGaussianProcessRegressor
    >>> from sklearn_gpcv.kernels import AutoKernel
    >>> X, y = make_friedman1(100, n_features=5, random_state=0)
    >>> model = CVGaussianProcessRegressor(AutoKernel())
    >>> GridSearchCV(model, {"kernel__nu": [0.5, 2.5]}).fit(X, y).best_params_
    {'kernel__nu': 2.5}
    """

    def __init__(
        self,
        nu: float = 2.5,
        *,
        metric: str = "columns",
        warp: bool | str = False,
        noise: str = "constant",
        detail_nu: float | None = None,
        time: str | int | None = None,
        seasons: Any = "auto",
        date_parts: bool = False,
        targets: str = "independent",
    ) -> None:
        self.nu = nu
        self.metric = metric
        self.warp = warp
        self.noise = noise
        self.detail_nu = detail_nu
        self.time = time
        self.seasons = seasons
        self.date_parts = date_parts
        self.targets = targets

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier formats lacked these.
        defaults = {
            "time": None,
            "seasons": "auto",
            "date_parts": False,
            "targets": "independent",
        }
        super().__setstate__(defaults | state)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def _refuse(self, *args: Any) -> NoReturn:
        raise TypeError(
            "AutoKernel is a recipe, so it cannot be called or combined with kernels. "
            "Pass it alone as `kernel`; after fit, `kernel_` is an ordinary kernel."
        )

    __call__ = __add__ = __radd__ = __mul__ = __rmul__ = __pow__ = _refuse
