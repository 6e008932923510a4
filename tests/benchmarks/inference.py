"""Choosing k, fitting counts, pooling, and the calibration of the sampler."""

import warnings
from itertools import product

import numpy as np

from ndrt_cli import recover
from ndrt_cli.experiments.config.instances import draw
from ndrt_cli.linalg.vectors import relative_error
from tests.benchmarks.common import row, run, table, timed
from tests.dictionaries import add_noise, cohort, mixtures, usgs

COHORTS = list(product(("breast", "liver"), (200, 2000, 20000)))


def chosen_k():
    table("k given, then chosen", "Problem", "Mean error or true supports", "Mean CPU ms")
    recover(A := usgs(), A[:, 0], 2)  # loading the compiled code stays off the clock
    for k, snr_db in ((50, None), (300, None), (100, 30)):
        found = np.zeros((20, 2, 2))
        for trial, (side, given) in product(range(20), enumerate((k, None))):
            A, y, x = draw(600, 2000, k, seed=1, trial=trial)
            result, seconds = timed(
                recover, A, add_noise(y, snr_db, np.random.default_rng(trial)), given
            )
            found[trial, :, side] = relative_error(result.x, x), 1e3 * seconds
        row(f"600 × 2000, k = {k}, {snr_db} dB", *(f"{a:.3g}, {b:.3g}" for a, b in found.mean(0)))
    Y, X = mixtures(A := usgs(), 300, 3, snr_db=50)
    found = [timed(recover, A, Y, k, jobs=1) for k in (3, None)]
    right = (f"{((result.x > 0) == (X > 0)).all(axis=0).mean():.1%}" for result, _ in found)
    row("USGS, 3 of 498, 50 dB", ", ".join(right), ", ".join(f"{s / 0.3:.3g}" for _, s in found))


def time_of_choosing():
    header = "Signals", "CPU ms, k given", "k chosen", "Their ratio", "L1 error, k chosen"
    table("The cost of leaving k out", *header)
    points = np.linspace(0, 1, 80)
    blur = np.exp(-0.5 * ((np.linspace(0, 1, 20)[:, None] - points) / 0.05) ** 2)
    gaussian = np.random.default_rng(0).standard_normal((200, 600))
    for name, A, count, k, snr_db in (
        ("3 of 498 USGS spectra, 40 dB", usgs(), 100, 3, 40),
        ("5 of them, 50 dB", usgs(), 60, 5, 50),
        ("20 blurred points, 400 × 6,400, 30 dB", np.kron(blur, blur), 24, 20, 30),
        ("30 of 600 Gaussian columns, 200 rows, 30 dB", gaussian, 20, 30, 30),
    ):
        Y, X = mixtures(A, count, k, snr_db=snr_db)
        recover(A, Y[:, 0], k)
        given = timed(recover, A, Y, k, jobs=1)[1]
        found, chosen = timed(recover, A, Y, jobs=1)
        error = np.mean(np.abs(found.x - X).sum(axis=0) / X.sum(axis=0))
        ms = (f"{1e3 * seconds / count:.3g}" for seconds in (given, chosen))
        row(name, *ms, f"{chosen / given:.1f}", f"{error:.4f}")


def cohorts():
    table("Error, F1, CPU ms a sample", "Tissue", "Mutations", "Alone", "Pooled")
    for tissue, mutations in COHORTS:
        (A, Y, X), cells = cohort(tissue, mutations), []
        recover(A, Y[:, 0], loss="poisson")
        for pool in (False, True):
            result, seconds = timed(recover, A, Y, loss="poisson", pool=pool, jobs=1)
            error = np.abs(result.x / result.x.sum(axis=0) - X).sum(axis=0).mean() / 2
            both, each = (result.x * X > 0).sum(axis=0), (result.x > 0).sum(0) + (X > 0).sum(0)
            cells.append(
                f"{error:.4f}, {np.mean(2 * both / each):.2f}, {1e3 * seconds / len(Y.T):.0f}"
            )
        row(tissue, mutations, *cells)


def calibration():
    def report(problem, A, Y, X, *k, **options):
        result, seconds = timed(recover, A, Y, *k, uncertainty=True, jobs=1, **options)
        p, true = result.probability, X > 0
        held = ((result.low <= X) & (result.high >= X))[true]
        groups = true[p > 0.9], true[(p > 0.5) & (p <= 0.9)], true[(p > 0.1) & (p <= 0.5)], held
        row(
            problem,
            *(f"{g.sum()} of {g.size}" for g in groups),
            f"{1e3 * seconds / len(Y.T):.0f}",
        )

    table("True entries", "Problem", "Above 0.9", "0.5 to 0.9", "0.1 to 0.5", "In interval", "ms")
    for (tissue, mutations), pool in product(COHORTS, (False, True)):
        A, Y, X = cohort(tissue, mutations)
        name = f"{tissue}, {mutations}" + pool * ", pooled"
        report(name, A, Y, X * mutations, loss="poisson", pool=pool)
    for k in (5, None):
        report(f"USGS, 5 of 498, 40 dB, k = {k}", A := usgs(), *mixtures(A, 100, snr_db=40), k)


if __name__ == "__main__":
    warnings.simplefilter("always")
    run(chosen_k, time_of_choosing, cohorts, calibration, needs_data=True)
