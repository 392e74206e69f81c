"""Reach the regressor inside pipelines, searches and other wrappers."""

from collections.abc import Iterator
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ._base import BaseRegressor


def unwrap(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers that X goes through, and the final estimator."""
    transformers = []
    while True:  # Each turn goes one level deeper.
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif isinstance(estimator, Pipeline):
            steps = [step for _, step in estimator.steps]
            transformers += [step for step in steps[:-1] if hasattr(step, "transform")]
            estimator = steps[-1]
        else:
            return transformers, estimator


def transformed(transformers: list[Any], X: Any) -> Any:
    """Return X as the final estimator gets it."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X


def ours_within(estimator: Any) -> Iterator[tuple[list[Any], BaseRegressor]]:
    """Yield `unwrap` of each fitted regressor of ours that a wrapper holds, or is."""
    transformers, final = unwrap(estimator)
    if isinstance(final, BaseRegressor):
        if hasattr(final, "X_train_"):
            yield transformers, final
        return
    for value in getattr(final, "__dict__", {}).values():
        if hasattr(value, "predict") and not isinstance(value, type):
            for further, regressor in ours_within(value):
                yield transformers + further, regressor
