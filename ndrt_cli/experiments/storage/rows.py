"""trials.csv: one line a solve."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ndrt_cli.common.atomic import csv_text
from ndrt_cli.common.errors import InputError
from ndrt_cli.common.escaping import for_csv
from ndrt_cli.core.result import StopReason
from ndrt_cli.experiments.config.settings import Config, GridPoint
from ndrt_cli.linalg.vectors import Array

TIMEOUT = "timeout"
TRACE_COLUMNS = ("trace_iterations", "trace_error", "trace_residual", "trace_seconds")

RowKey = tuple[str, GridPoint, int]  # an algorithm's label, a point of the grid and a trial

_OUTCOMES = ("success", "relative_error", "iterations", "stop_reason", "cpu_seconds", "error")
_COLUMNS = ("algorithm", "m", "n", "k", "trial", *_OUTCOMES)  # those of format 1
_NOT_FINITE = re.compile(r".* returned NaN or infinity, in \d+ entries")
_NUMBERS = dict.fromkeys(("m", "n", "k", "trial", "success", "iterations"), int) | dict.fromkeys(
    ("relative_error", "cpu_seconds", "oracle_error", "noise", "snr_db", "noise_std"), float
)


class Row(NamedTuple):
    """A line of trials.csv. With an `error`, it is neither a success nor a failed recovery."""

    algorithm: str
    point: GridPoint
    trial: int
    success: int = 0
    relative_error: float = math.nan
    iterations: int = 0
    stop_reason: str = "error"
    cpu_seconds: float = math.nan
    error: str = ""
    oracle_error: float = math.nan  # of the fit on the true support
    trace_iterations: str = ""
    trace_error: str = ""
    trace_residual: str = ""
    trace_seconds: str = ""
    metrics: Mapping[str, float] = {}  # by their columns
    saved_vectors: tuple[str, str] | None = None  # the answer and the true x, as in answers.csv

    @property
    def key(self) -> RowKey:
        """What identifies this solve within its run."""
        return self.algorithm, self.point, self.trial


def has_oracle(config: Config) -> bool:
    return bool({"noise", "snr_db", "noise_std"} & set(config.further_axes))


def describe_missing_oracle(config: Config, rows: Iterable[Row]) -> str | None:
    """A warning of the rows that lack `oracle_error` although their run has that column."""
    count = sum(math.isnan(row.oracle_error) for row in rows)
    if not (count and has_oracle(config)):
        return None
    return (
        f"{count:,} solves have no oracle_error, since they come from a run with a single level "
        "of noise. The figure of the error then lacks the fit on the true support"
    )


def columns_of(config: Config) -> list[str]:
    columns = [*_COLUMNS, *config.further_axes]
    if has_oracle(config):
        columns.append("oracle_error")
    if config.trace:
        columns += TRACE_COLUMNS
    return columns + list(config.metric_columns)


def format_rows(config: Config, rows: Iterable[Row], with_header: bool = False) -> str:
    """The rows as lines of trials.csv."""
    columns = columns_of(config)
    lines = [columns] if with_header else []
    return csv_text(lines + [cells_of(config, row, columns) for row in rows])


def cells_of(config: Config, row: Row, columns: list[str]) -> list[Any]:
    """What a row has in these columns, with its labels made safe for a spreadsheet."""
    values = row._asdict() | row.point._asdict() | config.axis_values(row.point)
    values |= {column: row.metrics.get(column, "") for column in config.metric_columns}
    cells = [values[name] for name in columns]
    return [for_csv(cell) if isinstance(cell, str) else cell for cell in cells]


def complete_lines(path: Path) -> list[str]:
    """A file's lines. What follows the last line break was cut short by a crash."""
    data = path.read_bytes() if path.exists() else b""
    return data[: data.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace").split("\n")


def read_rows(path: Path, config: Config) -> list[Row]:
    """The rows of a trials.csv. Of two for the same solve, the later one counts."""
    parse = RowParser(config)
    columns = columns_of(config)
    rows: dict[RowKey, Row] = {}
    for number, line in enumerate(complete_lines(path), start=1):
        if not line.strip():
            continue
        try:
            texts = next(csv.reader([line]))
            if tuple(texts[: len(_COLUMNS)]) == _COLUMNS:
                columns = texts
                continue
            row = parse(dict(zip(columns, texts, strict=True)))
        except (ValueError, KeyError, csv.Error) as error:
            raise InputError(
                f"{path}, line {number}, is not a row of this run; "
                "delete the line, and the sweep will run its trial again"
            ) from error
        if _NOT_FINITE.fullmatch(row.error):  # format 2 stored this failure as an error
            row = row._replace(error="", stop_reason=StopReason.DIVERGED.value)
        rows[row.key] = row
    return list(rows.values())


class RowParser:
    """Turns the cells of a line, by their columns, into a row of one config's run."""

    def __init__(self, config: Config) -> None:
        self._metrics = list(config.metric_columns)
        self._labels = {
            "algorithm": {for_csv(label): label for label in config.labels},
            "matrix": {for_csv(kind.label): kind.label for kind in config.matrix},
        }
        self._points = {point: point for point in config.points()}  # so that rows share them
        self._unvarying = next(iter(self._points))._asdict()  # which have no column

    def __call__(self, texts: dict[str, str]) -> Row:
        """Raises ValueError or KeyError if the line is damaged, or of another run."""
        values: dict[str, Any] = self._unvarying | {"metrics": {}}
        for column, text in texts.items():
            if column in self._metrics:
                if text:
                    values["metrics"][column] = float(text)
            elif column in self._labels:
                values[column] = self._labels[column][text]
            else:
                values[column] = _NUMBERS.get(column, str)(text)
        values["point"] = self._points[GridPoint._make(map(values.get, GridPoint._fields))]
        row = Row(**{name: values[name] for name in Row._fields if name in values})
        if row.success not in (0, 1):
            raise ValueError
        return row


def parse_trace(text: str) -> Array:
    """The numbers in one of a row's `TRACE_COLUMNS`."""
    return np.array(text.split(), dtype=np.float64)
