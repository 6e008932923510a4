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
    ("relative_error", "cpu_seconds", "oracle_error", "noise", "snr_db"), float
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

    @property
    def key(self) -> RowKey:
        """What identifies this solve within its run."""
        return self.algorithm, self.point, self.trial


def has_oracle(config: Config) -> bool:
    return bool({"noise", "snr_db"} & set(config.further_axes))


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
    for row in rows:
        values = row._asdict() | row.point._asdict() | config.axis_values(row.point)
        values |= {column: row.metrics.get(column, "") for column in config.metric_columns}
        lines.append([for_csv(v) if isinstance(v := values[name], str) else v for name in columns])
    return csv_text(lines)


def read_rows(path: Path, config: Config) -> list[Row]:
    """Every complete line. What follows the last line break was cut short by a crash."""
    data = path.read_bytes() if path.exists() else b""
    lines = data[: data.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace").split("\n")
    labels = {for_csv(entry.label): entry.label for entry in (*config.algorithm, *config.matrix)}
    algorithms = {algorithm.label for algorithm in config.algorithm}
    points = {c: c for c in config.points()}
    columns = columns_of(config)
    constant = next(iter(points))._asdict()
    rows: dict[tuple[str, GridPoint, int], Row] = {}
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            texts = next(csv.reader([line]))
            if tuple(texts[: len(_COLUMNS)]) == _COLUMNS:
                columns = texts
                continue
            values = constant | _parse(dict(zip(columns, texts, strict=True)), labels)
            values["point"] = points[GridPoint(*map(values.get, GridPoint._fields))]  # type: ignore[arg-type]
            measured = (column for column in config.metric_columns if values.get(column))
            values["metrics"] = {column: float(values[column]) for column in measured}
            row = Row(**{name: values[name] for name in Row._fields if name in values})
            if row.algorithm not in algorithms or row.success not in (0, 1):
                raise ValueError
        except (ValueError, KeyError, csv.Error) as error:
            raise InputError(
                f"{path}, line {number}, is not a row of this run; "
                "delete the line, and the sweep will run its trial again"
            ) from error
        if _NOT_FINITE.fullmatch(row.error):  # format 2 stored this failure as an error
            row = row._replace(error="", stop_reason=StopReason.DIVERGED.value)
        rows[row.key] = row
    return list(rows.values())


def _parse(texts: dict[str, str], labels: dict[str, str]) -> dict[str, Any]:
    values = {name: _NUMBERS.get(name, str)(text) for name, text in texts.items()}
    return values | {name: labels[texts[name]] for name in ("algorithm", "matrix") if name in texts}


def parse_trace(text: str) -> Array:
    """The numbers in one of a row's `TRACE_COLUMNS`."""
    return np.array(text.split(), dtype=np.float64)
