"""The format of a run's folder, and reading one."""

import csv
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from ndrt_cli.common.atomic import csv_text
from ndrt_cli.common.errors import InputError
from ndrt_cli.common.labels import for_csv
from ndrt_cli.experiments.config import Config
from ndrt_cli.experiments.trials import Row

FORMAT_VERSION = 1
RECORD, TRIALS, SUMMARY = "run.json", "trials.csv", "summary.csv"

_TYPES = tuple(Row.__annotations__.values())


class Run(NamedTuple):
    config: Config
    provenance: list[dict[str, Any]]
    rows: list[Row]


def is_run(folder: Path) -> bool:
    return (folder / RECORD).is_file()


def find_runs(folder: Path) -> list[Path]:
    """The folder if it is a run, or else the runs directly in it."""
    found = [folder] if is_run(folder) else sorted(filter(is_run, folder.glob("*/")))
    if not found:
        cause = f"no {RECORD} in it or its folders" if folder.is_dir() else "no such folder"
        raise InputError(f"no run in {folder}: {cause}. `ndrt sweep` makes one")
    return found


def read_run(folder: Path) -> Run:
    """Read a run, finished or not, without changing it."""
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        if (version := record["format_version"]) != FORMAT_VERSION:
            raise InputError(f"{folder} has format {version}, which needs a newer ndrt")
        config, provenance = Config.model_validate(record["config"]), list(record["provenance"])
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, ValidationError) as error:
        raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from error
    return Run(config, provenance, _read_rows(folder / TRIALS, config))


def format_record(config: Config, provenance: list[dict[str, Any]]) -> str:
    record = {
        "format_version": FORMAT_VERSION,
        "config": config.model_dump(),
        "provenance": provenance,
    }
    return json.dumps(record, indent=2) + "\n"


def format_rows(rows: Iterable[Row]) -> str:
    return csv_text((for_csv(row.algorithm), *row[1:]) for row in rows)


def _read_rows(path: Path, config: Config) -> list[Row]:
    """Every complete line. What follows the last line break was cut short by a crash."""
    data = path.read_bytes() if path.exists() else b""
    lines = data[: data.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace").split("\n")
    labels = {for_csv(curve.label): curve.label for curve in config.algorithm}
    levels = set(config.k)
    rows: dict[tuple[str, int, int], Row] = {}
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            cells = next(csv.reader([line]))
            if tuple(cells) == Row._fields:
                continue
            cells[0] = labels[cells[0]]
            row = Row(*(kind(cell) for kind, cell in zip(_TYPES, cells, strict=True)))
            if row.k not in levels or row.success not in (0, 1):
                raise ValueError
        except (ValueError, KeyError, csv.Error) as error:
            raise InputError(
                f"{path}, line {number}, is not a row of this run; "
                "delete the line, and the sweep will run its trial again"
            ) from error
        rows[row.key] = row
    return list(rows.values())
