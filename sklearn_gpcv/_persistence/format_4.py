"""Gather the loose attributes of format 4 into the one record of format 5."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Sum

from .._table.missing import unfill
from .._table.order import rank_levels
from .._utils.types import Array
from ..kernels import AutoKernel, Coupling
from .codecs import from_builtins

State = dict[str, Any]


def _tagged(name: str, fields: State | None) -> State | None:
    return None if fields is None else {"class": name} | fields


def target_of(state: State) -> State:
    """Return the transform of y. Its warp was known by its fields."""
    target = state["_target"]
    warp = target["warp"]
    if warp:
        name = "box-cox" if "power" in warp else "log" if "low" in warp else "logit"
        warp = _tagged(name, warp)
    return {"class": "target"} | target | {"warp": warp}


def _schema(schema: State) -> State:
    types = []
    for column in schema["types"]:
        column = {"class": "column"} | column
        formats = column.pop("spellings", ())
        types.append(column | {"formats": tuple(_tagged("format", f) for f in formats)})
    return {"class": "schema"} | schema | {"types": tuple(types)}


def _groups(state: State) -> Array | None:
    """Only the exact estimator kept them. The neighbours' labels may be of copies."""
    if "estimators_" in state:
        return state["estimators_"][0]._record.data.groups
    if "_labels" not in state:
        return state.pop("_groups")
    labels = state["_labels"]
    if labels is None:
        return None
    _, firsts, places = np.unique(labels, return_index=True, return_inverse=True)
    y = np.nan_to_num(state["_observed"])
    return None if np.allclose(y, y[firsts[places]], rtol=1e-6, atol=0) else labels


def _known_noise(
    state: State, alpha: Array, teaches: Array, outliers: Array
) -> tuple[Array, Array]:
    """Only the sum of all noise was kept. Return the user's part, in both units."""
    noise = state["_noise"]
    known = noise - state["_outlier_variance"][:, None] - alpha
    known[known <= 1e-12 * noise] = 0.0  # Only rounding is left.
    known[outliers & (state["_outlier_variance"] == 0)] = 0.0  # Format 2 mixed them.
    if not known.any():
        return np.zeros((1, 1)), np.zeros((1, 1))
    level = np.where(teaches[:, None], np.nan_to_num(state["_Y"]), 0.0)
    return known, known / from_builtins(target_of(state)).slope(level) ** 2


def _splits(state: State) -> State:
    holder = vars(state["estimators_"][0]) if "estimators_" in state else state
    if holder.get("cv") is None:
        return {}
    if "estimators_" in state:
        return {"has_cv": True, "cv_splits": holder["_record"].data.cv_splits}
    return {"has_cv": True, "cv_splits": state["_splits"]}


def _data(state: State) -> State:
    schema = _schema(state.pop("_schema"))
    X = state.pop("X_train_")
    outliers = state.pop("outliers_")
    teaches = state.pop("_informative") & ~outliers
    alpha = np.asarray(state.get("alpha", 1e-10), dtype=float).reshape(-1, 1)
    known_noise, noise_variance = _known_noise(state, alpha, teaches, outliers)
    groups = _groups(state)
    read = from_builtins(schema)
    return _splits(state) | {
        "class": "data",
        "schema": schema,
        "X": X,
        "y": state.pop("_observed").reshape(state["y_train_"].shape),
        "groups": groups,
        "group_labels": None
        if groups is None
        else np.unique(groups, return_inverse=True)[1],
        "alpha": alpha,
        "noise_variance": noise_variance,
        "gradients": state.pop("_gradients"),
        "rank": np.argsort(state.pop("_order")),
        "level_ranks": rank_levels(read, unfill(read, X)),
        "imputer": _tagged("imputer", state.pop("_imputer")),
        "teaches": teaches,
        "extra_noise": state.pop("_outlier_variance"),
        "outliers": outliers,
        "normalize": False,  # A refit decides that anew.
        "target": target_of(state),
        "Y": state.pop("_Y"),
        "known_noise": known_noise,
        "noise": state.pop("_noise"),
    }


def _observation(state: State) -> State:
    support = state.pop("_support")
    if support is not None:
        staircases = tuple(_tagged("staircase", each) for each in support)
        support = {"class": "support", "staircases": staircases}
    return {
        "class": "observation",
        "target": target_of(state),
        "variance_scale": state.pop("variance_scale_"),
        "widening": _tagged("widening", state.pop("_widening")),
        "shape": _tagged("shape", state.pop("_shape")),
        "soft_clip": _tagged("soft clip", state.pop("_soft_clip")),
        "support": support,
        "largest_std": state.pop("_largest_std"),
        "new_alpha": state.pop("_new_alpha"),
        "new_noise_variance": state.pop("_new_noise_variance"),
    }


