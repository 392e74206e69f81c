"""What programs see of a release. Run under that release, this writes it to a file."""

import inspect
import pickle
import sys

import numpy as np
import pandas as pd
from reference import ESTIMATORS, table, usual_kernel
from sklearn.gaussian_process.kernels import RationalQuadratic, WhiteKernel
from sklearn.model_selection import TimeSeriesSplit

import sklearn_gpcv
from sklearn_gpcv.scoring_rules import IntervalScore

Exact, Neighbors, Stack = ESTIMATORS
X, Y = table(48, n_targets=2)
Y = Y * [3, 40] + [10, -5]
X_NEW = table(6, seed=1)[0]
COMPOSITE = usual_kernel() + RationalQuadratic(alpha_bounds="fixed")
DATA = {
    "plain": (X, Y[:, 0]),
    "frame": (pd.DataFrame(X, columns=["a", "b"]), Y[:, :1]),
    "copies": (np.vstack([X, X[:9]]), np.append(Y[:, 0], Y[:9, 0])),
    "groups": (X, Y[:, 0], np.arange(48) // 3, 0.1),
    "targets": (X, Y, None, np.linspace(0.01, 0.2, 48)),
}
MODELS = {
    "exact": lambda: Exact(),
    "exact, trend": lambda: Exact(trend="linear", criterion=IntervalScore(0.8)),
    "exact, kernel": lambda: Exact(usual_kernel(), criterion="likelihood"),
    "exact, both": lambda: Exact(
        COMPOSITE, trend="quadratic", normalize_y=True, alpha=0.01, cv=4
    ),
    "exact, time": lambda: Exact(cv=TimeSeriesSplit(3)),
    "neighbours": lambda: Neighbors(n_neighbors=8, n_held_out=30, random_state=0),
    "neighbours, kernel": lambda: Neighbors(COMPOSITE, n_neighbors=8, optimizer=None),
    "neighbours, fixed": lambda: Neighbors(
        usual_kernel(), n_neighbors=8, optimizer=None
    ),
    "stack": lambda: Stack(),
    "stack, kernels": lambda: Stack([None, 9 * RationalQuadratic() + WhiteKernel()]),
}


def mixed_frame(X):
    """Return the rows as numbers, text, ordered levels, dates and durations."""
    thirds = np.digitize(X[:, 1], [-0.7, 0.7])
    days = pd.to_timedelta(np.round(100 * X[:, 1]), unit="D")
    sizes = ["small", "large"]
    return pd.DataFrame(
        {
            "a": X[:, 0],
            "text": np.array(["u", "v", "w"])[thirds],
            "size": pd.Categorical.from_codes(thirds // 2, sizes, ordered=True),
            "date": pd.Timestamp("2020-01-01") + days,
            "wait": abs(days),
        }
    )


def later_models():
    """Fit what format 2 added. Each entry makes a model, fits it, and has new rows."""
    skewed = np.exp(Y / [3, 40] - 3)
    y = skewed[:, 0]
    wild = np.where(np.arange(48) == 5, 99.0, Y[:, 0])
    frame, new_frame = mixed_frame(X), mixed_frame(X_NEW)
    recipe = sklearn_gpcv.kernels.AutoKernel
    flexible = recipe(warp=True, metric="rotated", noise="varying", detail_nu=0.5)
    near = {"n_neighbors": 8, "n_inducing": 12}
    grown = Exact().fit(frame[:40], y[:40], np.arange(40) // 2)
    return {
        "frame": (Exact().fit(frame, y), new_frame),
        "frame, flexible": (Exact(flexible).fit(frame, y), new_frame),
        "frame, separable": (
            Exact(recipe(metric="separable")).fit(frame, y),
            new_frame,
        ),
        "frame, neighbours": (Neighbors(**near).fit(frame, y), new_frame),
        "frame, stack": (Stack().fit(frame, y), new_frame),
        "log": (Exact(warp_y="log").fit(X, y, noise_variance=0.01), X_NEW),
        "power": (Exact(warp_y="auto").fit(X, skewed), X_NEW),
        "robust": (Exact(robust=True).fit(X, wild), X_NEW),
        "robust stack": (Stack().fit(X, wild), X_NEW),
        "inducing rows": (Neighbors(**near).fit(X, Y, np.arange(48) // 3), X_NEW),
        "robust, warped neighbours": (
            Neighbors(robust=True, warp_y="auto", **near).fit(X, wild),
            X_NEW,
        ),
        "partial_fit": (grown.partial_fit(frame[40:], y[40:], [3] * 8), new_frame),
    }


def continued(model, new):
    """Return an exact model's predictions, once `partial_fit` has added some rows."""
    y = model.predict(new[:2])
    groups = [0, 99] if getattr(model, "_groups", None) is not None else None
    return model.partial_fit(new[:2], y, groups).predict(new, return_std=True)


def calls(model, rows=None):
    """Return every prediction method of a model, as (name, arguments, keywords)."""
    names = getattr(model, "feature_names_in_", None)
    if rows is None:
        rows = X_NEW if names is None else pd.DataFrame(X_NEW, columns=names)
    new = (rows,)
    found = [
        ("predict", new, {}),
        ("predict", new, {"return_std": True}),
        ("predict", new, {"return_std": True, "include_noise": False}),
        ("predict_interval", new, {}),
        ("predict_interval", new, {"confidence": 0.8, "noise_variance": 0.3}),
    ]
    partition = not isinstance(getattr(model, "cv", None), TimeSeriesSplit)
    if partition:
        found.append(("cv_predict", (), {"return_std": True}))
    if not isinstance(model, Stack):
        found.append(("cv_loss", (model.kernel_.theta + 0.1, True), {}))
    if isinstance(model, Exact):
        if getattr(model, "warp_y", None) is None:
            found.append(("predict", new, {"return_cov": True}))
        if hasattr(model, "predict_gradient"):
            found.append(("predict_gradient", new, {"return_std": True}))
        found.append(("sample_y", (*new, 2), {}))
        found.append(("log_marginal_likelihood", (model.kernel_.theta + 0.1, True), {}))
        if partition:
            found.append(("predict_interval", (*new, 0.9), {"method": "jackknife+"}))
    return found


def attributes(model):
    """Return the public fitted attributes, with a stack's members expanded."""
    found = {k: v for k, v in vars(model).items() if k[0] != "_" and k[-1] == "_"}
    for i, member in enumerate(found.pop("estimators_", [])):
        found |= {f"{i}.{k}": v for k, v in attributes(member).items()}
    return found


def signatures():
    """Return the (name, kind, default) of each argument of each public callable."""
    found = {}
    public = {name: getattr(sklearn_gpcv, name) for name in sklearn_gpcv.__all__}
    while public:
        name, value = public.popitem()
        if inspect.ismodule(value):
            public |= {f"{name}.{k}": getattr(value, k) for k in value.__all__}
            continue
        if inspect.isclass(value):
            methods = inspect.getmembers(value, inspect.isroutine)
            public |= {f"{name}.{k}": v for k, v in methods if k[0] != "_"}
        found[name] = [
            (p.name, p.kind.name, repr(p.default))
            for p in inspect.signature(value).parameters.values()
        ]
    return found


def snapshot(model, rows=None):
    """Return a model's pickle, what its methods return, and its attributes."""
    results = [(c, getattr(model, c[0])(*c[1], **c[2])) for c in calls(model, rows)]
    return pickle.dumps(model), results, attributes(model)


if __name__ == "__main__":
    record = {"source": sklearn_gpcv.__file__, "signatures": signatures()}
    for name, make in MODELS.items():
        record[name] = pickle.dumps(make())
        for case, arguments in DATA.items():
            record[name, case] = snapshot(make().fit(*arguments))
    record["later"] = {}
    record["continued"] = {}
    if hasattr(Exact, "partial_fit"):
        for name, (model, rows) in later_models().items():
            record["later"][name] = snapshot(model, rows)
            if isinstance(model, Exact):
                record["continued"][name] = rows, continued(model, rows)
    with open(sys.argv[1], "wb") as file:
        pickle.dump(record, file)
