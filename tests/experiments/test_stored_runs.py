"""Stored runs still open, and today's code still gives their outcomes."""

import json
import random
import shutil

import pytest

from ndrt_cli.experiments.config import differences
from ndrt_cli.experiments.config_files import load_config, shipped_configs
from ndrt_cli.experiments.runs import RECORD, read_run
from ndrt_cli.experiments.summary import format_summary, summarize
from ndrt_cli.experiments.trials import Task, run_task
from tests.commands import rows_of
from tests.problems import ROOT

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"  # never edit it: users hold such folders
PUBLISHED = sorted(p.parent for p in ROOT.glob(f"results/*/{RECORD}") if p.parent.name != "demo")


def test_format_1_plots_and_extends(shell):
    run = shutil.copytree(FORMAT_1, shell.folder / "run")
    record = json.loads((run / RECORD).read_text())
    record["provenance"][0]["cpu"] = "another CPU"
    (run / RECORD).write_text(json.dumps(record))
    assert "NDRTP" in shell.run("plot run")[0]
    out, err = shell.run("sweep --config run/config.toml --out run --trials 3")
    assert "18 solves, 6 new" in out and "timings are mixed" in err
    old = [row for row in rows_of(run / "trials.csv") if row["trial"] != "2"]
    assert old == rows_of(FORMAT_1 / "trials.csv")


def test_a_later_format_is_refused(shell):
    shell.write(RECORD, '{"format_version": 2}')
    assert "newer ndrt" in shell.refusal("plot .")


@pytest.mark.parametrize("folder", PUBLISHED, ids=lambda folder: folder.name)
def test_a_published_run_is_whole_and_current(folder):
    config, _, rows = read_run(folder)
    assert not list(differences(config, load_config(shipped_configs() / f"{folder.name}.toml")))
    assert len(rows) == config.solves and not any(row.error for row in rows)
    assert (folder / "summary.csv").read_text("utf-8") == format_summary(summarize(config, rows))


@pytest.mark.parametrize("folder", [FORMAT_1, *PUBLISHED], ids=lambda folder: folder.name)
def test_a_sample_replays_from_its_seeds(folder):
    """For each curve, a success and a failure where they lie closest together."""
    config, _, rows = read_run(folder)
    rates = {level[:2]: level.success_rate for level in summarize(config, rows)}
    random.Random(0).shuffle(rows)
    rows.sort(key=lambda row: -abs(rates[row.algorithm, row.k] - 0.5))
    sample = {(row.algorithm, row.success): row for row in rows}
    assert len(sample) >= len(config.algorithm)
    for row in sample.values():
        (again,) = run_task(config, Task(row.k, row.trial, (row.algorithm,)))
        assert (again.success, again.error) == (row.success, "")
        if row.algorithm in ("ndrtp", "ndrt", "rht", "rhtp"):  # these have no ties to break
            assert again.relative_error == pytest.approx(row.relative_error, rel=1e-3, abs=1e-8)