def _timeline(timeline: State | None) -> State | None:
    if timeline is None:
        return None
    periods = tuple(_tagged("period", each) for each in timeline["periods"])
    return _tagged("timeline", timeline | {"periods": periods})


def _dense(state: State, data: State, shift: State | None) -> State:
    """The slopes, the kernel's last term or the recipe told which solver it had."""
    a = state.pop("alpha_")
    process = {
        "class": "dense",
        "L": state.pop("L_"),
        "trend_factors": state.pop("_trend_factors"),
        "a": a.reshape(len(a), -1),
        "trend": _tagged("trend", state.pop("_trend")),
        "beta": state.pop("_trend_beta"),
        "trend_coef": state.pop("trend_coef_"),
        "splits": state.pop("_splits"),
        "tested": _tagged("held out", state.pop("_held_out")),
        "log_marginal_likelihood": state.pop("log_marginal_likelihood_value_"),
        "shift": _tagged("shift", shift),
    }
    kernel = state["kernel_"]
    correlations = state.pop("_correlations")
    if data["gradients"] is not None:
        return process | {"class": "slopes"}
    if isinstance(kernel, Sum) and isinstance(kernel.k2, Coupling):
        return process | {"class": "coupled"}
    if (
        correlations is not None
        or getattr(state["kernel"], "targets", None) == "correlated"
    ):
        return process | {"class": "correlated", "correlations": correlations}
    return process


def _neighbors(state: State) -> State:
    state.pop("_index", None)
    return {
        "class": "neighbors",
        "k": state.pop("_k"),
        "metric": state.pop("_metric"),
        "level_ranks": state.pop("_level_ranks"),
        "labels": state.pop("_labels"),
        "sets": state.pop("_sets"),
        "low_rank": _tagged("low rank", state.pop("_low_rank")),
    }


def _model(state: State, data: State) -> State:
    shift = dict(state.pop("_shift", None) or {})
    signs = tuple(shift.pop("signs").tolist()) if shift else ()
    is_exact = "_splits" in state
    process = _dense(state, data, shift or None) if is_exact else _neighbors(state)
    rule = state.pop("_criterion")
    criterion = (
        {"class": "likelihood"}
        if isinstance(rule, str)
        else {"class": "score", "rule": rule}
    )
    process |= {
        "kernel": state.pop("kernel_"),
        "data": data,
        "criterion": criterion,
        "loss": state.pop("cv_loss_"),
        "jitter": state.pop("jitter_"),
        "n_jobs": state["n_jobs"],
    }
    return {
        "class": "model",
        "process": process,
        "asked": AutoKernel() if state["kernel"] is None else state["kernel"],
        "robust": state["robust"],
        "signs": signs,
        "n_iter": state.pop("n_iter_"),
        "n_dims": state.pop("_n_dims"),
        "correction": state.pop("_correction", np.ones(data["Y"].shape[1])),
        "optimism": state.pop("_optimism", 1.0),
        "sample_size": 10_000 if is_exact else 5 * state["n_held_out"],
        "n_fitted": state.pop("_n_fitted", len(data["Y"])),
        "has_warned": state.pop("_has_warned", False),
    }


def _stack(state: State, data: State) -> State:
    del state["_held_out"]  # It follows from the members' own.
    tilt = state.pop("_tilt", None)
    stack = {
        "training": data,
        "models": (),
        "shares": state.pop("weights_"),
        "forecast_shares": state.pop("_forecast_weights"),
        "loss": state.pop("cv_loss_"),
    }
    if state.pop("_is_mixture"):
        return stack | {"class": "mixture"}
    return stack | {"class": "moments", "tilt": tilt}


def from_format_4(state: State) -> None:
    """Move all fitted state into the record, from which the attributes are set."""
    if "n_neighbors" not in state:
        state["solver"] = "auto" if "kernels" in state else "exact"
    if "X_train_" not in state:
        return
    data = _data(state)
    record = _stack(state, data) if "estimators_" in state else _model(state, data)
    record["observation"] = _observation(state)
    record["timeline"] = _timeline(state.pop("_timeline"))
    del state["_target"]
    state["_record"] = record
