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


def hartmann6(U):
    """Its least value is -3.32237."""
    steepness = np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    )
    centres = 1e-4 * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    )
    distances = np.sum(steepness * (U[:, None] - centres) ** 2, axis=2)
    return -np.exp(-distances) @ [1.0, 1.2, 3.0, 3.2]


def four_branches(X):
    """The margin of Waarts's (2000) series system, for standard normal inputs."""
    a, b = X.T
    bowl = 3 + 0.1 * (a - b) ** 2
    along, across = (a + b) / 2**0.5, np.abs(a - b)
    return np.minimum(bowl - np.abs(along), 7 / 2**0.5 - across)


def oscillator(X):
    """The margin of Bucher and Bourgund's (1990) spring, for standard normal inputs."""
    means = [1, 1, 0.1, 0.5, 1, 1]
    mass, first, second, limit, force, time = (
        means + X * [0.05, 0.1, 0.01, 0.05, 0.2, 0.2]
    ).T
    frequency = np.sqrt((first + second) / mass)
    swing = 2 * force / (mass * frequency**2) * np.sin(frequency * time / 2)
    return 3 * limit - np.abs(swing)
