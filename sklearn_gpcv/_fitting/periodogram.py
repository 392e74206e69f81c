"""Propose periods that no calendar gives.

The power at a frequency is the log likelihood that a sinusoid adds to the model so far.
This is the periodogram of Lomb (1976) and Scargle (1982) for correlated errors, so a
trend or a random walk raises no false peak. A pattern with sharp features spreads over
several harmonics, whose powers are summed.
"""

import numpy as np
from scipy.stats import gamma

from .._core.kriging import Factor
from .._table.timeline import Extent
from .._utils.linalg import blocks
from .._utils.types import Array

#: A period must fit this many times into the span.
_FEWEST_CYCLES = 2.5
#: Frequencies for each one that the span can tell apart, and in all.
_OVERSAMPLING = 5
_MOST_FREQUENCIES = 20_000
_HARMONICS = (1, 2, 3, 4, 8)
#: The chance that a series with no period proposes one, which only costs a fit.
_FALSE_ALARM = 0.05
_BATCH = 1000


def _powers(factor: Factor, Y: Array, angles: Array, counts: Array) -> Array:
    """Return the power of sinusoids that turn by some multiples of the angles."""
    white = factor.whiten(Y)
    phases = np.outer(counts, angles).T
    cosine = factor.whiten(np.cos(phases))
    sine = factor.whiten(np.sin(phases))
    powers = np.zeros(len(counts))
    size = np.sqrt(np.sum(cosine**2 + sine**2, axis=0))
    cosine /= np.linalg.norm(cosine, axis=0) + 1e-6 * size + 1e-300
    sine -= cosine * np.sum(cosine * sine, axis=0)
    sine /= np.linalg.norm(sine, axis=0) + 1e-6 * size + 1e-300
    for wave in (cosine, sine):
        powers += np.sum((wave.T @ white) ** 2, axis=1) / 2
    return powers


def n_frequencies(extent: Extent) -> float:
    """Return how many frequencies some times can tell apart."""
    return max(
        1.0, min(extent.span / (2 * extent.step), _MOST_FREQUENCIES / _OVERSAMPLING)
    )


def proposed_periods(
    factor: Factor, Y: Array, times: Array, shortest: float
) -> list[float]:
    """Return the periods that stand out, given the factor of Y's covariance so far.

    No harmonic that is shorter than `shortest` counts.
    """
    extent = Extent.of(times)
    window = _OVERSAMPLING * extent.span
    counts = np.arange(1 + int(_OVERSAMPLING * n_frequencies(extent)))
    counts = counts[counts * shortest < window]
    angles = 2 * np.pi * (times - extent.first) / window
    parts = blocks(len(counts), _BATCH)
    powers = np.concatenate([_powers(factor, Y, angles, counts[p]) for p in parts])

    peaks = []
    for n_harmonics in _HARMONICS:
        highest = counts[counts >= n_harmonics * _OVERSAMPLING * _FEWEST_CYCLES]
        if not len(highest):
            break
        cycles = highest / n_harmonics  # Of the fundamental, in the window.
        harmonics = np.rint(np.outer(cycles, 1 + np.arange(n_harmonics))).astype(int)
        sums = powers[harmonics].sum(axis=1)
        chance = gamma.sf(sums.max(), n_harmonics * Y.shape[1])
        if chance * n_frequencies(extent) * len(_HARMONICS) < _FALSE_ALARM:
            peaks.append(cycles[sums.argmax()])

    distinct: list[float] = []
    for peak in peaks:
        if all(abs(peak - other) > 1 for other in distinct):
            distinct.append(peak)
    return [float(window / cycles) for cycles in distinct]
