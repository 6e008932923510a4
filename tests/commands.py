"""Drive the command line, in this process or as a subprocess."""

import csv
import gc
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import chdir, contextmanager, nullcontext, suppress
from pathlib import Path
from unittest.mock import patch

import psutil
import pytest

from ndrt_cli.__main__ import main
from ndrt_cli.experiments.execution import backends

needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="GNU Octave is not installed")

SMALL_SWEEP = """
name = "small"
m = 30
n = 80
k = [3, 12, 25]
trials = 3

[[algorithm]]
name = "ndrtp"

[[algorithm]]
name = "nnomp"
"""


class Shell:
    """Runs commands in one folder, and kills whatever they leave behind."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = os.environ | {"PYTHONUTF8": "1"}
        self._usual_environment = self.environment.copy()
        self._started = []

    def start(self, line, module="ndrt_cli", **options):
        process = subprocess.Popen(
            [sys.executable, "-m", module, *line.split()],
            env=self.environment,
            encoding="utf-8",
            start_new_session=True,
            **{"cwd": self.folder, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
        )
        self._started.append(process)
        return process

    def run(self, line, code=0, workers=False, **options):
        """Processes are started only for `workers`, and for options or an environment."""
        if options or self.environment != self._usual_environment:
            process = self.start(line, **options)
            out, err = process.communicate(timeout=180)
            status = process.returncode
        else:
            status, out, err = call_here(line.split(), self.folder, workers)
        assert status == code, err
        assert "Traceback" not in err, err
        return out, err

    def tables(self, line):
        """What `plot` prints, without the time that rendering its figures takes."""
        with patch("ndrt_cli.report.style.Drawing.save"):
            return self.run(f"plot {line}")[0]

    def refusal(self, line, **options):
        """The one line with which a command turns down bad input."""
        out, err = self.run(line, code=2, **options)
        assert not out and err.count("\n") == 1 and err.startswith("error: "), err
        return err

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")

    def on_start_up(self, code):
        """Run this code first in every Python process, workers included."""
        (self.folder / "site").mkdir()
        self.write("site/sitecustomize.py", code)
        self.environment["PYTHONPATH"] = str(self.folder / "site")

    def start_cluster(self, size):
        """A Dask scheduler and its workers on loopback, in a folder of their own."""
        from distributed import Client

        (home := self.folder / "cluster").mkdir()
        scheduler = self._start_dask("scheduler --port 0")
        workers = [self.start_worker() for _ in range(size)]
        wait_until(lambda: (home / "s").exists() and (home / "s").read_text().endswith("}"))
        address = json.loads((home / "s").read_text())["address"]
        with Client(address) as client:
            client.wait_for_workers(size, timeout=90)
        return address, scheduler, workers

    def start_worker(self, flags=""):
        return self._start_dask(f"worker --nthreads 1 --no-nanny {flags}")

    def _start_dask(self, line):
        local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file s"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return self.start(f"{line} {local}", "dask", cwd=self.folder / "cluster", **quiet)

    def close(self):
        for process in self._started:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


class _NoPool:
    """Stands in for a sweep's worker processes."""

    def __init__(self, jobs):
        pass

    def map_unordered(self, function, items):
        yield from map(function, items)

    def close(self):
        pass


def without_workers():
    return patch.object(backends, "Pool", _NoPool)


def call_here(arguments, folder, workers=False):
    """The exit code, stdout and stderr of a command, with all that its children print."""
    with (
        chdir(folder),
        patch.object(sys, "argv", ["ndrt", *arguments]),
        patch.object(sys, "path", sys.path.copy()),
        nullcontext() if workers else without_workers(),
        patch.object(gc, "freeze"),
        warnings.catch_warnings(),
        _captured("stdout", 1) as out,
        _captured("stderr", 2) as err,
    ):
        status = 0
        try:
            main()
        except SystemExit as ending:
            status = ending.code or 0
    return status, "".join(out), "".join(err)


@contextmanager
def _captured(name, descriptor):
    texts = []
    original = os.dup(descriptor)
    with tempfile.TemporaryFile("a+", 1, encoding="utf-8") as file, patch.object(sys, name, file):
        os.dup2(file.fileno(), descriptor)
        try:
            yield texts
        finally:
            os.dup2(original, descriptor)
            os.close(original)
            file.seek(0)
            texts.append(file.read())


def write_files(files):
    """Write each text to its path, which starts from the current folder."""
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")


def typed(source, name="solve"):
    """A function as a notebook's cell makes it."""
    namespace = {"__name__": "__main__"}
    exec(compile(source, f"<cell {random.random()}>", "exec"), namespace)
    return namespace[name]


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def outcomes(folder):
    """Everything in a run's rows but the times."""
    return [row | {"cpu_seconds": None} for row in rows_of(folder / "trials.csv")]


def wait_until(condition):
    deadline = time.monotonic() + 90  # only so that a broken test ends
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_until_gone(pids):
    wait_until(lambda: all(map(_is_gone, pids)))


def _is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for_rows(folder, count):
    path = folder / "trials.csv"
    wait_until(lambda: path.exists() and path.read_bytes().count(b"\n") > count)
