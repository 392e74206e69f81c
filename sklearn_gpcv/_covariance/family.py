"""What the package needs to know about one kind of kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._linalg import inner
from .._resources.workspace import Workspace
from .._typing import Array

#: A float, or an array that broadcasts to the tile. Floats save passes over it.
Value = Any


class Derivative(Protocol):
    """The derivative of one leaf's tile in the entries `at` of theta."""

    @property
    def at(self) -> slice: ...

    def contract(self, G: Array, weight: Value) -> Value:
        """Return the sum of G * weight * derivative, for each entry."""


#: The chain rule: given dK/dkernel, it lists each leaf's derivative with dK/dleaf.
Chain = Callable[[Value], list[tuple[Derivative, Value]]]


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
    Y: Array | None
    eval_gradient: bool = False
    workspace: Workspace = field(default_factory=Workspace)  # For what is kept.
    used: int = 0

    def bind(self, kernel: Kernel) -> "Family":
        """Return the kernel, ready to give tiles. It is read, never changed."""
        return self.family_of(kernel)(kernel, self)

    def claim(self, count: int) -> tuple[Array, slice | None]:
        """Return the next entries of theta and their place, if there are any."""
        if self.theta is None or not count:
            return np.empty(0), None
        at = slice(self.used, self.used + count)
        self.used += count
        return self.theta[at], at

    def parameter(self, kernel: Kernel, name: str) -> tuple[Array, slice | None]:
        """Return a hyperparameter's value, and its place in theta if it is free."""
        value = np.asarray(getattr(kernel, name), dtype=np.float64).ravel()
        fixed = isinstance(getattr(kernel, f"{name}_bounds"), str)
        theta, at = self.claim(0 if fixed else len(value))
        return np.exp(theta) if at else value, at


class Family(ABC):
    """One kind of kernel. An instance is one such kernel under a `Binding`."""

    #: The attributes that hold the kernels inside, in the order of theta.
    operands: tuple[str, ...] = ()
    #: The hyperparameter that is a noise variance, if any.
    noise: str | None = None
    #: Whether the closed form is used even if `kernel_gradient="eval_gradient"`.
    always = False

    @abstractmethod
    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        """Claim hyperparameters in the order of theta, and prepare the rows."""

    @abstractmethod
    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        """Return K[rows, cols], and the way to its derivatives."""

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        """Tell whether `tile` covers this kernel's settings."""
        return True

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        """Return values that suit the data, and Scales for each operand, by name."""
        return {}


def times(a: Value, b: Value) -> Value:
    """Multiply, with no pass over b if a is 1."""
    return b if isinstance(a, float) and a == 1 else a * b


def leaf(derivative: Derivative | None) -> Chain:
    """Return the chain rule of a leaf; None if it has nothing to learn."""
    return lambda weight: [] if derivative is None else [(derivative, weight)]


class Dense(NamedTuple):
    """A derivative in one entry of theta, written out."""

    at: slice
    value: Value

    def contract(self, G: Array, weight: Value) -> Value:
        a, b = sorted((weight, self.value), key=np.ndim)
        if isinstance(a, float) and np.shape(b) == G.shape:
            return a * inner(G, b)
        return np.sum(G * (a * b))
