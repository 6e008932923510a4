"""Time and peak memory as problems and sweeps grow. Each case gets a fresh process."""

import resource
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE

import numpy as np
import psutil

from ndrt_cli import recover
from ndrt_cli.experiments.config.instances import draw
from ndrt_cli.linalg.vectors import relative_error
from tests.benchmarks.common import (
    RELEASE,
    command,
    in_fresh_processes,
    released,
    row,
    run,
    table,
    timed,
)
from tests.dictionaries import mixtures
from tests.operators import subsampled_dct

SOLVES = (
    ("dense", 600, 2000, 200),
    ("dense", 600, 20_000, 100),
    ("dense", 1897, 6325, 632),
    ("DCT", 32_768, 262_144, 2000),
)
SWEEP = "m = 600\nn = 2000\nk = {start = 30, stop = 390, step = 40}\n" + "".join(
    f"[[algorithm]]\nname = '{name}'\n"
    for name in ("rht", "rhtp", "nnomp", "nnsp", "ndrt", "ndrtp")
)


def solve(case):
    kind, m, n, k = case
    A, y, x = draw(m, n, k, 1, 0) if kind == "dense" else subsampled_dct(m, n, k)
    result, seconds = timed(recover, A, y, k, algorithm="ndrtp")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000  # Linux counts in kB
    return result.iterations, f"{relative_error(result.x, x):.0e}", f"{seconds:.2f}", f"{peak:.0f}"


def sweep(folder, trials):
    """Wall seconds, and the peak megabytes of the parent and of the largest worker."""
    Path(folder, "s.toml").write_text(SWEEP)
    line = f"-m ndrt_cli sweep --config s.toml --trials {trials} --out run-{trials}".split()
    began, parent, worker = time.perf_counter(), 0, 0
    process = psutil.Popen([sys.executable, *line], cwd=folder, stdout=PIPE, stderr=PIPE)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            parent = max(parent, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children())])
        time.sleep(0.25)
    assert process.returncode == 0, process.stderr.read()
    return f"{time.perf_counter() - began:.1f}", f"{parent / 1e6:.0f}", f"{worker / 1e6:.0f}"


def solves():
    table("NDRTP", "A", "k", "Iterations", "Relative error", "CPU s", "Peak MB")
    for case in SOLVES:
        (found,) = in_fresh_processes(solve, [case])
        row("{} {:,} × {:,}".format(*case), case[3], *found)


def sweeps():
    table("The six at k = 30 to 390 by 40", "Code", "Trials", "Wall s", "Parent MB", "Worker MB")
    with released() as old, tempfile.TemporaryDirectory() as new:
        for trials in (1, 10):
            row(RELEASE, trials, *sweep(old, trials))
            row("This", trials, *sweep(new, trials))


def pixels():
    table("ndrt recover, 3 of 500 columns, 100 bands", "Pixels", "y, MB", "Wall s", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "A"), A := np.random.default_rng(1).random((100, 500)))
        for rows in (100, 1000):
            with Path(folder, "y.npy").open("wb") as file:  # in parts: a child starts at our size
                header = {"descr": "<f4", "fortran_order": False, "shape": (rows, 1000, 100)}
                np.lib.format.write_array_header_1_0(file, header)
                for seed in range(rows):
                    file.write(mixtures(A, 1000, 3, 40, seed)[0].T.astype("<f4").tobytes())
            row(1000 * rows, 0.4 * rows, *command(folder, "A.npy", "y.npy", "--k=3"))


if __name__ == "__main__":
    run(solves, sweeps, pixels)
