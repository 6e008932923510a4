"""The best fit of counts, against exhaustive search."""

import numpy as np
import pytest
from scipy.special import xlogy

from ndrt_cli import recover
from tests.exhaustive import supports
from tests.files.test_cases import CASES


def least_deviance(A, y, k, weights, background=False, **constraints):
    """By expectation maximisation on every support at once. It is never too low."""
    B = np.stack([A[:, S] for S in supports(A.shape[1], k, **constraints)])
    if background:
        B = np.concatenate([B, np.ones_like(B[..., :1])], axis=2)
    x = np.ones((len(B), B.shape[2], 1))
    sizes = np.maximum(B.mT @ weights[:, None], 1e-300)
    for _ in range(3000):
        x *= B.mT @ ((weights * y)[:, None] / np.maximum(B @ x, 1e-200)) / sizes
    means = np.maximum(B @ x, 1e-200)[..., 0]
    return (2 * (xlogy(y, y / means) - y + means) @ weights).min()


@pytest.mark.parametrize("seed", range(24))
def test_exact_proves_what_exhaustive_search_finds(seed):
    rng = np.random.default_rng(seed)
    A = rng.gamma(0.5, size=(14, 8)) * (rng.random((14, 8)) > 0.2 * (seed % 2))
    A[:, 0] += 0.01  # so that some support explains every count
    y = rng.poisson(A @ rng.gamma(0.5, 10 ** (seed % 3), 8)).astype(float)
    weights = rng.uniform(0.2, 3, 14) if seed % 3 == 0 else np.ones(14)
    constraints = [{}, {"keep": [3]}, {"exclude": [5]}, {"keep": [0], "exclude": [1]}][seed // 6]
    background = seed % 4 == 0
    k = 2 + seed % 2

    r = recover(
        A,
        y,
        k,
        algorithm="exact",
        loss="poisson",
        weights=weights,
        intercept=background,
        **constraints,
    )
    best = least_deviance(A, y, k, weights, background, **constraints)
    assert r.optimal and r.intercept >= 0 and r.lower_bound <= r.residual_norm
    assert best * (1 - 1e-2) - 1e-2 <= r.deviance <= best * (1 + 1e-5) + 1e-6


@pytest.mark.parametrize("k", [1, 2])
def test_auto_finds_the_best_where_least_squares_would_mislead(k):
    folder = CASES / "poisson-best"
    r = recover(np.load(folder / "A.npy"), np.load(folder / "y.npy"), k, loss="poisson")
    np.testing.assert_allclose(
        r.deviance, np.loadtxt(folder / f"best_deviance_k{k}.txt"), rtol=1e-5
    )


def test_a_background_is_a_rate_and_never_negative():
    A = np.random.default_rng(0).gamma(0.5, size=(60, 9))
    means = A[:, [2, 6]] @ [300.0, 500.0]
    above, below = (np.round(np.maximum(means + rate, 0)) for rate in (40, -40))
    assert recover(A, above, 2, loss="poisson", intercept=True).intercept == pytest.approx(
        40, abs=1
    )
    assert recover(A, below, 2, loss="poisson", intercept=True).intercept == 0


def test_the_rate_for_strays_takes_no_place_under_max_k():
    A = np.zeros((60, 3))
    A[:40, 0] = A[:20, 1] = A[50, 2] = 1.0
    y = A @ [50, 13, 1]
    with pytest.warns(UserWarning, match="reached max_k"):
        assert recover(A, y, loss="poisson", max_k=2).support.tolist() == [0, 2]
        assert recover(A, y, loss="poisson", max_k=2, robust=True).support.tolist() == [0, 1]
