"""Join shards, or runs of different parts of one grid, into one run."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

from ndrt_cli.common.errors import InputError
from ndrt_cli.experiments.config.changes import FIXED, LISTS
from ndrt_cli.experiments.config.resolving import with_defaults
from ndrt_cli.experiments.config.settings import Config
from ndrt_cli.experiments.storage.provenance import differences_in_timing
from ndrt_cli.experiments.storage.rows import TIMEOUT, Row, RowKey
from ndrt_cli.experiments.storage.runs import Run, is_run, read_run
from ndrt_cli.experiments.storage.store import Store, holding, is_whole, open_store


def merge(folders: list[Path], out: Path, warn: Callable[[str], None]) -> Run:
    """Write the union of these runs to `out`. A run that is there already is one of the parts."""
    merged = _joined({folder: read_run(folder) for folder in folders}, out)  # refuses early
    with holding(out, warn):
        if is_run(out):
            merged = _joined({out: read_run(out), Path("the others"): merged}, out)
        else:
            open_store(out, merged.config, ())  # which refuses to write over other files
        store = Store(out, merged)
        store.start([], keeps_errors=True)
        store.finish()
    if differences := differences_in_timing(merged.provenance):
        warn(f"the timings are mixed: they come from {' and '.join(differences)}")
    if len(versions := sorted({str(each.get("version")) for each in merged.provenance})) > 1:
        warn(f"the trials come from versions {' and '.join(versions)} of ndrt")
    return merged


def missing_solves(run: Run) -> list[RowKey]:
    """Those that the run's config asks for, and that it lacks or has with an error."""
    config = run.config
    whole = {row.key for row in run.rows if is_whole(row, config)}
    labels = [algorithm.label for algorithm in config.algorithm]
    return [
        key for key in product(labels, config.points(), range(config.trials)) if key not in whole
    ]


def _joined(runs: dict[Path, Run], out: Path) -> Run:
    """One run with each solve once. Of two rows for a solve, the more complete one is kept."""
    config = _joined_config({folder: run.config for folder, run in runs.items()}, out)
    rows: dict[RowKey, tuple[Row, Path]] = {}
    provenance: list[dict[str, Any]] = []
    for folder, run in runs.items():
        provenance += [machine for machine in run.provenance if machine not in provenance]
        for row in run.rows:
            earlier, home = rows.setdefault(row.key, (row, folder))
            if _has_outcome(row) and _has_outcome(earlier) and row.success != earlier.success:
                raise InputError(
                    f"{home} and {folder} disagree: {row.algorithm} succeeds in only one of them, "
                    f"at k = {row.point.k} in trial {row.trial}"
                )
            if _merit(row, config) > _merit(earlier, config):
                rows[row.key] = row, folder
    is_adaptive = all(run.is_adaptive for run in runs.values())
    return Run(config, provenance, [row for row, _ in rows.values()], is_adaptive)


def _has_outcome(row: Row) -> bool:
    return not row.error and row.stop_reason != TIMEOUT


def _merit(row: Row, config: Config) -> tuple[bool, bool]:
    return _has_outcome(row), is_whole(row, config)


def _joined_config(configs: dict[Path, Config], out: Path) -> Config:
    """The smallest config that holds them all. Whatever two both name must be the same in both."""
    seen: dict[str, tuple[Any, Path]] = {}
    for folder, config in configs.items():
        for what, value in _meanings(config).items():
            earlier, home = seen.setdefault(what, (value, folder))
            if value != earlier:
                values = f": {earlier!r} and {value!r}" if what in FIXED else ""
                raise InputError(f"{home} and {folder} disagree on {what}{values}")

    def union(key: str) -> list[Any]:
        values = (value for config in configs.values() for value in getattr(config, key) or ())
        return list({getattr(value, "label", value): value for value in values}.values())

    first, *others = configs.values()
    joined: dict[str, Any] = {key: sorted(union(key)) or None for key in LISTS}
    joined |= {key: union(key) or None for key in ("signal", "matrix", "algorithm", "metrics")}
    for key in ("signal_sha256", "metric_sha256"):
        hashes = (pair for each in configs.values() for pair in (getattr(each, key) or {}).items())
        joined[key] = dict(hashes) or None
    joined["trials"] = max(config.trials for config in configs.values())
    joined["trace"] = any(config.trace for config in configs.values())
    if any(other.name != first.name for other in others):
        joined["name"] = out.resolve().name
    return first.model_copy(update=joined)


def _meanings(config: Config) -> dict[str, Any]:
    """All that a config fixes, by the words in which a refusal would name it."""
    meanings = {key: getattr(config, key) for key in FIXED}
    meanings["whether k or k_over_m is given"] = bool(config.k)
    meanings["whether noise or snr_db is given"] = bool(config.snr_db)
    meanings |= {f"the matrix {kind.label}": kind for kind in config.matrix}
    for algorithm in config.algorithm:
        meanings[f"the options or the source of {algorithm.label}"] = with_defaults(algorithm)
    for column, name in config.metric_columns.items():
        meanings[f"the metric {column}"] = name, (config.metric_sha256 or {})[name]
    return meanings | {
        f"the source of {name}": v for name, v in (config.signal_sha256 or {}).items()
    }
