"""Check the estimators' parameters and kernels, and that a kernel suits a table.

This is the only use of scikit-learn's private API.
"""

from collections.abc import Iterator
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.gaussian_process.kernels import CompoundKernel, Kernel
from sklearn.utils._param_validation import (
    Interval,
    StrOptions,
    validate_parameter_constraints,
)

from .._families.learned import PROFILES
from .._families.structure import log_parameters, walk, walk_with_columns
from ..kernels import AutoKernel, Coupling, GapNoise, MixedMatern, MixedNoise
from ..scoring_rules import _RULES, ScoringRule
from .schema import Schema

RULES = [StrOptions(set(_RULES)), ScoringRule]
STACK_SOLVERS = [StrOptions({"auto", "exact", "blocks"})]
_SWITCH = ["boolean", StrOptions({"auto"})]
_COUNT = Interval(Integral, 1, None, closed="left")
_NON_NEGATIVE = Interval(Real, 0, None, closed="left")
_SMOOTHNESS = Interval(Real, 0, float("inf"), closed="right")
CONSTRAINTS: dict[str, list[Any]] = {
    "alpha": [_NON_NEGATIVE, "array-like"],
    "calibrate": _SWITCH,
    "copy_X_train": ["boolean"],
    "criterion": [StrOptions({*_RULES, "likelihood"}), ScoringRule],
    "cv": ["cv_object"],
    "date_parts": ["boolean"],
    "detail_nu": [None, _SMOOTHNESS],
    "error_shape": [StrOptions({"gaussian", "learned"})],
    "kernel": [None, Kernel, AutoKernel],
    "kernel_gradient": [StrOptions({"auto", "eval_gradient"})],
    "kernels": [None, list, tuple],
    "max_iter": [_COUNT],
    "metric": [StrOptions({"columns", "shared", "separable", "rotated", "learned"})],
    "monotonic_cst": ["array-like", dict, None],
    "n_held_out": [_COUNT],
    "n_inducing": [Interval(Integral, 0, None, closed="left"), StrOptions({"auto"})],
    "n_jobs": [None, _COUNT, Interval(Integral, None, -1, closed="right")],
    "n_neighbors": [_COUNT],
    "n_restarts_optimizer": [Interval(Integral, 0, None, closed="left")],
    "n_targets": [None, _COUNT],
    "noise": [StrOptions({"constant", "varying"})],
    "normalize_y": _SWITCH,
    "nu": [_SMOOTHNESS],
    "optimizer": [StrOptions({"fmin_l_bfgs_b"}), callable, None],
    "random_state": ["random_state"],
    "robust": ["boolean"],
    "seasons": [None, StrOptions({"auto"}), list, tuple],
    "shrinkage": [_NON_NEGATIVE, StrOptions({"auto"})],
    "solver": [StrOptions({"exact", "blocks"})],
    "targets": [StrOptions({"independent", "correlated"})],
    "time": [None, str, Integral],
    "tol": [_NON_NEGATIVE],
    "trend": [None, StrOptions({"constant", "linear", "quadratic"}), callable],
    "verbose": ["verbose"],
    "warm_start": ["boolean"],
    "warp": ["boolean", StrOptions({"ranks"})],
    "warp_y": [None, StrOptions({"log", "logit", "auto"})],
}


def _check(kind: Any, name: str, value: Any) -> None:
    validate_parameter_constraints(
        CONSTRAINTS | getattr(kind, "_parameter_constraints", {}),
        {name: value},
        caller_name=kind.__name__,
    )


#: The checks would take a twentieth of a small fit.
_check_once = lru_cache(maxsize=512, typed=True)(_check)


def check_parameters(estimator: BaseEstimator) -> None:
    """Raise scikit-learn's usual error for a bad constructor argument."""
    kind: Any = type(estimator)
    for name, value in estimator.get_params(deep=False).items():
        if value is None or isinstance(value, str | int | float):
            _check_once(kind, name, value)
        else:
            _check(kind, name, value)


def _check_learned_metric(kernel: AutoKernel) -> None:
    has_its_own = {
        "warp": kernel.warp,
        "noise": kernel.noise != "constant",
        "detail_nu": kernel.detail_nu is not None,
        "seasons": isinstance(kernel.seasons, list | tuple),
    }
    for option, is_set in has_its_own.items():
        if is_set:
            raise ValueError(
                f'metric="learned" cannot take {option}=. It learns warps, uneven '
                "noise, detail and the parts of dates by itself, so leave that out."
            )
    if kernel.nu not in PROFILES:
        raise ValueError(
            f'metric="learned" cannot take nu={kernel.nu}. Use 0.5, 1.5, 2.5 or np.inf.'
        )


