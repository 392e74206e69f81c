"""Every use of scikit-learn's private API: declarative checks of parameters."""

from functools import lru_cache
from numbers import Integral, Real
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils._param_validation import (
    Interval,
    StrOptions,
    validate_parameter_constraints,
)

from ..kernels import AutoKernel
from ..scoring_rules import _RULES, ScoringRule

RULES = [StrOptions(set(_RULES)), ScoringRule]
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
    "metric": [StrOptions({"columns", "shared", "separable", "rotated"})],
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
