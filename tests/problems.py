"""Problems and checks that several test files share."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from ndrt_cli import StopReason
from ndrt_cli.api.algorithm_options import NAMES
from ndrt_cli.experiments.analysis.adaptive import next_counts
from ndrt_cli.experiments.analysis.logistic import Logistic
from ndrt_cli.experiments.config.instances import draw

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"

every_algorithm = pytest.mark.parametrize("algorithm", NAMES)
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the COSMIC and USGS files may not be redistributed"
)


def gaussian(m=60, n=150, k=5, trial=0, noise=0.0):
    return draw(m, n, k, seed=7, trial=trial, noise=noise)


def with_condition(m, n, condition, seed=0):
    rng = np.random.default_rng(seed)
    rank = min(m, n)
    U, V = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
    return U * np.geomspace(1, 1 / condition, rank) @ V.T


def peaks(m, n, width):
    """Overlapping bell curves: a coherent dictionary, like a spectral library."""
    return np.exp(-(((np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)) / width) ** 2))


def simulated_fits(trials, step, width, runs, seed, adaptive=False):
    """Fits to runs, each with its true 50% point. The rate falls from 73% to 27% in two widths."""
    rng, k = np.random.default_rng(seed), np.arange(100.0, 301, step)
    for middle in rng.uniform(180, 220, runs):
        rates = expit((middle - k) / width)
        counts, wins = np.zeros(k.size, int), np.zeros(k.size)
        while True:
            wanted = (
                next_counts(k, counts, wins, counts, trials) if adaptive else trials + 0 * counts
            )
            if (wanted == counts).all():
                break
            counts, wins = wanted, wins + rng.binomial(wanted - counts, rates)
        yield Logistic(k[counts > 0], wins[counts > 0], counts[counts > 0]), middle


def assert_contract(result, A, y, k):
    x = result.x
    assert x.dtype == np.float64 and x.shape == (A.shape[1],)
    assert np.isfinite(x).all() and x.min() >= 0 and np.count_nonzero(x) <= k
    assert list(result.support) == list(np.flatnonzero(x))
    size = np.hypot.reduce(np.append(y, 0.0))
    rounding = 1e-13 * (size + np.hypot.reduce(np.abs(A) @ x))
    assert result.residual_norm == pytest.approx(
        np.hypot.reduce(np.append(y - A @ x, 0.0)), rel=1e-9, abs=rounding
    )
    assert result.residual_norm <= size * (1 + 1e-12)
    assert isinstance(result.stop_reason, StopReason)
    troubles = ("max_iter", "time_limit", "cycle", "diverged", "no_data")
    assert result.converged == (result.stop_reason not in troubles)
