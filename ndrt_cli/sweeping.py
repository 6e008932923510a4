"""Sweeps from Python: `sweep` and `load_run`."""

import io
import os
import sys
from collections.abc import Collection, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ndrt_cli.common.checks import check_count, check_flag
from ndrt_cli.common.errors import InputError, unknown, warn
from ndrt_cli.common.escaping import for_csv
from ndrt_cli.experiments.analysis.published import published_in_place_of
from ndrt_cli.experiments.config.loading import load_config
from ndrt_cli.experiments.config.settings import Config
from ndrt_cli.experiments.execution.sweep import Execution, describe_errors, run_sweep
from ndrt_cli.experiments.storage.answers import parse_vector, place_columns
from ndrt_cli.experiments.storage.rows import TRACE_COLUMNS, format_rows
from ndrt_cli.experiments.storage.runs import find_runs, read_run
from ndrt_cli.experiments.storage.summary import format_summary
from ndrt_cli.report.runs.figures import charts_of
from ndrt_cli.report.runs.study import Study
from ndrt_cli.report.runs.thresholds import thresholds_table

_TEXTS = ("stop_reason", "error", *TRACE_COLUMNS)  # of trials.csv


class StoredRun:
    """A sweep's outcomes. Its DataFrames have the columns of the CSV files by their names."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._run = read_run(folder)

    def __repr__(self) -> str:
        return f"<the run in {self._folder}, with {len(self._run.rows):,} solves>"

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each solve."""
        return _frame(
            format_rows(self._run.config, self._run.rows, with_header=True),
            self._run.config,
            _TEXTS,
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each solver at each point of the grid."""
        return _frame(format_summary(self._run.config, self._run.rows), self._run.config)

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """Where each solver's success rate falls to 90%, 80% and 50%."""
        return _frame(thresholds_table(self._study).csv(), self._run.config, ["departures"])

    @cached_property
    def answers(self) -> pd.DataFrame:
        """Under `save_x`, each solver's `x` and the `true_x`, for trial 0 of each point."""
        config = self._run.config
        if not config.save_x:
            raise InputError(f"{self._folder} has no answers; sweep it again with save_x = true")
        records = []
        for row in self._run.rows:
            if row.saved_vectors:
                x, true_x = (parse_vector(text, row.point.n) for text in row.saved_vectors)
                place = row.point._asdict() | config.axis_values(row.point)
                records.append(place | {"algorithm": row.algorithm, "x": x, "true_x": true_x})
        return pd.DataFrame(records, columns=[*place_columns(config), "x", "true_x"])

    def figure(self, name: str = "success") -> Figure:
        """Draw one of the figures that `ndrt plot` writes, by the name of its file."""
        charts = charts_of(self._study)
        stem, _, page = name.partition("-")
        drawings = list(charts[stem].draw()) if stem in charts else []
        if page not in ("", *map(str, range(2, len(drawings) + 1))) or not drawings:
            raise InputError(unknown("figure of this run", name, charts))
        return drawings[int(page or 1) - 1].rendered()

    @cached_property
    def _study(self) -> Study:
        return Study.of([self._run])


def sweep(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    trials: int | None = None,
    adaptive: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    *,
    rerun: str | Collection[str] = (),
    keep_trials: str | Collection[str] = (),
) -> StoredRun:
    """Measure success rates and CPU times on random problems, as `ndrt sweep` does.

    Args:
        config: The path of a TOML file, or a dict with its keys. In a dict, a function may stand
            wherever its name may.
        out: The run's folder, which is results/NAME by default. A run there is resumed.
        trials: At each point of the grid, in place of the config's.
        adaptive: Spend trials only where a success rate is in doubt.
        jobs: The worker processes. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.
        rerun: The labels of solvers whose stored trials are to be replaced, as after an edit.
            Those that the config no longer has are dropped.
        keep_trials: The labels of edited solvers whose stored trials are to be kept, provided
            that a few of them come out the same when they are solved again.

    Raises:
        ValueError: For a bad config, or one that differs from that of the run in `out`.
        RuntimeError: If the sweep cannot go on. Finished trials are saved.
    """
    how = Execution(
        say=partial(print, file=sys.stderr),
        warn=warn,
        out=None if out is None else Path(out),
        is_adaptive=check_flag("adaptive", adaptive),
        jobs=None if jobs is None else check_count("jobs", jobs),
        scheduler=scheduler,
        rerun=[rerun] if isinstance(rerun, str) else rerun,
        keep_trials=[keep_trials] if isinstance(keep_trials, str) else keep_trials,
    )
    given = config if isinstance(config, Mapping) else Path(config)
    report = run_sweep(*load_config(given, trials, warn), how)
    if errors := describe_errors(report):
        warn(errors)
    return StoredRun(report.folder)


def load_run(run: str | os.PathLike[str]) -> StoredRun:
    """The run in a folder, or the published one by a name such as "noiseless". No code is run."""
    folder, *others = find_runs(published_in_place_of(Path(run)) or Path(run))
    if others:
        raise InputError(f"{run} holds several runs; name one, such as {folder}")
    return StoredRun(folder)


def _frame(text: str, config: Config, texts: Collection[str] = ()) -> pd.DataFrame:
    """One of a run's CSV files, with its labels as they were given and its numbers exact.

    `texts` names the other columns that hold no numbers.
    """
    given = [*config.labels, *(kind.label for kind in config.matrix), *config.signal]
    labels = {for_csv(label): label for label in given}
    frame = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    for name, cells in frame.items():
        if name in ("algorithm", "matrix", "signal"):
            frame[name] = cells.map(labels)
        elif name in texts and (cells != "").any():
            frame[name] = cells.where(cells != "")
        elif cells.str.fullmatch(r"-?\d{1,18}").all():
            frame[name] = cells.astype("int64")
        else:
            frame[name] = [float(cell or "nan") for cell in cells]
    return frame
