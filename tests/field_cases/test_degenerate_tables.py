"""Tables whose y is a formula, has few values or is mostly zero."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ESTIMATORS, all_estimators, corpus_split, table

Exact, Neighbors, Stack = ESTIMATORS

TARGETS = {
    "square of a column": lambda X, rng: X[:, 0] ** 2,
    "a column itself": lambda X, rng: X[:, 0].copy(),
    "two values": lambda X, rng: np.where(X[:, 0] > 30, 1.0, 0.0),
    "three values": lambda X, rng: rng.choice([0.0, 1.0, 5.0], len(X)),
    "a value a level": lambda X, rng: np.array([0.0, 2.0, 60.0])[X[:, 1].astype(int)],
    "lump at zero": lambda X, rng: np.maximum(X[:, 2] + rng.normal(size=len(X)) - 1, 0),
    "nearly all zero": lambda X, rng: np.where(np.arange(len(X)) < 2, 7.0, 0.0),
}


def degenerate_table(kind, n, seed):
    """Return whole numbers, three levels, a normal column, and a near-copy of one."""
    rng = np.random.default_rng(seed)
    X = np.column_stack(
        [rng.integers(18, 45, n), rng.integers(0, 3, n), rng.normal(size=n)]
    )
    near_copy = X[:, seed % 3] * (1 + 10.0 ** -(seed % 17) * rng.normal(size=n))
    return np.column_stack([X, near_copy]), TARGETS[kind](X, rng)


@all_estimators
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=3)
@given(n=st.integers(5, 40), seed=st.integers(0, 1000))
def test_predictions_are_finite_and_variances_positive(estimator, n, seed):
    # The stack is slower, so it gets every other kind.
    for kind in list(TARGETS)[seed % 2 :: 2] if estimator is Stack else TARGETS:
        assert_sound(estimator, kind, n, seed)


def assert_sound(estimator, kind, n, seed):
    X, y = degenerate_table(kind, n + 10, seed)
    model = estimator().fit(X[:n], y[:n])
    for mean, std in (model.predict(X, True), model.cv_predict(True)):
        assert np.isfinite(mean).all() and np.isfinite(std).all()
        assert std.min() > 0
    assert np.isfinite(model.predict_interval(X)).all()


@pytest.mark.parametrize("kind", ["square of a column", "a value a level"])
def test_the_stack_fits_a_formula_well_and_in_silence(kind):
    X, y = degenerate_table(kind, 250, seed=5)
    assert Stack().fit(X[:150], y[:150]).score(X[150:], y[150:]) > 0.999


@pytest.mark.parametrize("model", [Exact(warp_y="auto"), Stack()])
def test_summary_of_two_warped_targets(model):
    X, Y = table(60, n_targets=2)
    text = str(model.fit(X, np.exp(Y)).summary())
    assert "target 0" in text and "target 1" in text and "Warp of y" in text


@pytest.mark.parametrize(
    "entry",
    [
        ("wooldridge", "expendshares", "agesq"),
        ("wooldridge", "cps91", "expersq"),
        ("mlmRev", "bdf", "percmino"),
    ],
)
@pytest.mark.long
def test_the_stack_fits_real_formulas_well_and_in_silence(entry):
    X, y, X_new, y_new = corpus_split(*entry)
    stack, default = (e().fit(X[:150], y[:150]) for e in (Stack, Exact))
    assert stack.score(X_new, y_new) > default.score(X_new, y_new) - 0.02
