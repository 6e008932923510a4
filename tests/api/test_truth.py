"""The quick form of `make test-truth`, and single calls that an estimate once got wrong."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ndrt_cli import recover
from ndrt_cli.runtime import memory
from tests import truth
from tests.truth import bells, fit


@pytest.mark.slow
def test_a_chosen_k_is_never_much_worse_than_nnls():
    ratios = truth.ratios_to_nnls(0, 100, densities_if_wide=("one", "few"))  # the others take long
    assert max(ratios.values()) <= 1.5
    assert np.mean([ratio for cell, ratio in ratios.items() if cell[1] in ("one", "few")]) <= 0.7


@pytest.mark.parametrize("check", truth.CHECKS[1:], ids=lambda check: check.__name__)
def test_against_a_known_x(check):
    assert not list(check(0, 50))


@pytest.mark.xfail(strict=True, reason="a known limit, which the manual states")
def test_robust_keeps_sharp_columns_under_a_total_too():
    assert not list(truth.robust_keeps_sharp_columns_under_a_smooth_misfit(0, 50, [{"total": 1}]))


def test_a_square_matrix_with_an_empty_channel_keeps_its_columns():
    rng = np.random.default_rng(0)
    A = np.eye(10) + rng.gamma(0.3, 0.02, (10, 10))
    y = A[:, :9] @ rng.uniform(1000, 5000, 9)
    y[9] = 0
    np.testing.assert_allclose(fit(A, y).x, fit(A, y, 10).x)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_total_counts_as_a_row_and_max_k_is_honoured():
    A, x = np.array([[-27.0, -13, -19], [3, 6, 14]]), np.array([0.5, 0.3, 0.2])
    for max_k in (None, 3):
        np.testing.assert_allclose(recover(A, A @ x, total=1, max_k=max_k).x, x)
    wide = np.array([np.cos(angles := np.linspace(0, 1.5, 5)), np.sin(angles)])
    assert recover(wide, wide @ [0, 1, 1.001, 0, 0], max_k=4).residual_norm < 1e-9


def test_choosing_nothing_where_nnls_explains_y_is_warned_of():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="x = 0 was chosen"):
        recover(rng.standard_normal((20, 80)), rng.standard_normal(20), algorithm="swap")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_fit_that_is_one_of_many_is_ambiguous(form):
    tracers = np.array([[-26.0, -12, -20, -15], [4, 5, 13, 10]])
    assert fit(form(tracers), tracers.mean(axis=1), 4, total=1).diagnostics == ("ambiguous",)
    A = np.random.default_rng(0).random((30, 4))
    blended = form(np.column_stack([A, A[:, 0] + A[:, 1]]))
    assert fit(blended, A @ [1, 2, 0, 1], 3).diagnostics == ("ambiguous",)
    assert fit(blended, A @ [1, 2, 0, 1], 3, exclude=[4]).diagnostics == ()
    assert fit(blended, A @ [1, 0, 2, 1], 3).diagnostics == ()


def test_the_command_says_that_a_chosen_k_is_an_estimate(shell):
    shell.run("generate --m 40 --n 12 --k 3 --noise 0.01")
    out, _ = shell.run("recover A.npy y.npy")
    assert "no x with k = 3 fits y more closely" in out and "chosen as an estimate" in out
    assert json.loads(shell.run("recover A.npy y.npy --json")[0])["k"] == 3


def test_a_narrow_peak_is_no_outlier_beside_a_spike_that_is():
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.random((100, 3)), 50 * np.eye(100)[40]])
    y = rng.normal(A @ [1, 0, 1, 1], 0.01)
    y[7] = 1e6
    np.testing.assert_allclose(fit(A, y, robust=True).x, [1, 0, 1, 1], atol=0.02)


def test_counts_find_a_shift_that_is_wider_than_their_peaks():
    A = np.zeros((120, 3))
    for j, centre in enumerate((20, 60, 100)):
        A[centre - 2 : centre + 3, j] = [1, 4, 6, 4, 1]
    y = np.random.default_rng(0).poisson(np.roll(A @ [50, 0, 30.0], 6))
    np.testing.assert_allclose(fit(A, y, 2, loss="poisson", max_shift=8).x, [50, 0, 30], atol=5)


def test_a_shift_with_k_chosen_among_many_columns_and_none_in_a_tie():
    rng = np.random.default_rng(3)
    centres = rng.uniform(6, 54, (3, 1, 200))
    A = np.exp(-0.5 * ((np.arange(60)[:, None] - centres) / 2) ** 2).sum(axis=0)
    y = rng.normal(np.roll(A[:, :3].sum(axis=1), 2), 0.01)
    assert fit(A, y, max_shift=3).shift == pytest.approx(2, abs=0.05)
    assert fit(bells(100, 4), -np.ones(100), 2, max_shift=5).shift == 0


def test_one_float32_column_does_not_coarsen_the_others():
    rng = np.random.default_rng(0)
    t = np.arange(600.0)
    A = pd.DataFrame({"time": 1.7e9 + t, "a": rng.random(600), "b": np.float32(rng.random(600))})
    y = rng.normal(0.01 * t + A["a"].to_numpy(), 0.01)
    np.testing.assert_allclose(fit(A, y, 2, intercept=True).x, [0.01, 1, 0], atol=0.01)


def test_a_pooled_sparse_y_stays_sparse():
    rng = np.random.default_rng(0)
    A = sparse.random_array((2000, 10), density=0.005, rng=rng, format="csc")
    Y = A[:, rng.integers(10, size=2000)]
    tracemalloc.start()
    result = fit(A, Y, pool=True, max_k=2, sparse_x=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 2000 and (result.k == 1).all()


def test_sampling_refuses_a_sparse_a_that_cannot_be_written_out(monkeypatch):
    A = sparse.random_array((3000, 6000), density=2e-3, rng=0, format="csc")
    monkeypatch.setattr(memory, "memory_limit", lambda: 2 * 10**8)
    with pytest.raises(ValueError, match="memory"):
        fit(A, A[:, :3].sum(axis=1), 3, uncertainty=True)


def test_intervals_follow_small_noise_unless_a_column_has_a_rival():
    A = np.random.default_rng(0).random((60, 10))
    x = np.eye(10)[[1, 4, 6]].T @ [1, 0.5, 1e-6]
    result = fit(A, A @ x, uncertainty=True)
    assert result.probability[6] > 0.9
    np.testing.assert_allclose([result.low, result.high], [x, x], atol=1e-9)
    twice = fit(np.column_stack([A, A[:, 1]]), A @ x, 3, uncertainty=True)
    assert 0.2 < twice.probability[10] < 0.8


def test_pooling_under_exact_is_proved():
    rng = np.random.default_rng(0)
    A = rng.random((50, 20))
    result = fit(A, rng.normal(A[:, :3] @ rng.random((3, 30)), 0.1), pool=True, algorithm="exact")
    assert result.optimal.all() and "nnls" not in result.algorithm


def test_few_counts_are_not_worse_than_zero():
    rng = np.random.default_rng(0)
    A = rng.dirichlet(np.full(96, 0.1), 10).T
    result = fit(A, rng.poisson(A[:, :2] @ np.full((2, 100), 2.0)), 2, loss="poisson")
    assert not any("worse-than-zero" in words for words in result.diagnostics)


def test_skip_missing_takes_whole_complex_rows_and_minus_infinity():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 8)) + 1j * rng.standard_normal((30, 8))
    y = A[:, :2].sum(axis=1)
    A[3, 0], y[3] = complex(np.nan, 1), 50j
    np.testing.assert_allclose(fit(sparse.csr_array(A), y, 2, skip_missing=True).x[:2], 1)
    counts = np.append(np.round(50 * np.abs(A[4:-1, 0])), -np.inf)
    assert list(fit(np.abs(A[4:]), counts, 1, loss="poisson", skip_missing=True).support) == [0]


def test_a_sparse_x_of_a_named_series_goes_to_pandas():
    A = pd.DataFrame(np.random.default_rng(0).random((10, 3)), columns=list("abc"))
    table = fit(A, (A["a"] + A["b"]).rename("s1"), 2, sparse_x=True).to_pandas()
    assert table["s1"].tolist() == pytest.approx([1, 1, 0])
