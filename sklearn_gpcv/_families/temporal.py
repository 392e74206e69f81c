"""Periodic kernels, and the terms that follow time."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .derivatives import Chain, Dense, Derivative, OnDemand, Value, leaf
from .family import Binding, Family, Scales
from .radial import RadialFamily


def versine(s: Array, t: Array, period: float) -> Array:
    """Return 1 - cos of the angle between two times."""
    a = 2 * np.pi / period * s
    b = 2 * np.pi / period * t
    across = (np.cos(a) - np.cos(b)) ** 2
    across += (np.sin(a) - np.sin(b)) ** 2
    return across / 2


def versine_slope(s: Array, t: Array, period: float) -> Array:
    """Return the derivative in s of `versine`."""
    a = 2 * np.pi / period * s
    b = 2 * np.pi / period * t
    return 2 * np.pi / period * (np.sin(a) * np.cos(b) - np.cos(a) * np.sin(b))


class PeriodicFamily(RadialFamily):
    """k = exp(-2 sin(r)^2 / length_scale^2), with r = pi * distance / periodicity."""

    length = None  # Its length_scale has no unit.

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        width, at = binding.parameter(kernel, "length_scale")
        period, at_period = binding.parameter(kernel, "periodicity")
        self.slope_factor = (4 / width**2).item()
        self.at_width = at if binding.eval_gradient else None
        self._prepare(binding, np.pi / period, at_period)

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        if self.X.shape[-1] == 1 and not self.moves:
            return self._tile_of_one_column(rows, cols)
        return super().tile(rows, cols)

    def _tile_of_one_column(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        """Take z for a time, whose period is pi. Then 2 sin(r)^2 is 1 - cos."""
        s = self.Z[..., rows, :]
        t = self.Z_other[..., cols, :].swapaxes(-1, -2)
        inverse_square = self.slope_factor / 4  # Of the length_scale.
        apart = versine(s, t, period=np.pi)
        value = np.exp(-inverse_square * apart, out=self.workspace.empty(apart.shape))

        derivatives = []
        if self.at:
            of_period = np.subtract(s, t, out=self.workspace.empty(apart.shape))
            of_period *= versine_slope(s, t, period=np.pi)
            of_period *= value
            derivatives.append(Dense(self.at, of_period, inverse_square))
        if self.at_width:
            of_width = np.multiply(apart, value, out=self.workspace.empty(apart.shape))
            derivatives.append(Dense(self.at_width, of_width, 2 * inverse_square))
        return value, leaf(derivatives)

    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, Derivative | None]:
        r = np.sqrt(r2, out=r2)
        # One tangent costs far less than a sine and a cosine.
        tangent = np.tan(r, out=spare)
        slope = None
        sine_cosine = tangent / (1 + tangent**2)
        if self.at or self.moves:  # At r = 0, any finite slope does.
            slope = sine_cosine / np.maximum(r, 1e-100, out=r)
        squared = np.multiply(sine_cosine, tangent, out=r)
        exponent = np.multiply(squared, -self.slope_factor / 2, out=spare)
        value = np.exp(exponent, out=spare)
        if slope is not None:
            slope *= value
        if not self.at_width:
            return value, slope, None
        squared *= value
        return value, slope, Dense(self.at_width, squared, self.slope_factor)

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not (np.ndim(kernel.length_scale) or np.ndim(kernel.periodicity))

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {}  # The spread of X says nothing of a period.


_ROOT_3 = 3**0.5
#: The length scale of a Drift's bend, in its own unit of time.
BEND_LENGTH = 12.0

#: Ways to a kernel's derivative in the log of each hyperparameter.
ByName = dict[str, Callable[[], Value]]


class TimeFamily(Family):
    """A kernel on one column, which its `_clock` turns into times."""

    always = True

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        self.column = kernel.column
        self.s, self.pace = kernel._clock(binding.X)
        self.symmetric = binding.Y is None
        self.t = self.s if binding.Y is None else kernel._clock(binding.Y)[0]
        self.motion = binding.motion
        self.values: dict[str, float] = {}
        self.places: dict[str, slice] = {}
        for name in kernel._NAMES:
            value, at = binding.parameter(kernel, name)
            self.values[name] = value.item()
            if at and binding.eval_gradient:
                self.places[name] = at

    @abstractmethod
    def between(self, s: Array, t: Array) -> tuple[Array, ByName]:
        """Return k, and the ways to its derivatives."""

    @abstractmethod
    def slope(self, s: Array, t: Array) -> Array:
        """Return the derivative of k in s; 0 at a kink."""

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        s = self.s[..., rows, None]
        t = self.t[..., None, cols]
        value, of_names = self.between(s, t)
        derivatives: list[Derivative] = [
            Dense(at, of_names[name]()) for name, at in self.places.items()
        ]
        motion = self.motion
        if motion and len(moving := np.flatnonzero(motion.columns == self.column)):

            def moved(j: int) -> Array:
                rate = motion.rates[..., moving[j]] * self.pace
                D = rate[..., rows, None] * self.slope(s, t)
                if self.symmetric:  # Both rows of a pair move.
                    D = D + rate[..., None, cols] * self.slope(t, s)
                return D

            derivatives.append(OnDemand(motion.at[moving], len(moving), moved))
        return value, leaf(derivatives)


class DriftFamily(TimeFamily):
    """A constant, a line, a slow bend, and a Brownian motion both ways from 0."""

    def _bend(self, lag: Array) -> Array:
        return np.exp(np.log(self.values["bend"]) - lag * lag / (2 * BEND_LENGTH**2))

    def between(self, s: Array, t: Array) -> tuple[Array, ByName]:
        level = self.values["level"]
        line = (self.values["slope"] * s) * t
        lag = np.abs(s - t)
        bend = self._bend(lag)
        walk = np.abs(s) + np.abs(t)
        walk -= lag
        walk *= self.values["walk"] / 2
        return line + bend + walk + level, {
            "bend": lambda: bend,
            "level": lambda: level,
            "slope": lambda: line,
            "walk": lambda: walk,
        }

    def slope(self, s: Array, t: Array) -> Array:
        of_bend = self._bend(s - t) * (t - s) / BEND_LENGTH**2
        of_walk = self.values["walk"] * (np.sign(s) - np.sign(s - t)) / 2
        return self.values["slope"] * t + of_bend + of_walk


class MemoryFamily(TimeFamily):
    """A Matern 3/2 and a Matern 1/2."""

    def _parts(self, lag: Array) -> tuple[Array, Array, Array, Array]:
        """Return the scaled lag and decay, of the long and of the short part."""
        r = lag * (_ROOT_3 / self.values["long_length"])
        q = lag / self.values["short_length"]
        decay = np.exp(np.log(self.values["long_variance"]) - r)
        short = np.exp(np.log(self.values["short_variance"]) - q)
        return r, decay, q, short

    def between(self, s: Array, t: Array) -> tuple[Array, ByName]:
        r, decay, q, short = self._parts(np.abs(s - t))
        rise = r * decay
        long = decay + rise
        return long + short, {
            "long_length": lambda: r * rise,
            "long_variance": lambda: long,
            "short_length": lambda: q * short,
            "short_variance": lambda: short,
        }

    def slope(self, s: Array, t: Array) -> Array:
        r, decay, _, short = self._parts(np.abs(s - t))
        of_long = r * decay * _ROOT_3 / self.values["long_length"]
        return np.sign(t - s) * (of_long + short / self.values["short_length"])


class SeasonFamily(TimeFamily):
    """variance * exp(-(1 - cos) / smoothness^2 - lag / decay), and any inner cycle."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        super().__init__(kernel, binding)
        self.inner_period = kernel.inner_period

    def between(self, s: Array, t: Array) -> tuple[Array, ByName]:
        values = self.values
        outer = versine(s, t, values["period"]) / values["smoothness"] ** 2
        faded = np.abs(s - t) / values["decay"]
        exponent = np.log(values["variance"]) - outer - faded
        inner: Value = 0.0
        if self.inner_period:
            inner = versine(s, t, self.inner_period) / values["inner_smoothness"] ** 2
            exponent -= inner
        k = np.exp(exponent, out=exponent)

        def of_period() -> Array:
            turn = (s - t) * versine_slope(s, t, values["period"])
            return k * turn / values["smoothness"] ** 2

        return k, {
            "decay": lambda: k * faded,
            "inner_smoothness": lambda: 2 * k * inner,
            "period": of_period,
            "smoothness": lambda: 2 * k * outer,
            "variance": lambda: k,
        }

    def slope(self, s: Array, t: Array) -> Array:
        values = self.values
        fall = versine_slope(s, t, values["period"]) / values["smoothness"] ** 2
        fall += np.sign(s - t) / values["decay"]
        if self.inner_period:
            fall += (
                versine_slope(s, t, self.inner_period) / values["inner_smoothness"] ** 2
            )
        return -fall * self.between(s, t)[0]
