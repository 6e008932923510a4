"""What the benchmarks share: a clock, tables, and a line about the machine."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

from ndrt_cli.experiments.storage.provenance import cpu_name
from ndrt_cli.runtime.kernels import always_compile
from tests.problems import DATA, ROOT

RELEASE = "d2b157f"


def timed(function, *args, **kwargs):
    """The function's value, and the CPU seconds that it took."""
    began = time.process_time()
    value = function(*args, **kwargs)
    return value, time.process_time() - began


def in_fresh_processes(function, tasks, jobs=1):
    with ProcessPoolExecutor(jobs, get_context("spawn"), threadpool_limits, (1,)) as pool:
        return list(pool.map(function, tasks))


def run(*parts, needs_data=False):
    """On one BLAS thread. Names on the command line pick some of the parts."""
    if needs_data and not DATA.is_dir():
        print("Skipped: this benchmark needs the data that docs/choosing.md lists.")
        return
    always_compile()
    with threadpool_limits(1):
        for part in parts:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()


@contextmanager
def released():
    """A folder with the first release's package, from git. Python imports it when run there."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "ndrt_cli"], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield Path(folder)


def command(folder, *arguments):
    """The wall seconds and peak megabytes of `ndrt recover`."""
    line = [sys.executable, "-m", "ndrt_cli", "recover", *arguments, "--out=x.npz"]
    began = time.perf_counter()
    child = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return round(time.perf_counter() - began, 2), round(usage.ru_maxrss / 1000)


def table(title, *header):
    print(f"\n{title} ({cpu_name()})\n")
    row(*header)
    row(*["---"] * len(header))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
