"""Many USGS mixtures in one call, beside a loop over scipy.optimize.nnls."""

import sys
import time

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from ndrt_cli import recover
from tests.benchmarks.common import row, table
from tests.dictionaries import mixtures, usgs
from tests.problems import DATA

METHODS = {
    "auto, all cores": lambda A, Y: recover(A, Y, 5).x,
    "scipy.optimize.nnls, one core": lambda A, Y: np.array([nnls(A, y)[0] for y in Y.T]).T,
}


def main():
    A = usgs()
    table("5 of 498 spectra", "Signals", "Method", "Wall s", "Mean nonzeros", "True five largest")
    for count, snr_db in ((10_000, None), (1_000, 50)):
        Y, truth = mixtures(A, count, snr_db=snr_db)
        for name, method in METHODS.items():
            began = time.perf_counter()
            X = method(A, Y)
            seconds = time.perf_counter() - began
            top = np.argsort(-X, axis=0)[:5]
            found = (np.take_along_axis(truth, top, axis=0) > 0).all(axis=0).mean()
            signals = f"{count:,}, " + (f"{snr_db} dB" if snr_db else "noiseless")
            row(signals, name, f"{seconds:.1f}", f"{(X > 0).sum() / count:.1f}", f"{found:.1%}")


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit("This benchmark needs the USGS library: see docs/choosing.md.")
    with threadpool_limits(1):
        main()
