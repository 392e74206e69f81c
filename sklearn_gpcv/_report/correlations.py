"""The table of correlations between targets."""

import numpy as np

from .._fitted.kernel_model import KernelModel
from .._joint.correlation import as_correlation
from .tables import TextTable

_MOST_PAIRS = 15
#: The signals are compared on at most this many training rows.
_MOST_ROWS = 2000


def correlations_table(model: KernelModel) -> TextTable | None:
    """List the most correlated pairs of targets, if the model knows of any."""
    if model.target_correlations is None:
        return None
    X = model.X[model.training.order[:: 1 + len(model.X) // _MOST_ROWS]]
    signals = model.latent_mean(X)
    signals = signals - signals.mean(axis=0)
    of_signal = as_correlation(signals.T @ signals)
    _, of_noise = model.target_correlations
    names = model.schema.target_names or [f"y{j}" for j in range(len(of_noise))]
    first, second = np.triu_indices(len(names), 1)
    strongest = np.argsort(-np.abs(of_signal[first, second]), kind="stable")[
        :_MOST_PAIRS
    ]
    rows = [
        [
            f"{names[s]} and {names[t]}",
            f"{of_signal[s, t]:.2f}",
            f"{of_noise[s, t]:.2f}",
        ]
        for s, t in zip(first[strongest], second[strongest])
    ]
    notes = ["A signal is the fitted function over the training rows."]
    if len(first) > _MOST_PAIRS:
        notes.append(f"These are the {_MOST_PAIRS} strongest of {len(first):,} pairs.")
    return TextTable("Correlations", ["Targets", "Signal", "Noise"], rows, tuple(notes))
