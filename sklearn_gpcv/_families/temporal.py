"""The terms that follow time: each reads one column, through its kernel's clock."""

import math
from collections.abc import Callable

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from . import loops
from .family import Binding, Family
from .terms import Constant, Derivatives, ProfileTerm, Term

#: The length scale of a Drift's bend, in its own unit of time.
_BEND_LENGTH = 12.0


class _Times:
    """A kernel's hyperparameters by name, and the times of the rows, (..., n, 1)."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        self.binding = binding
        self.values: dict[str, Array] = {}
        self.places: dict[str, slice | None] = {}
        for name in kernel._NAMES:
            self.values[name], self.places[name] = binding.parameter(kernel, name)
        time, pace = kernel._clock(binding.moving)
        self.moving = time[..., None]
        self.still = None
        if binding.Y is not None:
            self.still = kernel._clock(binding.X)[0][..., None]

        #: For each entry of theta that moves the times, their rates.
        self.rates: list[tuple[int, Array]] = []
        if motion := binding.motion:
            for j in np.flatnonzero(motion.columns == kernel.column):
                rate = motion.rates[..., j] * pace
                self.rates.append((motion.at[j], rate[..., None]))

    def amplitude(self, name: str) -> Constant:
        """Return a hyperparameter that is a variance."""
        return Constant.of(self.values[name], self.places[name])

    def of_length(self, name: str, which: list[int]) -> list[Derivatives]:
        """List the derivatives in a hyperparameter that divides some coordinates."""
        return Derivatives.of_one(self.places[name], which, factor=-1.0)

    def term(
        self,
        amplitude: str,
        *,
        coordinates: Callable[[Array], Array],
        slopes: Array | float,
        metrics: list[int],
        profile: int,
        derivatives: list[Derivatives],
    ) -> Term:
        """Return a term. `slopes` are those of the moving rows' coordinates in time."""
        which = np.arange(len(metrics))
        of_motion = [
            Derivatives(np.full(len(which), at), which, rate * slopes)
            for at, rate in self.rates
        ]
        moving = coordinates(self.moving)
        sides = (moving, None)
        term = ProfileTerm.of(
            *(sides if self.still is None else (coordinates(self.still), moving)),
            profile=profile,
            metrics=np.array(metrics),
            derivatives=derivatives + of_motion,
            single=self.binding.single,
        )
        return term.times(self.amplitude(amplitude))

    def scaled_term(
        self,
        amplitude: str,
        metric: int,
        profile: int,
        *,
        factor: float = 1.0,
        length: str | None = None,
    ) -> Term:
        """Return a term whose one coordinate is factor * time, over any length."""
        slope = factor / self.values[length] if length else factor
        return self.term(
            amplitude,
            coordinates=lambda time: time * slope,
            slopes=slope,
            metrics=[metric],
            profile=profile,
            derivatives=self.of_length(length, [0]) if length else [],
        )


class DriftFamily(Family):
    """A constant, a line, a slow bend, and a Brownian motion both ways from 0."""

    always = True

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        times = _Times(kernel, binding)
        of_bend = math.sqrt(0.5) / _BEND_LENGTH
        return [
            times.amplitude("level"),
            times.scaled_term("slope", loops.PRODUCT, loops.LINEAR),
            times.scaled_term("bend", loops.SQUARE, loops.EXPONENTIAL, factor=of_bend),
            times.scaled_term("walk", loops.BROWNIAN, loops.LINEAR),
        ]


class MemoryFamily(Family):
    """A Matern 3/2 and a Matern 1/2."""

    always = True

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        times = _Times(kernel, binding)
        long = times.scaled_term(
            "long_variance",
            loops.SQUARE,
            loops.MATERN_32,
            factor=math.sqrt(3),
            length="long_length",
        )
        short = times.scaled_term(
            "short_variance", loops.ABSOLUTE, loops.EXPONENTIAL, length="short_length"
        )
        return [long, short]


class SeasonFamily(Family):
    """variance * exp(-lag / decay - (1 - cos) / smoothness^2), and any inner cycle.

    The coordinates are time / decay, and then a point on a circle for each cycle.
    """

    always = True

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        times = _Times(kernel, binding)
        values = times.values
        cycles = [(values["period"], values["smoothness"])]
        derivatives = times.of_length("decay", [0])
        derivatives += times.of_length("smoothness", [1, 2])
        if kernel.inner_period:
            cycles.append((kernel.inner_period, values["inner_smoothness"]))
            derivatives += times.of_length("inner_smoothness", [3, 4])

        def coordinates(time: Array) -> Array:
            parts = [time / values["decay"]]
            for period, smoothness in cycles:
                angle = 2 * np.pi / period * time
                radius = math.sqrt(0.5) / smoothness
                parts += [radius * np.cos(angle), radius * np.sin(angle)]
            return np.concatenate(parts, axis=-1)

        slopes: Array = np.empty(0)
        at_period = times.places["period"]
        if times.rates or at_period:
            z = coordinates(times.moving)
            slopes = np.full(z.shape, 1 / values["decay"])
            speeds = np.hstack([2 * np.pi / period for period, _ in cycles])
            slopes[..., 1::2] = -speeds * z[..., 2::2]
            slopes[..., 2::2] = speeds * z[..., 1::2]
        if at_period:
            rates = -times.moving * slopes[..., 1:3]
            at = np.full(2, at_period.start)
            derivatives.append(Derivatives(at, np.array([1, 2]), rates))
        term = times.term(
            "variance",
            coordinates=coordinates,
            slopes=slopes,
            metrics=[loops.ABSOLUTE] + [loops.SQUARE] * 2 * len(cycles),
            profile=loops.EXPONENTIAL,
            derivatives=derivatives,
        )
        return [term]
