"""Write a run's folder so that an interruption at any moment loses no finished row."""

import os
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ndrt_cli.common.atomic import prepare_folder, write_text
from ndrt_cli.common.errors import InputError, unknown
from ndrt_cli.experiments.config.changes import conflicts, variants_of, with_stored_labels
from ndrt_cli.experiments.config.settings import Config
from ndrt_cli.experiments.storage import runs
from ndrt_cli.experiments.storage.rows import TIMEOUT, Row, RowKey, format_rows
from ndrt_cli.experiments.storage.summary import format_summary


class Store:
    """A run that is open for writing. An earlier row with an error counts as still to do."""

    def __init__(self, folder: Path, run: runs.Run) -> None:
        self.folder = folder
        self.config = run.config
        self.provenance = run.provenance
        self.is_adaptive = run.is_adaptive
        self.by_key = {row.key: row for row in run.rows}
        self._tried: set[RowKey] = set()  # since the folder was opened

    @property
    def rows(self) -> list[Row]:
        return list(self.by_key.values())

    def is_done(self, key: RowKey) -> bool:
        row = self.by_key.get(key)
        if row is None or key in self._tried:
            return row is not None
        return is_whole(row, self.config)

    def start(self, machines: list[dict[str, Any]], keeps_errors: bool = False) -> None:
        """Record who is about to work, and clear away a cut-off row and those to be retried."""
        for machine in machines:
            if machine not in self.provenance:
                self.provenance.append(machine)
        if not keeps_errors:
            self.by_key = {key: row for key, row in self.by_key.items() if not row.error}
        if runs.is_run(self.folder):  # rows first: they suit the old record as well as the new
            self._rewrite_rows()
        self._write_record()
        if not (self.folder / runs.TRIALS).exists():
            self._rewrite_rows()

    def append(self, rows: list[Row]) -> None:
        """Add rows, which are on the disk when this returns."""
        with (self.folder / runs.TRIALS).open("ab") as file:
            file.write(format_rows(self.config, rows).encode())
            file.flush()
            os.fsync(file.fileno())
        self.by_key.update((row.key, row) for row in rows)
        self._tried.update(row.key for row in rows)

    def finish(self) -> None:
        """Put the rows in an order that does not depend on the workers, and summarise them."""
        self._rewrite_rows()
        write_text(self.folder / runs.SUMMARY, format_summary(self.config, self.rows))

    def _write_record(self) -> None:
        record = runs.format_record(self.config, self.provenance, self.is_adaptive)
        write_text(self.folder / runs.RECORD, record)

    def _rewrite_rows(self) -> None:
        rank = {algorithm.label: i for i, algorithm in enumerate(self.config.algorithm)}
        place = {point: i for i, point in enumerate(self.config.points())}
        rows = sorted(self.rows, key=lambda row: (place[row.point], row.trial, rank[row.algorithm]))
        write_text(self.folder / runs.TRIALS, format_rows(self.config, rows, with_header=True))


@contextmanager
def holding(folder: Path, warn: Callable[[str], None]) -> Iterator[None]:
    """Hold the folder against other sweeps. The system lets go of the lock if this one dies."""
    prepare_folder(folder)
    lock = FileLock(folder / ".lock")
    try:
        with warnings.catch_warnings(action="ignore"):  # of its own way around a missing flock
            lock.acquire(timeout=0)
    except Timeout as error:
        raise InputError(f"{folder} is in use by another sweep") from error
    except OSError as error:
        warn(f"{folder} cannot be locked ({error.strerror}); run no second sweep in it meanwhile")
    try:
        yield
    finally:
        lock.release()


def is_whole(row: Row, config: Config) -> bool:
    """Whether a row has no error, and lacks no trace or metric that the config has gained."""
    lacks_trace = config.trace and not row.trace_iterations
    lacks_metric = any(column not in row.metrics for column in config.metric_columns)
    return not row.error and (row.stop_reason == TIMEOUT or not (lacks_trace or lacks_metric))


def open_store(folder: Path, config: Config, rerun: Collection[str]) -> Store:
    """The run in a folder that is held, or a new one, to be continued under this config."""
    run = _resume(folder, config, rerun) if runs.is_run(folder) else _begin(folder, config)
    return Store(folder, run)


def _begin(folder: Path, config: Config) -> runs.Run:
    for name in (runs.TRIALS, runs.SUMMARY):
        if (folder / name).exists():
            raise InputError(f"{folder} holds a {name} but no {runs.RECORD}; choose another --out")
    return runs.Run(config, [], [])


def _resume(folder: Path, config: Config, rerun: Collection[str]) -> runs.Run:
    """The stored run under the new config, without the rows of the algorithms to `rerun`."""
    run = runs.read_run(folder)
    config = with_stored_labels(run.config, config)
    labels = [algorithm.label for algorithm in config.algorithm]
    replaced: set[str] = set()
    for name in rerun:
        if name in config.metric_columns:
            replaced |= {name, *labels}
        elif not variants_of(name, config.algorithm):
            raise InputError(unknown("label for --rerun", name, labels))
        replaced |= variants_of(name, [*run.config.algorithm, *config.algorithm])
    rows = [row for row in run.rows if row.algorithm not in replaced]
    afresh = replaced | set(labels) - {row.algorithm for row in rows if not row.error}
    if changes := list(conflicts(run.config, config, afresh)):
        raise InputError(
            f"{folder} was made by a different config: {'; '.join(changes)}. "
            "Choose another --out; a run can only gain solvers, grid points and trials"
        )
    grown = {
        "trials": max(config.trials, run.config.trials),
        "trace": config.trace or run.config.trace,
    }
    provenance = run.provenance if rows else []
    return runs.Run(config.model_copy(update=grown), provenance, rows, run.is_adaptive)
