"""What reports call the targets."""

from .._fitted.model import FittedModel


def target_names(model: FittedModel) -> list[str]:
    n_targets = model.Y.shape[1]
    if model.schema.target_names:
        return list(model.schema.target_names)
    return ["y"] if n_targets == 1 else [f"target {j}" for j in range(n_targets)]


def y_name(model: FittedModel) -> str:
    """Name all targets together."""
    names = target_names(model)
    return names[0] if len(names) == 1 else "y"
