"""The sampler against exact enumeration, and as `recover` offers it."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.special import xlogy

from ndrt_cli import recover
from ndrt_cli.api.arrays import as_matrix
from ndrt_cli.constraints.weights import Weights
from ndrt_cli.core.problem import Problem
from ndrt_cli.inference import sampling
from ndrt_cli.inference.posterior import summarise
from ndrt_cli.linalg.batch import MatrixBatch
from ndrt_cli.losses.poisson import Poisson
from tests.problems import gaussian

GRID = (np.arange(400) + 0.5) / 400 * 40
PRESENCE, MEANS = np.array([0.5, 0.2, 0.3, 0.4]), np.array([4.0, 6, 5, 3])


def enumerate_posterior(A, log_likelihood):
    """Every support of up to two columns, with its weights integrated over a grid."""
    masses, of_first = {}, np.zeros(GRID.size)
    for S in (list(S) for size in range(3) for S in combinations(range(4), size)):
        W = np.stack(np.meshgrid(*[GRID] * len(S), indexing="ij"), -1) if S else np.zeros((1, 0))
        prior = PRESENCE[S] / (1 - PRESENCE[S]) * np.exp(-W / MEANS[S]) / MEANS[S] * 0.1
        density = np.exp(log_likelihood(W @ A[:, S].T)) * prior.prod(axis=-1)
        masses[tuple(S)] = density.sum()
        of_first += density.reshape(GRID.size, -1).sum(axis=1) if 0 in S else 0
    total = sum(masses.values())
    probability = [sum(mass for S, mass in masses.items() if j in S) / total for j in range(4)]
    return probability, GRID[np.searchsorted(1 - probability[0] + of_first.cumsum() / total, 0.975)]


@pytest.mark.parametrize("loss", ["squares", "poisson"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_sampler_agrees_with_enumeration(monkeypatch, loss, seed):
    monkeypatch.setattr(sampling, "_FEWEST_STEPS", 250_000)
    rng = np.random.default_rng(seed)
    A = rng.random((6, 4))
    y = rng.poisson(A @ [3, 0, 2, 0]).astype(float)
    problem = Problem(MatrixBatch(as_matrix(A, False)), y[None])
    if loss == "poisson":
        weighted = replace(problem, weights=1 / (y[None] + 1))
        deviation, excess = 1.0, Poisson(np.ones(6, bool)).excess(problem, weighted)
        problem = Weights().change(weighted).problem
        exact = enumerate_posterior(A, lambda mean: (xlogy(y, mean) - mean).sum(axis=-1))
    else:
        deviation, excess = 2**0.5, None
        exact = enumerate_posterior(A, lambda mean: -((y - mean) ** 2).sum(axis=-1) / 4)
    prior = sampling.Prior(PRESENCE, MEANS, slots=2)
    found = summarise(*sampling.sample(problem, deviation, excess, prior, np.eye(4)[0] * 3), 4)
    assert found.probability == pytest.approx(exact[0], abs=0.015) and found.is_settled
    assert found.high[0] == pytest.approx(exact[1], abs=0.2)


def test_equal_columns_share_their_probability_and_are_named_as_rivals(shell):
    A, _, _ = gaussian(40, 12)
    A[:, 5] = A[:, 4]
    y = A[:, [1, 4]] @ [2, 3] + 0.01 * np.random.default_rng(0).standard_normal(40)
    result, again = (recover(A, y, 2, uncertainty=True, exclude=[0]) for _ in range(2))
    assert result.probability[[0, 1, 4, 5]] == pytest.approx([0, 1, 0.5, 0.5], abs=0.05)
    assert 1.9 < result.low[1] < 2 < result.high[1] < 2.1 and result.low[4] == 0
    np.testing.assert_array_equal(result.high, again.high)
    np.savez(shell.folder / "p", A=A, y=y)
    out, _ = shell.run("recover p.npz:A p.npz:y --uncertainty --plot fit.png")
    assert {line.split()[0] + line.split()[-1] for line in out.splitlines() if line} >= {"45", "54"}


def test_chains_that_disagree_are_warned_of(monkeypatch):
    monkeypatch.setattr(sampling, "_FEWEST_STEPS", 2)
    monkeypatch.setattr(sampling, "_STEPS_A_SLOT", 0)
    A, y, _ = gaussian(10, 40, 4, noise=1.0)
    with pytest.warns(UserWarning, match="not settled"):
        recover(A, y, 4, uncertainty=True)
