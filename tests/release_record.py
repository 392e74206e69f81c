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
#: These are not in `__all__`, but `kernel_` holds them.
BUILT_KERNELS = ["Drift", "GapNoise", "Memory", "MixedMatern", "MixedNoise", "Season"]
BUILT_KERNELS += ["Coupling", "DateParts", "Ranked", "SlopeNoise"]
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


def format_2_models():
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


def shops(days):
    """Return two shops' daily rows, and their sales, which have a week and a trend."""
    rng = np.random.default_rng(days[0])
    t = np.repeat(days, 2)
    frame = pd.DataFrame(
        {
            "day": pd.Timestamp("2021-03-01") + pd.to_timedelta(t, unit="D"),
            "shop": ["north", "south"] * len(days),
            "price": rng.uniform(1, 2, len(t)),
        }
    )
    sales = 20 + 0.1 * t + 5 * (t % 7 > 4) + 3 * (frame["shop"] == "south")
    return frame, np.array(sales - 2 * frame["price"] + rng.normal(0, 0.3, len(t)))


def with_missing(frame, *columns):
    """Empty every fifth cell of some columns, each in other rows."""
    frame = frame.copy()
    for first, column in enumerate(columns):
        frame.loc[first::5, column] = None
    return frame


def format_3_models():
    """Fit what format 3 added, in the form of `format_2_models`."""
    recipe = sklearn_gpcv.kernels.AutoKernel
    past, sales = shops(np.arange(35))
    future, _ = shops(np.array([20, 36, 45]))
    steps = np.arange(60.0)[:, None]
    cycle = np.sin(steps[:, 0] / 1.5) + 0.05 * np.resize(X[:, 0], 60)
    frame = with_missing(mixed_frame(X), "a", "text")
    new_frame = with_missing(mixed_frame(X_NEW), "a", "text")
    partly = Y.copy()
    partly[::3, 1] = np.nan
    shares = 1 / (1 + np.exp(4 - Y[:, 0] / 3))
    wild = np.where(np.arange(70) == 9, 99.0, sales)
    near = {"n_neighbors": 8, "n_inducing": 12}
    in_time = recipe(time="day")
    varying = recipe(time="day", seasons=["week"], noise="varying")
    learned = {"error_shape": "learned"}
    return {
        "time": (Exact(in_time).fit(past, sales), future),
        "time, flexible": (
            Exact(varying, warp_y="auto", **learned).fit(past, sales),
            future,
        ),
        "time, robust": (Exact(in_time, robust=True).fit(past, wild), future),
        "found period": (Exact(recipe(time=0)).fit(steps, cycle), steps[-6:] + 4),
        "stack in time": (Stack().fit(past, sales), future),
        "given stack in time": (Stack([in_time, None]).fit(past, sales), future),
        "missing x": (Exact().fit(frame, Y[:, 0]), new_frame),
        "missing x, neighbours": (Neighbors(**near).fit(frame, Y[:, 0]), new_frame),
        "missing x, stack": (Stack().fit(frame, Y[:, 0]), new_frame),
        "missing y": (Exact().fit(X, partly, np.arange(48) // 2), X_NEW),
        "missing y, neighbours": (Neighbors(**near).fit(X, partly), X_NEW),
        "missing y, stack": (Stack().fit(X, partly), X_NEW),
        "shape": (Exact(**learned).fit(X, Y), X_NEW),
        "shape, neighbours": (Neighbors(**near, **learned).fit(X, Y), X_NEW),
        "logit": (Exact(warp_y="logit").fit(X, shares), X_NEW),
    }


def spelled_frame(X):
    """Return the rows as text: amounts, dates with the day first, and durations."""
    days = pd.Timestamp("2020-06-13") + pd.to_timedelta(
        np.round(90 * X[:, 1]), unit="D"
    )
    seconds = np.round(300 + 100 * X[:, 0]).astype(int)
    return pd.DataFrame(
        {
            "price": [f"${5000 + 1000 * x:,.2f}" for x in X[:, 0]],
            "day": days.strftime("%d/%m/%Y"),
            "wait": [f"{s // 60}m {s % 60}s" for s in seconds],
        }
    )


def format_4_models():
    """Fit what format 4 added, in the form of `format_2_models`."""
    recipe = sklearn_gpcv.kernels.AutoKernel
    noise = np.random.default_rng(0).normal(size=(48, 2))
    smooth = np.sin(X[:, 0]) + X[:, 1] / 2
    slopes = np.column_stack([np.cos(X[:, 0]), np.full(48, 0.5)])
    slopes[::2] = np.nan
    noisy = smooth + 0.05 * noise[:, 0]
    dipping = np.maximum(X[:, 1], -X[:, 1] / 8) + 0.2 * noise[:, 0]
    related = np.column_stack([smooth, 2 * smooth]) + 0.05 * noise
    partly = related.copy()
    partly[np.arange(48) % 4 > 0, 1] = np.nan
    unrelated = np.column_stack([smooth, np.cos(X[:, 0])]) + 0.1 * noise
    unrelated[::4, 1] = np.nan
    floored = np.maximum(smooth + 0.2 * noise[:, 0], 0)
    counts = np.round(2 * floored)
    past, sales = shops(np.arange(35))
    future, _ = shops(np.array([20, 36, 45]))
    mistyped = past.assign(day=past["day"].mask(past.index == 9, "2051-03-05"))
    near = {"n_neighbors": 8, "n_inducing": 12}
    learned = {"error_shape": "learned"}
    rising = {"monotonic_cst": [0, 1]}
    correlated = recipe(targets="correlated")
    like_trees = recipe(nu=0.5, metric="separable", warp="ranks")
    text, new_text = spelled_frame(X), spelled_frame(X_NEW)
    return {
        "slopes": (Exact().fit(X, noisy, gradients=slopes), X_NEW),
        "slopes, kernel": (
            Exact(usual_kernel(), trend="linear").fit(X, noisy, gradients=slopes),
            X_NEW,
        ),
        "slopes, stack": (Stack().fit(X, noisy, gradients=slopes), X_NEW),
        "monotone": (Exact(**rising).fit(X, dipping), X_NEW),
        "monotone, stack": (Stack(**rising).fit(X, dipping), X_NEW),
        "correlated": (Exact(correlated).fit(X, related), X_NEW),
        "correlated, gaps": (Exact(correlated).fit(X, partly), X_NEW),
        "correlated, unrelated": (Exact(correlated).fit(X, unrelated), X_NEW),
        "ranks": (Exact(like_trees).fit(X, noisy), X_NEW),
        "date parts": (Exact(recipe(date_parts=True)).fit(past, sales), past[:6]),
        "mistyped date": (Exact(recipe(time="day")).fit(mistyped, sales), future),
        "spelled": (Exact().fit(text, noisy), new_text),
        "spelled, neighbours": (Neighbors(**near).fit(text, noisy), new_text),
        "floor": (Exact(**learned).fit(X, floored), X_NEW),
        "floor, neighbours": (Neighbors(**near, **learned).fit(X, floored), X_NEW),
        "floor, stack": (Stack().fit(X, floored), X_NEW),
        "counts": (Exact(warp_y="auto", **learned).fit(X, counts), X_NEW),
    }


#: What each format added. A release fits those of its own format and the earlier ones.
ADDED = {2: format_2_models, 3: format_3_models, 4: format_4_models}


#: The models that were fitted with groups, which `partial_fit` then needs too.
GROUPED = {"partial_fit", "missing y"}


def is_joint(model):
    """Tell whether an exact model has slopes or correlated targets."""
    is_correlated = getattr(model.kernel, "targets", None) == "correlated"
    return is_correlated or "SlopeNoise" in repr(model.kernel_)


def continued(name, model, new):
    """Return an exact model's predictions, once `partial_fit` has added some rows."""
    y = model.predict(new[:2])
    groups = [0, 99] if name in GROUPED else None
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
    if hasattr(model, "predict_quantiles"):
        found.append(("predict_quantiles", (*new, [0.1, 0.7]), {}))
        if isinstance(model, Stack):
            found.append(("sample_y", (*new, 2), {}))
    if partition:
        found.append(("cv_predict", (), {"return_std": True}))
    if not isinstance(model, Stack):
        found.append(("cv_loss", (model.kernel_.theta + 0.1, True), {}))
    if isinstance(model, Exact):
        is_gaussian = getattr(model, "error_shape", "gaussian") == "gaussian"
        if is_gaussian and getattr(model, "warp_y", None) is None:
            found.append(("predict", new, {"return_cov": True}))
        if hasattr(model, "predict_gradient"):
            found.append(("predict_gradient", new, {"return_std": True}))
        found.append(("sample_y", (*new, 2), {}))
        found.append(("log_marginal_likelihood", (model.kernel_.theta + 0.1, True), {}))
        # Format 3 left the widening of forecasts out of jackknife+, which was wrong.
        has_time = getattr(model.kernel, "time", None) is not None
        if partition and not has_time and not is_joint(model):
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
    for name in BUILT_KERNELS:
        if hasattr(getattr(sklearn_gpcv, "kernels", None), name):
            public[f"kernels.{name}"] = getattr(sklearn_gpcv.kernels, name)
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
    record["continued"] = {}
    for version in range(2, 1 + int(sys.argv[2])):
        record[version] = {}
        for name, (model, rows) in ADDED[version]().items():
            record[version][name] = snapshot(model, rows)
            if isinstance(model, Exact) and not is_joint(model):
                record["continued"][name] = rows, continued(name, model, rows)
    with open(sys.argv[1], "wb") as file:
        pickle.dump(record, file)
