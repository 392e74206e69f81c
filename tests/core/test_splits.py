import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import (
    RULES,
    central_differences,
    frozen,
    mean_loss,
    refits,
    table,
    trend_matrix,
    usual_kernel,
)
from scipy.spatial.distance import cdist
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    check_cv,
)

from sklearn_gpcv import CVGaussianProcessRegressor
from sklearn_gpcv._core import splits
from sklearn_gpcv._core.splits import Plan, draw_splits

X, Y = table(36, n_targets=2)
GROUPS = np.random.default_rng(0).integers(0, 12, len(X))
BUFFERED = [(np.flatnonzero(r > 0.7), [i]) for i, r in enumerate(cdist(X, X))]
SPLITTERS = {
    "loo": LeaveOneOut(),
    "integer": 4,
    "shuffled": KFold(5, shuffle=True, random_state=0),
    "groups": LeaveOneGroupOut(),
    "group folds": GroupKFold(3),
    "overlapping": RepeatedKFold(n_splits=3, n_repeats=2, random_state=0),
    "small training sets": ShuffleSplit(3, train_size=12, test_size=9, random_state=0),
    "time": TimeSeriesSplit(5, test_size=4, gap=2),
    "buffered": BUFFERED,
}


def check_against_refits(X, y, cv, rule="crps", trend=None, groups=None):
    kernel = usual_kernel()
    model = frozen(criterion=rule, cv=cv, trend=trend, alpha=0).fit(X, y, groups)
    rows, mean, variance = refits(
        kernel(X), y, check_cv(cv).split(X, y, groups), trend_matrix(trend, X)
    )
    loss, gradient = model.cv_loss(kernel.theta, True)
    assert_allclose(
        [loss, model.cv_loss_], mean_loss(rule, y[rows], mean, variance), 1e-8
    )
    expected = central_differences(model.cv_loss, kernel.theta, 1e-6)
    assert_allclose(gradient, expected, rtol=1e-5, atol=1e-7)
    if sorted(rows) == list(range(len(y))):
        found, std = model.cv_predict(return_std=True)
        assert_allclose(found[rows], mean, rtol=1e-8, atol=1e-10)
        assert_allclose(std[rows].reshape(len(y), -1)[:, -1] ** 2, variance, rtol=1e-8)
    else:
        with pytest.raises(ValueError, match="partition"):
            model.cv_predict()


@pytest.mark.parametrize("y", [Y[:, 0], Y], ids=["one target", "two targets"])
@pytest.mark.parametrize("trend", [None, "constant", "linear", "quadratic", np.cos])
@pytest.mark.parametrize("name", SPLITTERS)
@pytest.mark.parametrize("rule", RULES)
def test_every_scheme_equals_refits(rule, name, trend, y):
    groups = GROUPS if "group" in name else None
    check_against_refits(X, y, SPLITTERS[name], rule, trend, groups)


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("cv", [3, 60, TimeSeriesSplit(3, gap=5)])
def test_both_routes_agree_on_large_blocks(monkeypatch, cv, direct, trend):
    monkeypatch.setattr(splits, "_go_direct", lambda s, n: np.full(len(s), direct))
    check_against_refits(*table(260, n_targets=2), cv, trend=trend)


@pytest.mark.parametrize(
    ("cv", "direct"), [(10, 0), (400, 0), (2, 2), (TimeSeriesSplit(4), 4)]
)
def test_one_factorisation_where_that_is_cheaper(cv, direct):
    rows = np.zeros((2000, 1))
    assert len(Plan(draw_splits(cv, rows, rows, None), 2000).direct) == direct


def test_groups_alone_leave_one_group_out():
    expected = frozen(cv=LeaveOneGroupOut()).fit(X, Y, GROUPS)
    found = frozen().fit(X, Y, groups=[f"site {g}" for g in GROUPS])
    assert_allclose(found.cv_predict(True), expected.cv_predict(True))


def test_splits_are_drawn_once():
    class Counting(KFold):
        calls = 0

        def split(self, *args):
            Counting.calls += 1
            return super().split(*args)

    cv = Counting(4, shuffle=True)
    model = CVGaussianProcessRegressor(usual_kernel(), cv=cv).fit(X, Y)
    assert_allclose(model.cv_loss(model.kernel_.theta), model.cv_loss_)
    assert Counting.calls == 1


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        ([([0, 1], [1, 2])], "uses a row twice"),
        ([([], [1, 2])], "no training rows"),
        ([([0, 1], [99])], "row numbers below 36"),
        ([([0.5], [1])], "row numbers below 36"),
        ([], "no split"),
        (100, "greater than the number of samples"),
    ],
)
def test_bad_splits(cv, message):
    with pytest.raises(ValueError, match=message):
        frozen(cv=cv).fit(X, Y)
