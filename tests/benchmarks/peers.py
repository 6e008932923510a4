"""Our solvers beside scikit-learn's and SciPy's, in CPU time and in successes."""

import warnings
from functools import partial

import numpy as np
from scipy.optimize import nnls
from sklearn.linear_model import lars_path, orthogonal_mp

from ndrt_cli import recover
from ndrt_cli.experiments.config.instances import draw
from ndrt_cli.linalg.vectors import relative_error
from tests import literal
from tests.benchmarks.common import row, run, table, timed
from tests.benchmarks.plain import SPARSITIES, TRIALS
from tests.dictionaries import add_noise
from tests.operators import subsampled_dct


def ours(name, A, y, k):
    return recover(A, y, k, algorithm=name, normalize=name not in literal.SIX).x


def omp(A, y, k):
    return orthogonal_mp(A, y, n_nonzero_coefs=k)


def positive_lars(A, y, k):
    """The positive lasso path to its end, then least squares on the k largest entries."""
    x = lars_path(A, y, method="lasso", positive=True, max_iter=2000, return_path=False)[2]
    support = literal.top(x, k)
    return literal.embed(np.linalg.lstsq(A[:, support], y)[0], support, len(x))


METHODS = {name: partial(ours, name) for name in (*literal.SIX, "vamp", "auto")} | {
    "scikit-learn OMP": omp,
    "scikit-learn positive LARS-lasso": positive_lars,
    "scipy.optimize.nnls": lambda A, y, k: nnls(A, y, maxiter=20_000)[0],
}


def measure(names, k, trials, snr_db=None):
    """For each method, its mean milliseconds and its successes on the same instances."""
    totals = np.zeros((len(names), 2))
    for trial in range(trials):
        A, y, x = draw(600, 2000, k, seed=1, trial=trial)
        y = add_noise(y, snr_db, np.random.default_rng(trial))
        for total, name in zip(totals, names, strict=True):
            estimate, seconds = timed(METHODS[name], A, y, k)
            total += 1e3 * seconds / trials, relative_error(estimate, x) <= 1e-4
    return totals


def successes():
    found = np.array([measure(METHODS, k, TRIALS) for k in SPARSITIES])
    table("Mean ms, times NDRTP's, successes", "Method", *(f"k = {k}" for k in SPARSITIES))
    reference = found[:, list(METHODS).index("ndrtp"), 0]
    for name, by_sparsity in zip(METHODS, found.transpose(1, 0, 2), strict=True):
        pairs = zip(by_sparsity, reference, strict=True)
        row(
            name,
            *(f"{ms:.0f}, {ms / base:.2f}×, {wins:.0f}/{TRIALS}" for (ms, wins), base in pairs),
        )


def side_by_side():
    table("auto side by side, mean ms of 20", "Problem", "auto", "Other", "Its ms", "Other / auto")
    for other, k, snr_db in (
        ("scikit-learn OMP", 50, None),
        ("scikit-learn OMP", 100, None),
        ("scipy.optimize.nnls", 200, None),
        ("ndrtp", 50, 30),
    ):
        (mine, _), (theirs, _) = measure(("auto", other), k, 20, snr_db)
        problem = f"k = {k}, " + (f"{snr_db} dB" if snr_db else "noiseless")
        row(problem, f"{mine:.1f}", other, f"{theirs:.1f}", f"{theirs / mine:.2f}")


def beside_its_methods():
    """The rival is the quickest that succeeds as often as auto, or else the surest."""
    table("auto and its methods, mean ms of 12", "k", "auto", "Rival", "Its ms", "auto / rival")
    names = ("auto", "rhtp", "ndrtp", "vamp")
    for k in (50, 150, 250, 280, 300, 320, 350, 370):
        (mine, wins), *others = measure(names, k, 12)
        _, theirs, name = min(
            (-min(w, wins), ms, n) for (ms, w), n in zip(others, names[1:], strict=True)
        )
        row(k, f"{mine:.1f} ({wins:.0f})", name, f"{theirs:.1f}", f"{mine / theirs:.2f}")


def operator():
    A, y, x = subsampled_dct(2**17, 2**20, 8000)
    pair = timed(lambda: [A.rmatvec(A.matvec(x)).size for _ in range(30)])[1] / 30
    result, seconds = timed(recover, A, y, 8000)
    table("auto on a subsampled DCT", "Relative error", "CPU s", "In pairs of products")
    row(f"{relative_error(result.x, x):.0e}", f"{seconds:.2f}", f"{seconds / pair:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # scikit-learn warns when the residual reaches zero
    for method in METHODS.values():
        method(*draw(60, 200, 20, 1, 0)[:2], 20)  # imports stay off the clock
    run(successes, side_by_side, beside_its_methods, operator)
