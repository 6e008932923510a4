"""Summaries, Table 1 and the figures."""

import shutil
import tomllib

import pytest
from scipy.stats import binomtest

from ndrt_cli.experiments.config import resolve
from ndrt_cli.experiments.config_files import load_config, shipped_configs
from ndrt_cli.experiments.runs import Run
from ndrt_cli.experiments.summary import summarize, wilson_interval
from ndrt_cli.experiments.trials import Row
from ndrt_cli.report.curves import measured_curves
from ndrt_cli.report.figures import _cpu_time
from ndrt_cli.report.paper import published_levels
from tests.commands import SMALL_SWEEP, rows_of


def run_with(wins):
    """50 trials a level; a success takes two seconds and a failure a hundred."""
    config = resolve(tomllib.loads(SMALL_SWEEP) | {"k": list(wins), "trials": 50})
    rows = [
        Row("ndrtp", 30, 80, k, trial, int(trial < count), 0, 1, "", 2 if trial < count else 100)
        for k, count in wins.items()
        for trial in range(50)
    ]
    return Run(config, [], rows)


@pytest.mark.parametrize(("wins", "trials"), [(0, 50), (1, 3), (45, 50), (50, 50)])
def test_wilson_interval(wins, trials):
    expected = binomtest(wins, trials).proportion_ci(method="wilson")
    assert wilson_interval(wins, trials) == pytest.approx(expected)


def test_levels_are_the_largest_k_and_times_are_of_successes():
    run = run_with({1: 50, 2: 44, 3: 45, 4: 40, 5: 24, 6: 0})
    curve, absent = measured_curves(run)
    assert [curve.threshold(p) for p in (90, 80, 50)] == [(3, 1, 3), (4, 1, 4), (4, 4, 5)]
    assert absent.threshold(50) == (None, None, None)
    assert summarize(run.config, run.rows)[4].mean_cpu_seconds == 2
    k, log_seconds, *_ = _cpu_time(curve)
    assert list(k) == [1, 2, 3, 4] and list(log_seconds) == [1, 1, 1, 1]


@pytest.mark.parametrize(("name", "count"), [("noiseless", 6), ("stepsize", 1), ("noisy", 0)])
def test_the_paper_is_quoted_only_for_its_protocol(name, count):
    config = load_config(shipped_configs() / f"{name}.toml")
    assert sum(bool(published_levels(config, curve)) for curve in config.algorithm) == count


def test_odd_labels_and_an_algorithm_that_never_succeeds(shell):
    odd = "[[algorithm]]\nname = 'rht'\nmax_iter = 1\nlabel = '=a|b_$\\x{$,%'\n"
    shell.write("small.toml", SMALL_SWEEP + odd)
    shell.run("sweep --config small.toml")
    run = shell.folder / "results" / "small"
    shutil.copytree(run, run.with_name("empty"))
    (run.with_name("empty") / "trials.csv").unlink()
    out, _ = shell.run("plot")
    assert "NDRTP" in out and "partial: 0 of 27" in out
    for name in ("success.png", "success.pdf", "cpu_time.png", "cpu_time.pdf"):
        assert (run / name).stat().st_size > 5000 and (run.with_name("empty") / name).exists()
    last = rows_of(run / "thresholds.csv")[-1]
    assert (last["algorithm"], last["k_50"]) == ("'=a|b_$\\x{$,%", "")
    assert r"| =a\|b\_\$\\x{\$,% |" in (run / "thresholds.md").read_text()
    assert r"=a\textbar{}b\_\$\textbackslash{}x\{\$,\% &" in (run / "thresholds.tex").read_text()
    assert "0 new" in shell.run("sweep --config small.toml")[0]
