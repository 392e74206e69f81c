"""Standard noise-free test functions, each on the unit cube."""

import numpy as np


def branin(U):
    a, b = 15 * U[:, 0] - 5, 15 * U[:, 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def borehole(U, factor=2 * np.pi, offset=1):
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, Tu, Hu, Tl, Hl, L, Kw = (low + U * (high - low)).T
    log = np.log(r / rw)
    resistance = log * (offset + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl)
    return factor * Tu * (Hu - Hl) / resistance


def ishigami(U):
    a, b, c = (np.pi * (2 * U - 1)).T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def step(U):
    return (U[:, 0] > 0.5) + 0.5 * U[:, 1]


#: name -> (function, number of columns)
FUNCTIONS = {
    "Branin": (branin, 2),
    "Borehole": (borehole, 8),
    "Ishigami": (ishigami, 3),
    "step": (step, 2),
}


def wing_weight(U):
    low = np.array([150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025])
    high = np.array([200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08])
    area, fuel, aspect, sweep, q, taper, thick, load, gross, paint = (
        low + U * (high - low)
    ).T
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * thick / cos) ** -0.3
    loading = fuel**0.0035 * q**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def forrester(U):
    return (6 * U[:, 0] - 2) ** 2 * np.sin(12 * U[:, 0] - 4)


def cheap_forrester(U):
    return forrester(U) / 2 + 10 * (U[:, 0] - 0.5) - 5


def cheap_branin(U):
    """The valley is tilted, and less deep."""
    a, b = 15 * U[:, 0] - 5, 15 * U[:, 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return branin(U) - 0.3 * valley**2 + 20 * (U[:, 0] - U[:, 1])


def cheap_borehole(U):
    """That of Xiong, Qian and Wu (2013)."""
    return borehole(U, factor=5, offset=1.5)


def slopes_of(function, U):
    """Differentiate a function in each column, to about nine digits."""
    steps = 1e-6 * np.eye(U.shape[1])
    return np.transpose([function(U + h) - function(U - h) for h in steps]) / 2e-6
