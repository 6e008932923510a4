"""Many signals on one dictionary: time beside peers, and what is proved."""

import json
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from ndrt_cli import recover
from tests.benchmarks.common import RELEASE, command, released, row, run, table, timed
from tests.dictionaries import cosmic, mixtures, samson, usgs
from tests.problems import DATA

IN_RELEASE = """
import json, time, numpy as np, ndrt_cli
A, Y = np.load("A.npy"), np.load("Y.npy")
ndrt_cli.recover(A, Y[:, 0], 5)
began = time.process_time()
residuals = ndrt_cli.recover(A, Y, 5, jobs=1).residual_norm
print(json.dumps([list(residuals), time.process_time() - began]))
"""


def ours(A, Y, k, **options):
    recover(A, Y[:, :2], 2)  # loading the compiled code stays off the clock
    return timed(recover, A, Y, k, jobs=1, **options)


def scipy_loop(A, Y):
    A = np.ascontiguousarray(A)
    return np.array([nnls(A, y, maxiter=20_000)[0] for y in Y.T]).T


def spams_lasso(A, Y):
    import spams

    D, Y = np.asfortranarray(A / np.linalg.norm(A, axis=0)), np.asfortranarray(Y)
    X = spams.lasso(Y, D=D, lambda1=1e-8, pos=True, numThreads=1).toarray()
    return X / np.linalg.norm(A, axis=0)[:, None]


def release(A, Y):
    """The residuals and CPU seconds of the first release."""
    with released() as folder:
        np.save(Path(folder, "A"), A), np.save(Path(folder, "Y"), Y)
        return json.loads(subprocess.check_output([sys.executable, "-c", IN_RELEASE], cwd=folder))


def true_five(X, truth):
    return (np.take_along_axis(truth, np.argsort(-X, axis=0)[:5], axis=0) > 0).all(axis=0).mean()


def beside_peers():
    def report(work, found, seconds, peer, theirs, remark=""):
        times = (f"{1e3 * s / len(found.support):.3g}" for s in (seconds, theirs))
        row(work, f"{found.optimal.mean():.1%}", peer, *times, f"{theirs / seconds:.1f}", remark)

    table("CPU ms a signal", "Work", "Proved", "Peer", "auto", "Peer", "Ratio", "Fits")
    A = usgs()
    for count, snr_db, peer in (
        (5000, None, spams_lasso),
        (1000, None, scipy_loop),
        (1000, 50, spams_lasso),
        (1000, 50, scipy_loop),
    ):
        Y, truth = mixtures(A, count, snr_db=snr_db)
        (found, seconds), (X, theirs) = ours(A, Y, 5), timed(peer, A, Y)
        remark = f"true five: {true_five(found.x, truth):.1%} and {true_five(X, truth):.1%}"
        report(f"USGS, {snr_db} dB", found, seconds, peer.__name__, theirs, remark)
    Y, _ = mixtures(A, 300, snr_db=30)
    (found, seconds), (residuals, theirs) = ours(A, Y, 5), release(A, Y)
    ratios = found.residual_norm / residuals
    remark = f"as good: {np.mean(ratios <= 1 + 1e-7):.1%}, better: {np.mean(ratios < 1 - 1e-7):.1%}"
    report("USGS, 30 dB", found, seconds, RELEASE, theirs, remark)
    A, Y = samson()
    report("Samson, k = 3", *ours(A, Y, 3), "scipy_loop", timed(scipy_loop, A, Y)[1])
    A = np.random.default_rng(1).random((50, 5))
    Y, _ = mixtures(A, 250_000, 3, snr_db=30)
    found, seconds = ours(A, Y, 3)
    report("50 × 5, k = 3", found, seconds, "scipy_loop", timed(scipy_loop, A, Y)[1])
    fits = [[nnls(A[:, S], y)[1] for S in combinations(range(5), 3)] for y in Y.T[:1000]]
    np.testing.assert_allclose(found.residual_norm[:1000], np.min(fits, axis=1), rtol=1e-6)


def proofs():
    table("Proofs", "Work", "k", "Signals", "auto", "exact", "Its mean ms")
    spectra, tumours = usgs(), cosmic("v3.4")
    hard = ("USGS, 40 dB", 7, (spectra, mixtures(spectra, 40, 7, snr_db=40)[0]))
    for work, k, (A, Y) in (*(("COSMIC v3.4", k, tumours) for k in range(1, 13)), hard):
        quick, (found, seconds), count = (
            ours(A, Y, k)[0],
            ours(A, Y, k, algorithm="exact"),
            len(Y.T),
        )
        row(
            work, k, count, quick.optimal.sum(), found.optimal.sum(), f"{1e3 * seconds / count:.3g}"
        )


def cores():
    table("Wall s, the least of three", "Work", "One core", "Two", "Ratio", "Same x")
    A = usgs()
    for work, problem in (
        ("USGS, 50 dB", (A, mixtures(A, 1000, snr_db=50)[0], 5)),
        ("Samson", (*samson(), 3)),
    ):
        seconds, xs = {1: [], 2: []}, []
        for jobs in (1, 2) * 3:
            began = time.perf_counter()
            xs.append(recover(*problem, jobs=jobs).x)
            seconds[jobs].append(time.perf_counter() - began)
        one, two = map(min, seconds.values())
        row(work, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", np.array_equal(*xs[:2]))


def commands():
    table("ndrt recover, on all cores", "Work", "Wall s", "Peak MB")
    tumours = (DATA / "cosmic" / name for name in ("COSMIC_v3.4_SBS_GRCh37.txt", "Samples.txt"))
    scene = (DATA / "samson" / name for name in ("spectral_library_samson.mat:A", "samson_1.mat"))
    for work, arguments in (("21 tumours", (*tumours, "--k=5")), ("Samson", (*scene, "--k=3"))):
        with tempfile.TemporaryDirectory() as folder:
            row(work, *sorted(command(folder, *arguments) for _ in range(3))[1])


if __name__ == "__main__":
    run(commands, beside_peers, proofs, cores, needs_data=True)
