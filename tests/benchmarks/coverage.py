"""How often the 95% intervals of fitted thresholds hold the true threshold of a logistic curve."""

import numpy as np
from scipy.special import logit

from tests.benchmarks.common import row, table
from tests.problems import simulated_fits

RATES, RUNS = (0.9, 0.8, 0.5), 1000


def coverage(trials, step, width, adaptive):
    """For each rate."""
    covered = []
    for fit, middle in simulated_fits(trials, step, width, RUNS, seed=1, adaptive=adaptive):
        _, low, high = np.transpose([fit.crossing(rate) for rate in RATES])
        truth = middle - width * logit(RATES)
        covered.append((low <= truth) & (truth <= high))
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    table(
        f"Coverage in {RUNS} runs",
        "Trials",
        "Step",
        "Width",
        "Adaptive",
        *(f"{r:.0%}" for r in RATES),
    )
    for design in ((50, 5, 6), (50, 10, 6), (10, 10, 8), (3, 10, 8), (20, 20, 2)):
        for adaptive in (False, True):
            row(*design, adaptive, *(f"{share:.1%}" for share in coverage(*design, adaptive)))
