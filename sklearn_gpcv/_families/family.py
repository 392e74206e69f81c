"""What the package needs to know about one kind of kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .terms import Derivatives, Term


class Motion(NamedTuple):
    """How rows depend on theta: entry at[j] moves columns[j] at rates[..., j].

    If there is a Y, its rows move, and those of X stand still.
    """

    at: Array
    columns: Array
    rates: Array
    steps: Array  # In theta, for kernels that can only be differenced.

    def of_scaled(self, factors: Array) -> Derivatives:
        """Return how coordinates move that are the columns times some factors."""
        rates = self.rates * factors[self.columns]
        return Derivatives(self.at, self.columns, rates)


class Scales(NamedTuple):
    """Sizes that suit the data."""

    signal: float  # A variance.
    noise: float  # A variance.
    spread: Array  # A distance along each column; 0 if it is constant.


@dataclass
class Binding:
    """The hyperparameters and rows at which a kernel is evaluated.

    X and Y are as in ``kernel(X, Y)``. With Y=None, X may be a stack of sets of rows.
    """

    family_of: Callable[[Kernel], type["Family"]]
    theta: Array | None  # None takes the kernel's own values.
    X: Array
    Y: Array | None = None
    eval_gradient: bool = False
    single: bool = False  # Whether single precision is enough.
    motion: Motion | None = None
    weights: Array | None = None  # They divide the noise of the rows of X.
    used: int = 0

    @property
    def moving(self) -> Array:
        """The rows that a motion moves, which are those of K's columns."""
        return self.X if self.Y is None else self.Y

    def bind(self, kernel: Kernel) -> list[Term]:
        """Return the terms of a kernel. It is read, never changed."""
        family = self.family_of(kernel)
        terms: list[Any] = family.terms(kernel, self)
        if family.noise and self.weights is not None:
            return [replace(t, variance=t.variance / self.weights) for t in terms]
        return terms

    def claim(self, count: int) -> tuple[Array, slice | None]:
        """Return the next entries of theta and their place, if there are any."""
        if self.theta is None or not count:
            return np.empty(0), None
        at = slice(self.used, self.used + count)
        self.used += count
        return self.theta[at], at

    def parameter(self, kernel: Kernel, name: str) -> tuple[Array, slice | None]:
        """Return a hyperparameter's value, and its place if it needs a derivative."""
        value = np.asarray(getattr(kernel, name), dtype=np.float64).ravel()
        fixed = isinstance(getattr(kernel, f"{name}_bounds"), str)
        theta, at = self.claim(0 if fixed else len(value))
        if at:
            value = np.exp(theta)
        return value, at if self.eval_gradient else None


class Family(ABC):
    """One kind of kernel."""

    #: The attributes that hold the kernels inside, in the order of theta.
    operands: tuple[str, ...] = ()
    #: Whether, beside its operands, it has hyperparameters. They come first in theta.
    has_own = False
    #: The hyperparameter that holds a length for each column, or for all, if any.
    length: str | None = None
    #: The hyperparameter that is a noise variance, if any.
    noise: str | None = None
    #: Whether the closed form is used even if `kernel_gradient="eval_gradient"`.
    always = False

    @staticmethod
    @abstractmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        """Claim hyperparameters in the order of theta, and return the summands."""

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        """Tell whether `terms` covers this kernel's settings."""
        return True

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        """Return values that suit the data, and Scales for each operand, by name."""
        return {}
