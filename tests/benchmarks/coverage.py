"""How often the 95% intervals of fitted levels hold the true level of a logistic curve."""

import numpy as np
from scipy.special import expit, logit

from ndrt_cli.report.logistic import Logistic
from tests.benchmarks.common import row, table

RATES, RUNS = (0.9, 0.8, 0.5), 1000


def coverage(trials, step, width, runs, seed):
    """For each rate. The curve falls from 73% to 27% over twice the `width`."""
    rng, k, covered = np.random.default_rng(seed), np.arange(100, 301, step), []
    for middle in rng.uniform(180, 220, runs):
        fit = Logistic(k, rng.binomial(trials, expit((middle - k) / width)), [trials] * k.size)
        _, low, high = np.transpose([fit.crossing(rate) for rate in RATES])
        truth = middle - width * logit(RATES)
        covered.append((low <= truth) & (truth <= high))
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    table(f"Coverage in {RUNS} runs", "Trials", "Step", "Width", *(f"{r:.0%}" for r in RATES))
    for design in ((50, 5, 6), (50, 10, 6), (10, 10, 8), (3, 10, 8), (20, 20, 2)):
        row(*design, *(f"{share:.1%}" for share in coverage(*design, RUNS, seed=1)))
