"""Upgrade the pickled state of each released format.

Each upgrade keeps its own copy of whatever logic it needs from the release that it
reads.
"""

from dataclasses import replace

import numpy as np
from sklearn.gaussian_process.kernels import RBF, RationalQuadratic

from .._families.structure import walk
from .._table.timeline import series_columns
from ..kernels import AutoKernel
from .codecs import from_builtins, to_builtins
from .format_4 import State, from_format_4, target_of


def _from_format_1(state: State) -> None:
    if "trend" in state:
        state |= {"warm_start": False, "warp_y": None, "robust": False}
    if "n_neighbors" in state:  # A fitted model has no global part, nor has its clone.
        size = 0 if "X_train_" in state else "auto"
        state |= {"n_inducing": size, "warp_y": None, "robust": False}
    if "X_train_" not in state:
        return
    centre = state.pop("_y_train_mean")
    scale = state.pop("_y_train_std")
    state["_target"] = {"centre": centre, "scale": scale, "warp": None}
    state["_correction"] = np.ones(len(scale))
    # The unit of any dates was not noted, so they still count as their raw numbers.
    numbers = [{"kind": "number", "any_time": True}] * state.get("n_features_in_", 0)
    state["_features"] = {"vector": True, "encodings": numbers}
    if "estimators_" in state:
        _stack_from_format_1(state)
        return
    state["outliers_"] = np.zeros(len(state["X_train_"]), dtype=bool)
    if "_splits" in state:
        _exact_from_format_1(state)
    else:
        _neighbours_from_format_1(state)


def _stack_from_format_1(state: State) -> None:
    state["_features"]["vector"] = state.pop("_vector")
    state["_tilt"] = (state.pop("_knots"), state["_tilt"])
    state["_quantiles"] = False
    if state["kernels"] is None:  # Name the members' kernels, for `clone`.
        recipes = [
            AutoKernel(detail_nu=0.5),
            AutoKernel(nu=np.inf, detail_nu=1.5),
            AutoKernel(),
            AutoKernel(nu=0.5, metric="shared"),
        ]
        for member, recipe in zip(state["estimators_"], recipes):
            member.kernel = recipe
            member._publish(replace(member._model(), asked=recipe))


def _exact_from_format_1(state: State) -> None:
    """The groups were not kept, but their folds were."""
    state["_features"]["vector"] = state["kernel_"].requires_vector_input
    state["_groups"] = None
    if state["cv"] is not None or state["_splits"] is None:
        return
    X = state["X_train_"]
    folds = [test for test, _ in state["_splits"]]
    if any((X[test] != X[test[0]]).any() for test in folds):  # Else only copies.
        state["_groups"] = np.empty(len(X), dtype=int)
        for number, test in enumerate(folds):
            state["_groups"][test] = -1 - number


def _neighbours_from_format_1(state: State) -> None:
    """Neighbours were found by the shortest length scales."""
    d = state["X_train_"].shape[1]
    scales = [
        np.broadcast_to(np.ravel(part.length_scale), d)
        for part in walk(state["kernel_"])
        if isinstance(part, RBF | RationalQuadratic)
        and np.size(part.length_scale) in (1, d)
    ]
    state["_metric"] = np.min(scales, axis=0) if scales else np.ones(d)
    state["_low_rank"] = None


def _from_format_2(state: State) -> None:
    if "warp_y" in state:
        state["error_shape"] = "gaussian"
    if "X_train_" not in state:
        return
    # An outlier's extra noise was not kept apart, so it still widens its held-out band.
    state["_doubt"] = np.zeros(len(state["X_train_"]))
    state |= {"_shape": None, "_reach": None, "_optimism": 1.0}
    state |= {"seasons_": [], "_timeline": None, "_widening": None}
    if "_splits" in state:
        state |= {"_n_fitted": len(state["X_train_"]), "_has_warned": False}
    features = state.pop("_features")
    numbers = [{"kind": "number"}] * state.get("n_features_in_", 0)
    types = [
        encoding | {"levels": tuple(encoding.get("levels", ()))}
        for encoding in features["encodings"] or numbers
    ]
    kernels = state.get("kernels") or [state.get("kernel")]
    state["_schema"] = {
        "vector": features["vector"],
        "types": types,
        "for_recipe": all(isinstance(k, AutoKernel | None) for k in kernels),
    }
    if "n_neighbors" in state:  # Levels were placed in their order of appearance.
        state["_level_ranks"] = {
            column: np.arange(len(each["levels"]))
            for column, each in enumerate(types)
            if each["kind"] == "category"
        }
    if "_rule" in state:
        rule = state.pop("_rule")
        state["_criterion"] = "likelihood" if rule is None else rule
    if "estimators_" in state:
        state["_forecast_weights"] = None
        state["_is_mixture"] = state.pop("_quantiles")
        marks = [member.outliers_ for member in state["estimators_"]]
        state["outliers_"] = np.any(marks, axis=0)


def _schema_from_format_3(state: State) -> None:
    schema = dict(state["_schema"])
    state["_imputer"] = schema.pop("guesser", None)
    schema["incomplete"] = schema.pop("gapped", ())
    schema["names"] = tuple(map(str, state.get("feature_names_in_", ())))
    schema["types"] = [dict(each) for each in schema["types"]]
    for each in schema["types"]:
        each["n_missing"] = each.pop("gaps", 0)
    state["_schema"] = schema


def _rows_from_format_3(state: State) -> None:
    """y was kept only in the model's units, and the rows in no order but the given."""
    n = len(state["X_train_"])
    state["_Y"] = state["y_train_"].reshape(n, -1)
    target = from_builtins(target_of(state))
    state["_observed"] = target.inverse(state["_Y"])
    state["_informative"] = np.ones(n, dtype=bool)
    state["_order"] = np.arange(n)
    if timeline := state["_timeline"]:
        kinds = np.array([each["kind"] for each in state["_schema"]["types"]])
        text = np.flatnonzero(kinds == "category").tolist()
        series = series_columns(state["X_train_"], time=timeline["column"], labels=text)
        state["_timeline"] = timeline | {"series": series}


def _from_format_3(state: State) -> None:
    if "kernels" in state:
        state["time"] = "auto"
    if "n_neighbors" not in state:
        state["monotonic_cst"] = None
    if "X_train_" not in state:
        return
    _schema_from_format_3(state)
    state["_gradients"] = None
    state["_outlier_variance"] = state.pop("_doubt")
    state["_soft_clip"] = state.pop("_reach")
    state |= {"_support": None, "_largest_std": None}
    _rows_from_format_3(state)
    if "_splits" not in state:  # Only the exact estimator has a use for these.
        del state["_correction"], state["_optimism"]
    else:
        state |= {"_shift": None, "_correlations": None}


#: The i-th of these takes format i to the next.
_UPGRADES = [_from_format_1, _from_format_2, _from_format_3, from_format_4]
_FORMAT = 1 + len(_UPGRADES)


def pack(state: State) -> State:
    """Return an estimator's state in the current format."""
    state = state | {"_format": _FORMAT}
    if "_record" in state:
        state["_record"] = to_builtins(state["_record"])
    return state


def unpack(state: State) -> State:
    """Return the attributes that a state of any released format stands for."""
    state = dict(state)
    version = state.pop("_format", 1)
    if version > _FORMAT:
        raise ValueError("This model was saved by a later sklearn-gpcv. Upgrade it.")
    for upgrade in _UPGRADES[version - 1 :]:
        upgrade(state)
    if "_record" in state:
        state["_record"] = from_builtins(state["_record"])
    return state