def check_kernel(kernel: Kernel | AutoKernel | None) -> None:
    """Refuse a kernel or a recipe that is not a single valid covariance."""
    if kernel is None:
        return
    if isinstance(kernel, AutoKernel):
        check_parameters(kernel)
        if kernel.time is None and isinstance(kernel.seasons, list | tuple):
            raise ValueError("seasons needs a time column. Name it by time=.")
        if asks_to_learn_metric(kernel):
            _check_learned_metric(kernel)
        return
    for part in walk(kernel):
        if isinstance(part, CompoundKernel):
            raise ValueError(
                "CompoundKernel is not supported: it is a list of kernels for "
                "multi-class classification, not one covariance. Combine kernels with "
                "+ or *, or pass the list to StackedGaussianProcessRegressor."
            )
        for value in vars(part).values():
            if isinstance(value, AutoKernel):  # From kernel + AutoKernel().
                value._refuse()
    theta, bounds = log_parameters(kernel)
    ordered = (bounds[:, 0] <= bounds[:, 1]) & (bounds[:, 1] > -np.inf)
    if np.isnan(theta).any() or not ordered.all():
        raise ValueError(
            f"The kernel {type(kernel).__name__} has a negative or NaN hyperparameter "
            "or upper bound, or bounds in the wrong order. Use positive values, and "
            'bounds of the form (lower, upper) or "fixed".'
        )


_REMEDY = "Give it the columns that it was fitted on, or leave kernel=None."


def _parts(kernel: Any, kind: Any) -> list[Any]:
    if not isinstance(kernel, Kernel):
        return []
    return [part for part in walk(kernel) if isinstance(part, kind)]


def knows_tables(kernel: Any) -> bool:
    """Tell whether a kernel was fitted to a table with text or missing values."""
    return bool(_parts(kernel, MixedMatern | GapNoise))


def incomplete_columns(kernel: Any) -> tuple[int, ...]:
    """Return the columns that had missing values when a kernel was fitted."""
    parts = _parts(kernel, GapNoise)
    return tuple(parts[0].gapped.tolist()) if parts else ()


def _level_columns(kernel: Kernel, d: int) -> Iterator[int]:
    """Yield those of d columns that a kernel takes for codes of levels."""
    for part, columns in walk_with_columns(kernel, np.arange(d)):
        if isinstance(part, MixedMatern) and len(part.categorical) == len(columns):
            yield from columns[part.categorical].tolist()


def suit_to_table(kernel: Kernel, schema: Schema) -> None:
    """Refuse a table that the kernel would misread, and give it the table's codes."""
    if unknown := set(schema.incomplete) - set(incomplete_columns(kernel)):
        raise ValueError(
            f"Columns {sorted(unknown)} of X have missing values, which they lacked "
            f"when your kernel was fitted. {_REMEDY}"
        )
    has_levels = set(np.flatnonzero(schema.categorical).tolist())
    expected = set(_level_columns(kernel, len(schema.role)))
    if unknown := has_levels - expected:
        raise ValueError(
            f"Columns {sorted(unknown)} of X hold text or categories, but your kernel "
            f"was not fitted on such columns there. {_REMEDY}"
        )
    for noise in _parts(kernel, MixedNoise):
        noise.levels = noise.levels.copy()
        for level, name in zip(noise.levels, noise.names):
            if level[0] in has_levels:
                names = schema.types[level[0]].levels
                level[1] = names.index(name) if name in names else -1


def default_recipe(solver: str | None) -> AutoKernel:
    """Return what `kernel=None` stands for."""
    return AutoKernel(metric="learned" if solver == "blocks" else "columns")


def is_recipe(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether a `kernel` parameter asks for a model that suits raw data."""
    return kernel is None or isinstance(kernel, AutoKernel)


def time_of(kernel: Kernel | AutoKernel | None) -> str | int | None:
    """Return the column that a `kernel` parameter names as time, if any."""
    return kernel.time if isinstance(kernel, AutoKernel) else None


def asks_for_correlations(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether a `kernel` parameter is a recipe for correlated targets."""
    return isinstance(kernel, AutoKernel) and kernel.targets == "correlated"


def asks_to_learn_metric(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether a `kernel` parameter is the recipe of the learned metric."""
    return isinstance(kernel, AutoKernel) and kernel.metric == "learned"


def has_coupling(kernel: Kernel | AutoKernel | None) -> bool:
    """Tell whether a `kernel` parameter holds the ties between targets of a fit."""
    return bool(_parts(kernel, Coupling))


def blank_schema(kernel: Kernel | AutoKernel | None) -> Schema:
    """Return what a `kernel` parameter can take, for a table to fill in."""
    return Schema(
        vector=getattr(kernel, "requires_vector_input", True),
        for_recipe=is_recipe(kernel) or knows_tables(kernel),
        incomplete=incomplete_columns(kernel),
    )
