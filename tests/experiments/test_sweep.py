"""Sweeps with real processes, and all that can go wrong with them."""

import errno
import fcntl
import json
import os
import resource
import signal
import socket
import sys
import tomllib
from unittest.mock import Mock, patch

import psutil
import pytest

from ndrt_cli.experiments.config.resolving import resolve
from ndrt_cli.experiments.execution import cluster
from tests.commands import SMALL_SWEEP, Shell, outcomes, rows_of, wait_for_rows, wait_until_gone

SWEEP = "sweep --config small.toml --out run --jobs 2"
LONG = " --trials 80"

ODD_WORKERS = """
import sys
if {"scheduler", "bare"} & set(sys.orig_argv):
    sys.modules["ndrt_cli"] = None
elif "older" in sys.orig_argv:
    import ndrt_cli
    ndrt_cli.__version__ = "0.0.1"
"""
BREAK_NNOMP = """
import dataclasses
from ndrt_cli.algorithms.registry import ALGORITHMS
def broken(problem, *, nnls="exact"):
    {}
ALGORITHMS["nnomp"] = dataclasses.replace(ALGORITHMS["nnomp"], iterates=broken)
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The outcomes of the long sweep, undisturbed and on one worker."""
    shell = Shell(tmp_path_factory.mktemp("reference"))
    shell.write("small.toml", SMALL_SWEEP)
    shell.run("sweep --config small.toml --jobs 1" + LONG)
    rows = outcomes(shell.folder / "results" / "small")
    assert len(rows) == 480 and {row["success"] for row in rows} == {"0", "1"}
    return rows


@pytest.fixture
def run(shell):
    shell.write("small.toml", SMALL_SWEEP)
    return shell.folder / "run"


def held_midway(shell, run, line=SWEEP + LONG):
    """A sweep that is suspended with rows still to come, so that no test races against its end."""
    sweep = shell.start(line)
    wait_for_rows(run, 10)
    sweep.send_signal(signal.SIGSTOP)
    assert len(rows_of(run / "trials.csv")) < 480
    return sweep, psutil.Process(sweep.pid).children()


@pytest.mark.slow
def test_extending_keeps_old_rows_and_workers_change_nothing(shell, run, expected):
    shell.run(SWEEP)
    before = rows_of(run / "trials.csv")
    assert "462 new" in shell.run(SWEEP + LONG, workers=True)[0]
    assert "0 new" in shell.run(SWEEP)[0]
    assert outcomes(run) == expected
    assert [row for row in rows_of(run / "trials.csv") if int(row["trial"]) < 3] == before
    assert {row["trials"] for row in rows_of(run / "summary.csv")} == {"80"}
    record = (run / "run.json").read_text()
    assert json.loads(record)["provenance"][0]["workers"] == 2 and "/" not in record


def test_another_config_is_refused(shell, run):
    shell.run(SWEEP)
    before = {path: path.read_bytes() for path in run.glob("[!.]*")}
    shell.write("small.toml", "seed = 5\n" + SMALL_SWEEP)
    assert "seed is 1 there and 5 here" in shell.refusal(SWEEP)
    assert before == {path: path.read_bytes() for path in run.glob("[!.]*")}
    (run / "run.json").unlink()
    assert "no run.json" in shell.refusal(SWEEP)


@pytest.mark.slow
def test_ctrl_c(shell, run, expected):
    sweep, children = held_midway(shell, run)
    os.killpg(sweep.pid, signal.SIGINT)
    sweep.send_signal(signal.SIGCONT)
    _, err = sweep.communicate(timeout=60)
    assert sweep.returncode == 130 and "same command to resume" in err and "Traceback" not in err
    wait_until_gone([child.pid for child in children])
    shell.run(SWEEP + LONG)
    assert outcomes(run) == expected


@pytest.mark.slow
def test_a_second_sweep_then_kill_9_and_half_a_row(shell, run, expected):
    sweep, children = held_midway(shell, run)
    assert "in use" in shell.refusal(SWEEP)
    sweep.kill()
    wait_until_gone([child.pid for child in children])
    with (run / "trials.csv").open("a") as file:
        file.write("ndrtp,30,80,3,79,0,0.5,1,cycle,0.1,")
    assert "partial" in shell.tables("run")
    shell.run(SWEEP + LONG)
    assert outcomes(run) == expected


@pytest.mark.slow
def test_a_dead_worker(shell, run, expected):
    sweep, children = held_midway(shell, run)
    next(child for child in children if "LokyProcess" in " ".join(child.cmdline())).kill()
    sweep.send_signal(signal.SIGCONT)
    sweep.communicate(timeout=120)
    assert sweep.returncode == 0 and outcomes(run) == expected


@pytest.mark.slow
def test_workers_that_keep_dying_end_the_sweep(shell, run):
    shell.on_start_up(BREAK_NNOMP.format("import os; os._exit(1)"))
    assert "3 times in a row" in shell.run(SWEEP.replace("2", "1"), code=1)[1]


@pytest.mark.slow
def test_a_full_disk(shell, run, expected):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    with patch.dict(shell.environment, PYTHONDONTWRITEBYTECODE="1"):
        assert "same command to resume" in shell.run(SWEEP + LONG, code=1, preexec_fn=limit)[1]
    shell.run(SWEEP + LONG)
    assert outcomes(run) == expected


