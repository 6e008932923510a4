"""What each method recovers away from the paper's problem, and on real dictionaries."""

import numpy as np
from scipy.optimize import nnls

from ndrt_cli import recover
from ndrt_cli.experiments.config.instances import draw
from ndrt_cli.linalg.vectors import relative_error
from ndrt_cli.runtime.processes import core_count
from tests.benchmarks.common import in_fresh_processes, row, run, table
from tests.dictionaries import cosmic, exhaustive_residuals, mixtures, usgs

TRIALS = 50
ON_RANDOM = ("ndrtp", "auto")
ON_REAL = ("ndrtp", "nnomp", "nnls", "vamp", "swap", "auto")
CASES = (
    ("noise 1e-4", 350),
    ("noise 1e-4", 360),
    ("noise 1e-4", 370),
    ("noise 1e-4", 380),
    ("uniform amplitudes", 330),
    ("equal amplitudes", 260),
    ("0/1 matrix, 300 × 1000", 100),
)


def attempt(task):
    kind, k, trial = task
    rng = np.random.default_rng([1, trial])
    binary = kind.startswith("0/1")
    A, y, x = draw(*((300, 1000) if binary else (600, 2000)), k, 1, trial, noise=1e-4)
    if binary:
        A = (A > 0) * 1.0
    if kind.endswith("amplitudes"):
        x[x > 0] = rng.random(k) if kind.startswith("uniform") else 1.0
    if not kind.startswith("noise"):
        y = A @ x
    return [relative_error(recover(A, y, k, algorithm=name).x, x) <= 1e-4 for name in ON_RANDOM]


def random_problems():
    table(f"Successes of {TRIALS}", "Problem", "k", *ON_RANDOM)
    for kind, k in CASES:
        tasks = [(kind, k, trial) for trial in range(TRIALS)]
        row(kind, k, *np.sum(in_fresh_processes(attempt, tasks, core_count()), axis=0))


def real_dictionaries():
    def count(title, A, Y, k, is_good):
        row(title, *(is_good(recover(A, Y, k, algorithm=name)).sum() for name in ON_REAL))

    def as_good_as(residuals):
        return lambda result: result.residual_norm <= residuals * (1 + 1e-7)

    table("Real dictionaries", "Problem", *ON_REAL)
    for version, k in (("v2", 4), ("v3.4", 3)):
        A, Y = cosmic(version)
        title = f"COSMIC {version}, k = {k}: exhaustive optimum, of 21"
        count(title, A, Y, k, as_good_as(exhaustive_residuals(A, Y, k)))
    A = usgs()
    Y, X = mixtures(A, 30)
    count("USGS: exact support, of 30", A, Y, 5, lambda r: ((r.x > 0) == (X > 0)).all(axis=0))
    Y, X = mixtures(A, 30, snr_db=50)
    true_fits = np.array([nnls(A[:, x > 0], y)[1] for x, y in zip(X.T, Y.T, strict=True)])
    count("USGS at 50 dB: fit as good as the truth's, of 30", A, Y, 5, as_good_as(true_fits))


if __name__ == "__main__":
    run(real_dictionaries, random_problems, needs_data=True)
