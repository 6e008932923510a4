"""The six algorithms against plain NumPy and SciPy versions with the same stopping rules."""

from statistics import geometric_mean

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from threadpoolctl import threadpool_limits

from ndrt_cli import StopReason, recover
from ndrt_cli.algorithms.loop import run
from ndrt_cli.algorithms.registry import ALGORITHMS, UNTIL_DONE
from ndrt_cli.api.arrays import as_matrix
from ndrt_cli.core.iterates import Iterate, SingleProblem
from ndrt_cli.core.problem import DEFAULT_TOL
from ndrt_cli.experiments.config.instances import draw
from tests import literal
from tests.benchmarks.common import row, table, timed

SPARSITIES = (60, 180, 280, 360)
TRIALS = 5


def cholesky_newton(A, eps):
    factor = cho_factor(A @ A.T + eps * np.eye(len(A)), lower=True, check_finite=False)
    return lambda r: A.T @ cho_solve(factor, r, check_finite=False)


def plain(name, A, problem):
    def iterates():
        options = {"newton": cholesky_newton} if name.startswith("ndrt") else {}
        for x, r in literal.SIX[name](A, problem.y, problem.k, **options):
            yield Iterate(x, r)
        return StopReason.COMPLETED

    return run(name, iterates(), problem, ALGORITHMS[name].max_iter or len(A), UNTIL_DONE).best.x


def compare(name, k):
    """Mean milliseconds of the plain and the shipped version, and how often their x agree."""
    seconds, agreed = np.zeros(2), 0
    for trial in range(TRIALS):
        A, y, _ = draw(600, 2000, k, seed=1, trial=trial)
        problem = SingleProblem(as_matrix(A, normalize=False), y, k, DEFAULT_TOL)
        x, slow = timed(plain, name, A, problem)
        result, fast = timed(recover, A, y, k, algorithm=name, normalize=False)
        seconds += slow, fast
        agreed += np.allclose(x, result.x, atol=1e-6)
    return *(1e3 * seconds / TRIALS), agreed


def main(names=tuple(literal.SIX)):
    headings = [f"k = {k}" for k in SPARSITIES]
    table("Plain ms / shipped ms", "Algorithm", *headings, "Ratio of sums", "Same x")
    ratios = []
    for name in names:
        recover(*draw(60, 200, 20, 1, 0)[:2], 20, algorithm=name)  # imports stay off the clock
        slow, fast, agreed = np.array([compare(name, k) for k in SPARSITIES]).T
        ratios.append(slow.sum() / fast.sum())
        cells = [f"{s:.0f} / {f:.1f} = {s / f:.1f}×" for s, f in zip(slow, fast, strict=True)]
        row(name, *cells, f"{ratios[-1]:.1f}×", f"{agreed.sum():.0f}/{TRIALS * len(SPARSITIES)}")
    print(f"\nGeometric mean of the ratios: {geometric_mean(ratios):.1f}×")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
