"""From rows to success rates and mean times."""

import math
from collections import defaultdict
from collections.abc import Iterable
from statistics import NormalDist, fmean
from typing import Any, NamedTuple

from ndrt_cli.common.atomic import csv_text
from ndrt_cli.common.labels import for_csv
from ndrt_cli.experiments.config import Cell, Config
from ndrt_cli.experiments.trials import Row

Z_95 = NormalDist().inv_cdf(0.975)


class Level(NamedTuple):
    """A line of summary.csv. `trials` leaves out the solves that raised an error."""

    algorithm: str
    cell: Cell
    trials: int
    success_rate: float
    wilson_low: float
    wilson_high: float
    mean_cpu_seconds: float  # over the successful trials
    cpu_seconds_stderr: float
    errors: int


def summarize(config: Config, rows: Iterable[Row]) -> list[Level]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.algorithm, row.cell].append(row)
    keys = ((curve.label, cell) for curve in config.algorithm for cell in config.cells())
    return [_level(*key, groups[key]) for key in keys if key in groups]


def format_summary(config: Config, rows: Iterable[Row]) -> str:
    """The columns of format 1, then one for each further axis."""
    sizes = [key for key in "mn" if len({getattr(cell, key) for cell in config.cells()}) > 1]
    lines: list[list[Any]] = [["algorithm", "k", *Level._fields[2:], *sizes, *config.new_axes]]
    for label, cell, *numbers in summarize(config, rows):
        axes = [*(getattr(cell, key) for key in sizes), *config.axis_values(cell).values()]
        place = [for_csv(value) if isinstance(value, str) else value for value in axes]
        lines.append([for_csv(label), cell.k, *map(_format_number, numbers), *place])
    return csv_text(lines)


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """The 95% score interval for a proportion."""
    if not trials:
        return math.nan, math.nan
    centre = successes + Z_95**2 / 2
    spread = Z_95 * math.sqrt(successes * (trials - successes) / trials + Z_95**2 / 4)
    low, high = ((centre + sign * spread) / (trials + Z_95**2) for sign in (-1, 1))
    return (low if successes else 0.0), (high if successes < trials else 1.0)


def _level(label: str, cell: Cell, rows: list[Row]) -> Level:
    trials = sum(not row.error for row in rows)
    times = [row.cpu_seconds for row in rows if row.success]
    wins = len(times)
    mean = fmean(times) if times else math.nan
    variance = math.fsum((t - mean) ** 2 for t in times) / (wins - 1) if wins > 1 else math.nan
    rate = wins / trials if trials else math.nan
    low, high = wilson_interval(wins, trials)
    stderr = math.sqrt(variance / max(wins, 1))
    return Level(label, cell, trials, rate, low, high, mean, stderr, len(rows) - trials)


def _format_number(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return "" if math.isnan(value) else f"{value:.6g}"