@pytest.mark.slow
def test_an_exception_is_recorded_and_not_counted(shell, run):
    shell.on_start_up(BREAK_NNOMP.format("raise KeyError('boom')"))
    assert "nnomp at k = 3, trial 0: KeyError: 'boom'" in shell.run(SWEEP, code=1)[1]
    assert sum("boom" in row["error"] for row in rows_of(run / "trials.csv")) == 9
    last = rows_of(run / "summary.csv")[-1]
    assert (last["trials"], last["success_rate"], last["errors"]) == ("0", "", "3")
    del shell.environment["PYTHONPATH"]
    assert "9 errors left out" in shell.tables("run")
    assert "18 solves, 9 new" in shell.run(SWEEP)[0]


def test_a_damaged_row_is_located(shell, run):
    shell.run(SWEEP)
    path = run / "trials.csv"
    path.write_text(path.read_text().replace("nnomp,30", "nnomp,x", 1))
    assert "line 3" in shell.refusal(SWEEP)


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway(shell, run, expected):
    address, _, workers = shell.start_cluster(2)
    sweep = shell.start(f"sweep --config small.toml --out run --scheduler {address}" + LONG)
    wait_for_rows(run, 10)
    workers[0].kill()
    assert len(rows_of(run / "trials.csv")) < 480
    _, err = sweep.communicate(timeout=150)
    assert sweep.returncode == 0, err
    assert outcomes(run) == expected
    assert json.loads((run / "run.json").read_text())["provenance"][0]["backend"] == "dask"


@pytest.mark.slow
def test_a_scheduler_that_dies(shell, run):
    address, scheduler, _ = shell.start_cluster(1)
    sweep = shell.start(f"sweep --config small.toml --out run --scheduler {address} --trials 2000")
    wait_for_rows(run, 10)
    scheduler.kill()
    _, err = sweep.communicate(timeout=150)
    assert (
        sweep.returncode == 1
        and "was lost" in err
        and "to resume" in err
        and "Traceback" not in err
    )


@pytest.mark.slow
def test_workers_that_leave_and_workers_that_do_not_fit_are_named(shell, run):
    """The scheduler needs no ndrt. Each later worker joins once the sweep has begun."""
    shell.on_start_up(ODD_WORKERS)
    address, _, (worker,) = shell.start_cluster(1)
    line = f"sweep --config small.toml --out run --scheduler {address} --trials 600"
    sweep = shell.start(line)
    wait_for_rows(run, 10)
    worker.kill()
    while "the last worker has left" not in sweep.stderr.readline():
        assert sweep.poll() is None
    worker = shell.start_worker("--name older")
    err = sweep.communicate(timeout=150)[1]
    assert sweep.returncode == 1 and f"on {socket.gethostname()} has ndrt 0.0.1" in err
    assert "are saved" in err and "resume" not in err

    worker.kill()
    worker.wait()
    shell.start_worker("--name bare")
    shell.environment.pop("PYTHONPATH")
    assert "lacks ndrt" in shell.run(line, code=1)[1]


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_disk_without_locks(shell, run, code, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", Mock(side_effect=OSError(getattr(errno, code), "no locks")))
    assert "18 solves" in shell.run(SWEEP)[0]


def test_a_scheduler_that_does_not_answer(shell, run, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "_SCHEDULER_SECONDS", 0)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        line = f"sweep --config small.toml --scheduler 127.0.0.1:{deaf.getsockname()[1]}"
        assert "no Dask scheduler answers" in shell.refusal(line)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "'cluster' extra" in shell.refusal(line)


def test_a_scheduler_that_starts_late_is_waited_for(monkeypatch):
    client = Mock(side_effect=[OSError("timed out"), OSError("timed out"), Mock()])
    monkeypatch.setattr("distributed.Client", client)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    said = []
    cluster.Cluster(resolve(tomllib.loads(SMALL_SWEEP)), "127.0.0.1:1", said.append)
    assert client.call_count == 3
    assert said == ["waiting up to 120 s for a scheduler at 127.0.0.1:1"]


@pytest.mark.slow
def test_an_adaptive_run_is_part_of_the_full_one_however_it_is_run(shell, run):
    grid = SMALL_SWEEP.replace("[3, 12, 25]", "{start = 1, stop = 28}")
    shell.write("small.toml", grid.replace("trials = 3", "trials = 12"))
    shell.run(SWEEP + " --adaptive", workers=True)
    thin = outcomes(run)
    printed = shell.tables("run")
    assert "adaptive: " in printed and "partial" not in printed and "1 to 12" in printed

    lines = (run / "trials.csv").read_text().splitlines(keepends=True)
    (run / "trials.csv").write_text("".join(lines[::2]))
    assert "partial" in shell.tables("run")
    shell.run(SWEEP.replace("2", "1") + " --adaptive")
    assert outcomes(run) == thin

    shell.run(SWEEP)
    full = outcomes(run)
    assert len(thin) < 0.7 * len(full) == 0.7 * 672 and all(row in full for row in thin)
    assert "adaptive" not in shell.tables("run")
