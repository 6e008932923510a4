"""How near the truth the fits come on measured mixtures, and on counts that A does not describe."""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from ndrt_cli import recover
from tests.benchmarks.common import row, run, table, timed
from tests.dictionaries import cohort, mixtures, usgs
from tests.problems import DATA

SETS = ("minerals", "rat", "blood", "samson", "raman")


def load(name, signals="y"):
    """A, y, the true shares of the groups, and the group of each column."""
    folder = DATA / "measured" / name
    A, Y, truth = (
        pd.read_csv(next(folder.glob(f"{f}.csv*")), index_col=0) for f in ("A", signals, "truth")
    )
    groups = pd.Series(A.columns, A.columns)
    if (folder / "groups.csv").exists():
        groups = pd.read_csv(folder / "groups.csv", index_col=0).group
    return A, Y, truth[Y.columns], groups[A.columns]


def shares(X, truth, groups):
    """Of the groups that the truth lists, and then of all others."""
    sums = pd.DataFrame(np.asarray(X), groups.index).groupby(groups).sum()
    sums = sums.reindex([*truth.index, *sums.index.difference(truth.index)], fill_value=0)
    return (sums / sums.sum()).to_numpy(), truth.reindex(sums.index, fill_value=0).to_numpy()


def error(found, true):
    return np.abs(found / found.sum(axis=0) - true / true.sum(axis=0)).sum(axis=0).mean() / 2


def plain_nnls(A, y):
    return nnls(A, y, maxiter=20_000)[0]


def huber_nnls(A, y):
    x = plain_nnls(A, y)
    for _ in range(10):
        sizes = np.abs(y - A @ x)
        roots = np.minimum(1.345 * np.median(sizes) / 0.6745 / np.maximum(sizes, 1e-300), 1) ** 0.5
        x = plain_nnls(A * roots[:, None], y * roots)
    return x


def peers(A, Y):
    A, Y = np.asarray(A, float), np.asarray(Y, float)
    return [np.array([method(A, y) for y in Y.T]).T for method in (plain_nnls, huber_nnls)]


def measured():
    table(
        "Error, with k chosen",
        "Set",
        "NNLS",
        "Huber",
        "ndrt",
        "robust",
        "False groups",
        "k",
        "Time",
    )
    for name, signals, options in (
        *((s, "y", {}) for s in SETS),
        ("minerals", "y-unaligned", {"max_shift": 15}),
    ):
        A, Y, truth, groups = load(name, signals)
        plain, robust = (
            timed(recover, A, Y, robust=flag, jobs=1, **options) for flag in (False, True)
        )
        fits = [shares(X, truth, groups) for X in (*peers(A, Y), plain[0].x, robust[0].x)]
        false = (f"{((found > 0) & (true == 0)).sum(axis=0).mean():.1f}" for found, true in fits)
        ks = f"{plain[0].k.mean():.1f}, {robust[0].k.mean():.1f}"
        errors = (f"{error(*fit):.3f}" for fit in fits)
        row(f"{name}, {signals}", *errors, ", ".join(false), ks, f"{robust[1] / plain[1]:.1f}×")


def simulated():
    def report(name, A, Y, X, **options):
        plain, robust = (
            timed(recover, A, Y, robust=flag, jobs=1, **options) for flag in (False, True)
        )
        errors = (f"{error(found, X):.3f}" for found in (*peers(A, Y), plain[0].x, robust[0].x))
        ks = (f"{k.mean():.1f}" for k in ((X > 0).sum(axis=0), plain[0].k, robust[0].k))
        row(name, *errors, ", ".join(ks), f"{robust[1] / plain[1]:.1f}×")

    table(
        "Error, with k chosen",
        "Data",
        "NNLS",
        "Huber",
        "ndrt",
        "robust",
        "k: true, ndrt, robust",
        "Time",
    )
    rng = np.random.default_rng(1)
    for tissue in ("breast", "liver"):
        for mutations in (2000, 20000):
            A, Y, X = cohort(tissue, mutations)
            report(f"{tissue}, {mutations}", A, Y, X, loss="poisson")
            means = 0.8 * A @ X + 0.2 * rng.dirichlet(np.full(96, 0.5), 50).T
            Y = np.array([rng.multinomial(mutations, mean / mean.sum()) for mean in means.T]).T
            report(f"{tissue}, {mutations}, a fifth foreign", A, Y, X, loss="poisson")
    report("3 of 20 USGS spectra, 40 dB", A := usgs()[:, ::25], *mixtures(A, 300, 3, snr_db=40))


def intervals():
    """x and the ends of the intervals are divided by the sum of x, since the truth is in shares."""
    table("True shares within their 95% interval", "Set", "ndrt", "robust")
    for name in SETS:
        A, Y, truth, groups = load(name)
        held = []
        for robust in (False, True):
            found = recover(
                A,
                Y.iloc[:, :: 1 + Y.shape[1] // 40],
                groups=groups,
                uncertainty=True,
                robust=robust,
            ).groups
            true = (
                (truth / truth.sum())
                .reindex(found.names, fill_value=0)
                .to_numpy()[:, :: 1 + Y.shape[1] // 40]
            )
            low, high = (end / found.x.sum(axis=0) for end in (found.low, found.high))
            held.append(f"{((low <= true) & (true <= high))[true > 0].mean():.0%}")
        row(name, *held)


def false_alarms():
    table(
        "Findings on 400 signals that obey the model", "m", "Squares", "Counts near 1", "Near 100"
    )
    rng = np.random.default_rng(4)
    for m in (10, 20, 50, 100, 1000, 10_000):
        A = rng.random((m, 8))
        Y, X = mixtures(A, 400, 3, snr_db=30)
        results = [recover(A, Y, 3)]
        results += [recover(A, rng.poisson(rate * A @ X), 3, loss="poisson") for rate in (2, 200)]
        row(m, *(f"{np.mean([bool(words) for words in r.diagnostics]):.1%}" for r in results))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(measured, simulated, intervals, false_alarms, needs_data=True)
