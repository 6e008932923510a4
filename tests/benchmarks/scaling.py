"""Time and peak memory as problems and sweeps grow. Each case gets a fresh process."""

import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from ndrt_cli import recover
from ndrt_cli.common.workers import map_unordered
from ndrt_cli.experiments.instances import draw, relative_error
from tests.benchmarks.common import row, table, timed
from tests.operators import subsampled_dct

SOLVES = (
    ("dense", 600, 2000, 200),
    ("dense", 600, 20_000, 100),
    ("dense", 1897, 6325, 632),
    ("DCT", 32_768, 262_144, 2000),
)
SWEEP = "m = 600\nn = 2000\nk = [100, 250, 400]\n" + "".join(
    f"[[algorithm]]\nname = '{name}'\n"
    for name in ("rht", "rhtp", "nnomp", "nnsp", "ndrt", "ndrtp")
)


def solve(case):
    kind, m, n, k = case
    A, y, x = draw(m, n, k, 1, 0) if kind == "dense" else subsampled_dct(m, n, k)
    result, seconds = timed(recover, A, y, k, algorithm="ndrtp")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000  # Linux counts in kB
    return result.iterations, f"{relative_error(result.x, x):.0e}", f"{seconds:.2f}", f"{peak:.0f}"


def sweep(trials):
    """Wall seconds, and the peak megabytes of the parent and of the largest worker."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_text(SWEEP)
        command = [
            sys.executable,
            "-m",
            "ndrt_cli",
            "sweep",
            "--config=s.toml",
            f"--trials={trials}",
        ]
        began, parent, worker = time.perf_counter(), 0, 0
        process = psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                parent = max(parent, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children())])
            time.sleep(0.05)
        assert process.returncode == 0, process.stderr.read()
        return f"{time.perf_counter() - began:.1f}", f"{parent / 1e6:.0f}", f"{worker / 1e6:.0f}"


if __name__ == "__main__":
    table("NDRTP", "A", "k", "Iterations", "Relative error", "CPU s", "Peak MB")
    for case in SOLVES:
        (found,) = map_unordered(solve, [case], jobs=1)
        row("{} {:,} × {:,}".format(*case), case[3], *found)
    table("The six at k = 100, 250 and 400", "Trials", "Wall s", "Parent MB", "Worker MB")
    for trials in (5, 50):
        row(trials, *sweep(trials))
