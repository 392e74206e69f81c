"""Reach the regressor inside pipelines and searches."""

from typing import Any

from sklearn.pipeline import Pipeline


def unwrap(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers that X goes through, and the final estimator."""
    transformers = []
    while True:  # Each turn goes one level deeper.
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif isinstance(estimator, Pipeline):
            steps = [step for _, step in estimator.steps]
            transformers += [step for step in steps[:-1] if hasattr(step, "transform")]
            estimator = steps[-1]
        else:
            return transformers, estimator
