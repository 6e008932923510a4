"""Each constraint, and each pair of them, against trying every support."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ndrt_cli import recover
from ndrt_cli.api import options
from ndrt_cli.constraints.columns import Exclude
from ndrt_cli.constraints.total import Total
from tests.exhaustive import supports
from tests.problems import every_algorithm, gaussian

M, N, K = 14, 8, 3
OPTIONS = {
    "weights": np.random.default_rng(0).integers(0, 4, M) / 2,
    "skip_missing": True,
    "keep": [6],
    "exclude": [0, 3],
    "total": 2.5,
    "intercept": True,
}
CHOICES = [chosen for size in (1, 2, 6) for chosen in combinations(OPTIONS, size)]


def residual_on(B, y, total, constant):
    """Least squares with an exact sum and a free constant, or infinity if a weight is negative."""
    if total:
        y, B = y - total * B[:, -1], B[:, :-1] - B[:, -1:]
    design = np.column_stack([B, constant])
    w = np.linalg.lstsq(design, y)[0]
    is_feasible = (w[:-1] >= 0).all() and w[:-1].sum() <= (total or np.inf)
    return np.linalg.norm(y - design @ w) if is_feasible else np.inf


def best_by_trying(A, y, roots, total=None, intercept=False, keep=(), exclude=(), **_):
    A, y = np.nan_to_num(A) * roots[:, None], np.nan_to_num(y) * roots
    full = supports(N, K, keep, exclude)
    subsets = {
        part for S in full for size in range(bool(total), K + 1) for part in combinations(S, size)
    }
    return min(residual_on(A[:, list(S)], y, total, roots * intercept) for S in subsets)


@pytest.mark.parametrize("chosen", CHOICES, ids="+".join)
@pytest.mark.parametrize("seed", range(4))
def test_the_proved_fit_is_the_best(chosen, seed):
    rng, options = np.random.default_rng(seed), {name: OPTIONS[name] for name in chosen}
    A = rng.random((M, N))
    y = A @ (rng.random(N) * (rng.random(N) < 0.6)) + 0.2 * rng.standard_normal(M)
    roots = np.sqrt(options.get("weights", np.ones(M)))
    if "skip_missing" in chosen:
        A[2, 5], y[9], roots[[2, 9]] = np.nan, np.nan, 0
    result = recover(A, y, K, algorithm="exact", **options)
    x, best = result.x, best_by_trying(A, y, roots, **options)
    assert result.optimal and result.lower_bound <= best * (1 + 1e-12)
    assert result.residual_norm == pytest.approx(best, rel=1e-6)
    assert np.linalg.norm(roots * np.nan_to_num(y - A @ x - result.intercept)) == pytest.approx(
        best
    )
    assert x.min() >= 0 and len({*result.support, *options.get("keep", ())}) <= K
    assert not x[options.get("exclude", [])].any()
    assert x.sum() == pytest.approx(options.get("total", x.sum()), rel=1e-12)


@every_algorithm
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_every_algorithm_has_them(algorithm, form):
    A, y, x = gaussian(100, 60, 3)
    options = {"weights": 1 + np.arange(100) % 3, "exclude": [int(x.argmin())], "intercept": True}
    y = np.where(np.arange(100) == 4, np.nan, y - 7)
    result = recover(form(A), y, 3, algorithm=algorithm, skip_missing=True, **options)
    np.testing.assert_allclose([*result.x, result.intercept], [*x, -7], atol=1e-6)
    with_total = recover(form(A), A @ x, 3, algorithm=algorithm, total=x.sum())
    np.testing.assert_allclose(with_total.x, x, atol=1e-6)


@every_algorithm
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.slow
def test_columns_that_the_intercept_makes_dependent_are_not_scaled_up(algorithm, form, dtype):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        share, y = 50 + rng.random(30), rng.random(30)
        A = np.c_[share, 100 - share, np.full(30, 0.7), rng.random((30, 3))].astype(dtype)
        result = recover(form(A), y, 5, algorithm=algorithm, intercept=True, weights=rng.random(30))
        assert result.x.max() < 100 and result.x[2] == 0


def test_an_answer_of_ours_that_breaks_a_constraint_is_raised_as_our_fault(monkeypatch):
    monkeypatch.setattr(Total, "rescaled", lambda self, problem, found: found)
    with pytest.raises(RuntimeError, match=r"breaks a constraint.*fault in ndrt"):
        recover(np.eye(3), [1.0, 2.0, 3.0], 2, total=5)


def test_an_infeasible_answer_is_never_optimal():
    A = np.random.default_rng(0).random((20, 5))
    with pytest.warns(UserWarning, match="too dense"):
        assert not recover(A, A.sum(axis=1), 2, algorithm=lambda A, y, k: np.ones(5)).optimal
    assert recover(A, A.sum(axis=1), 5, algorithm=lambda A, y, k: np.ones(5)).optimal


def test_a_missing_entry_counts_only_in_a_column_that_is_used():
    A, y, _ = gaussian(20, 5, 2, noise=0.1)
    whole = recover(A, y, 2, exclude=[4])
    A[:10, 4] = np.nan
    np.testing.assert_allclose(recover(A, y, 2, exclude=[4], skip_missing=True).x, whole.x)
    with pytest.raises(ValueError, match=r"A\[0, 4\] is nan"):
        recover(A, y, 2, exclude=[0], intercept=True)


def test_a_frame_of_weights_is_paired_with_y_by_its_columns():
    rng = np.random.default_rng(0)
    A = pd.DataFrame(rng.random((20, 5)))
    Y, W = (pd.DataFrame(rng.random((20, 2)) ** 3, columns=["a", "b"]) for _ in range(2))
    swapped = recover(A, Y, 2, weights=W[["b", "a"]])
    np.testing.assert_allclose(swapped.x, recover(A, Y, 2, weights=W).x)


def test_max_k_is_warned_of_when_rows_are_missing():
    A, y, _ = gaussian(40, 100, 5)
    y[8:] = np.nan
    with pytest.warns(UserWarning, match="max_k = 6"):
        recover(A, y, skip_missing=True, keep=range(6))


def test_a_new_constraint_needs_only_its_registration(monkeypatch):
    class FirstColumns(Exclude):
        option = "first"

        @classmethod
        def of(cls, value, context):
            return cls(np.arange(value[0], context.n))

    monkeypatch.setattr(options, "CONSTRAINTS", [FirstColumns, *options.CONSTRAINTS])
    A, y, _ = gaussian(20, 9, 4, noise=0.1)
    expected = recover(A[:, :5], y, total=2, intercept=True).x
    np.testing.assert_allclose(recover(A, y, first=5, total=2, intercept=True).x[:5], expected)


def test_each_signal_has_its_own_rows_and_weights():
    A, y, _ = gaussian(20, 10, 3, noise=0.3)
    Y, W = np.column_stack([y, y, y, y * np.nan]), np.random.default_rng(0).random((20, 4))
    Y[3, 1] = np.nan
    for weights in (W, None):
        with pytest.warns(UserWarning, match="1 of 4 signals, no row is left"):
            result = recover(A, Y, 3, weights=weights, skip_missing=True)
        for j in range(3):
            rows = ~np.isnan(Y[:, j])
            alone = recover(A[rows], y[rows], 3, weights=None if weights is None else W[rows, j])
            np.testing.assert_allclose(result.x[:, j], alone.x)
        assert result.stop_reason[3] == "no_data" and not result.x[:, 3].any()


def test_labels_name_columns_and_come_back():
    A, y, x = gaussian(20, 4, 2)
    frame, signal = (
        pd.DataFrame(A, columns=["SBS1", "SBS5", "SBS13", "SBS40"]),
        pd.Series(y, name="s"),
    )
    found = recover(frame, signal, 3, keep="SBS5").to_pandas()
    assert found.name == "s" and found["SBS13"] == pytest.approx(x[2])
    with pytest.raises(ValueError, match="did you mean 'SBS40'"):
        recover(frame, signal, 2, exclude=["sbs40a"])


def test_an_image_keeps_its_shape():
    A = gaussian(12, 5).A
    X = np.eye(5)[np.arange(6).reshape(2, 3) % 5] * 2
    result = recover(A, (X @ A.T).astype(np.float32), 1)
    np.testing.assert_allclose(result.x, X, atol=1e-6)
    assert result.residual_norm.shape == (2, 3) and list(result.support[1][0]) == [3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -np.ones(60)}, "must not be negative"),
        ({"weights": np.ones(59)}, "weights needs the shape"),
        ({"keep": [1, 2, 3], "k": 2}, "more than k = 2"),
        ({"keep": [1], "exclude": [1]}, "both in keep and in exclude"),
        ({"keep": [150]}, "from 0 to 149"),
        ({"exclude": range(150)}, "leaves no column"),
        ({"total": 0}, "total must be"),
        ({"keep": [1], "algorithm": "ndrtp"}, "ndrtp does not support keep"),
        ({"k": None, "algorithm": "rht"}, "give k"),
        ({"pool": True}, "pool is for choosing k"),
        ({"max_k": 3}, "max_k is for choosing k"),
        ({"loss": "poison"}, "did you mean 'poisson'"),
        ({"loss": "poisson", "total": 1}, "total is not supported together"),
        ({"loss": "poisson"}, "needs A ≥ 0"),
        ({"time_limit": 1}, "auto has no option 'time_limit'"),
    ],
)
def test_nonsense_is_refused_by_name(options, message):
    A, y, _ = gaussian()
    with pytest.raises(ValueError, match=message):
        recover(A, y, **{"k": 5} | options)
