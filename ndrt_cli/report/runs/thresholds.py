"""Table 1: how hard a problem each algorithm solves 90%, 80% and 50% of the time."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from ndrt_cli.experiments.analysis.logistic import Crossing
from ndrt_cli.experiments.config.settings import AlgorithmConfig
from ndrt_cli.report.runs import paper
from ndrt_cli.report.runs.study import Place, Study, describe, shown_label
from ndrt_cli.report.runs.tables import ReportTable, format_p
from ndrt_cli.report.runs.transitions import Transition

PERCENTS = (90, 80, 50)

_FITTED = (
    "Each threshold is the {axis} at which a fitted logistic curve has that success rate, with its "
    "95% interval. < and > mark the ends of the grid."
)
_ON_GRID = (
    "On the grid: the {extreme} {axis} whose success rate is at least 90%, 80% and 50%, as in the "
    "paper."
)
_ADAPTIVE = (
    "Trials: the fewest and the most at one {axis} of an adaptive run. A threshold on the grid is "
    "shown as ? unless it and the next harder {axis} have had all their trials."
)
_ERRORS = "Errors: solves that raised an exception. They are left out of the success rates."
_POOR = "† The counts stray from a logistic curve, so trust the thresholds on the grid."
_PAPER = (
    f"Paper: {paper.CITATION}. p is the chance that a run like the paper's, drawn from our fitted "
    f"curve, gives a threshold as far out. Below {paper.SIGNIFICANCE}, the cell is not reproduced."
)
_ROUGH = (
    "p takes our curve as exact. With fewer trials than the paper's, the curve is rough and p "
    "comes out too small, so go by the intervals."
)
_UNDEFINED = math.nan


@dataclass(frozen=True)
class Thresholds:
    """Of one algorithm, at one place of the grid."""

    study: Study
    algorithm: AlgorithmConfig
    place: Place

    @property
    def transition(self) -> Transition:
        return self.study.transition(self.algorithm.label, self.place, self.study.along)

    @cached_property
    def fitted(self) -> dict[int, Crossing]:
        return {p: estimate for p in PERCENTS if (estimate := self.transition.estimate(p))}

    @cached_property
    def published(self) -> dict[int, int]:
        if self.study.along != "k":
            return {}
        place = {axis: values[0] for axis, values in self.study.axes.items()} | self.place
        return paper.published_thresholds(self.study.config, place, self.algorithm) or {}

    @property
    def fits_poorly(self) -> bool:
        return bool(self.fitted) and self.transition.fit.fits_poorly

    @property
    def errors(self) -> int:
        return self.study.errors(self.algorithm.label, self.place)

    def on_grid(self, percent: int, column: str = "success_rate") -> Any:
        """None if no value reaches the rate, and NaN if an adaptive run lacks trials there."""
        value = self.transition.on_grid(percent, column)
        run = self.study.run_of(self.algorithm)
        if value is None or not run.is_adaptive:
            return value
        points = (each._asdict() | run.config.axis_values(each) for each in run.config.points())
        grid = [point[self.study.along] for point in points if self.place.items() <= point.items()]
        is_defined = self.transition.is_measured_around(value, grid, run.config.trials)
        return value if is_defined else _UNDEFINED

    def p_value(self, percent: int) -> float | None:
        if not (self.published and self.fitted):
            return None
        return paper.p_value(self.transition.fit, percent, self.published[percent])


def all_thresholds(study: Study) -> list[Thresholds]:
    """Of each solver at each place."""
    return [
        Thresholds(study, algorithm, place)
        for place in study.places(study.along)
        for algorithm in study.algorithms
    ]


def thresholds_table(study: Study) -> ReportTable:
    """A row for each algorithm at each place. A column that no row needs is left out."""
    axis = study.along
    lines = all_thresholds(study)
    is_compared = any(line.published for line in lines)
    rows = [_cells(line) for line in lines]
    headings = [
        heading for heading in rows[0] if any(row[heading] for row in rows) or "%" in heading[:3]
    ]
    cells = [headings, *([row[heading] for heading in headings] for row in rows)]

    extreme = "smallest" if axis in ("m", "snr_db") else "largest"
    notes = [_FITTED.format(axis=axis), _ON_GRID.format(axis=axis, extreme=extreme)]
    optional = {
        _ADAPTIVE.format(axis=axis): "Trials" in headings,
        _ERRORS: "Errors" in headings,
        _POOR: any(line.fits_poorly for line in lines),
        _PAPER: is_compared,
        _ROUGH: is_compared and any(run.config.trials < paper.TRIALS for run in study.runs),
    }
    notes += [note for note, is_needed in optional.items() if is_needed]
    records = [_record(line, is_compared) for line in lines]
    return ReportTable("thresholds", cells, records, notes, _narrow(rows, headings))


def _narrow(rows: list[dict[str, str]], headings: list[str]) -> list[list[str]]:
    """Each place heads its rows, and the paper's values stand under ours."""
    columns = [heading for heading in headings if not heading.startswith(("Where", "Paper"))]
    shown = []
    for where, group in groupby(rows, key=lambda row: row["Where"]):
        if where:
            shown.append({"Algorithm": f"{where}:"})
        for row in group:
            shown.append(row)
            published = {f"{percent}%": row[f"Paper {percent}% (p)"] for percent in PERCENTS}
            if any(published.values()):
                shown.append({"Algorithm": "  paper (p)"} | published)
    return [columns, *([row.get(heading, "") for heading in columns] for row in shown)]


def _cells(line: Thresholds) -> dict[str, str]:
    """One row of the table, by heading."""
    summary = line.transition.summary
    values = summary[line.study.along]
    first = values.min()
    last = values.max()

    def spell(value: float) -> str:
        if not math.isfinite(value):
            return f">{last:g}" if value > 0 else f"<{first:g}"
        if line.study.along == "noise":
            return f"{value:.2g}"
        return f"{value:.1f}" if last < 100 else f"{value:.0f}"

    def spell_on_grid(value: float | None) -> str:
        if value is None or math.isnan(value):
            return "–" if value is None else "?"
        if value != line.transition.on_grid(0):
            return f"{value:g}"
        return f"≥{value:g}" if value == last else f"≤{value:g}"

    label = shown_label(line.algorithm)
    cells = {
        "Algorithm": f"{label} †" if line.fits_poorly else label,
        "Where": describe(line.place),
    }
    cells |= {f"{percent}%": "" for percent in PERCENTS}
    for percent, (value, low, high) in line.fitted.items():
        interval = "" if low == high else f" ({spell(low)}, {spell(high)})"
        cells[f"{percent}%"] = spell(value) + interval
    if not line.fitted:
        cells["90%"] = "no transition in the grid" if len(summary) else "no trials"
    cells["On the grid"] = " ".join(spell_on_grid(line.on_grid(percent)) for percent in PERCENTS)
    is_adaptive = line.study.run_of(line.algorithm).is_adaptive and len(summary)
    cells["Trials"] = f"{summary.trials.min()} to {summary.trials.max()}" if is_adaptive else ""
    cells["Errors"] = str(line.errors or "")
    for percent in PERCENTS:
        p = line.p_value(percent)
        verdict = "" if p is None else f" ({format_p(p)})"
        cells[f"Paper {percent}% (p)"] = f"{line.published.get(percent, '')}{verdict}"
    return cells


def _record(line: Thresholds, is_compared: bool) -> dict[str, Any]:
    """One row of the CSV file. On the grid, low and high follow the edges of the Wilson band."""
    record: dict[str, Any] = {"algorithm": line.algorithm.label}
    for axis in dict.fromkeys(("k", line.study.along)):  # the columns for k are always there
        is_along = axis == line.study.along
        for end, column in (("", "success_rate"), ("_low", "wilson_low"), ("_high", "wilson_high")):
            for p in PERCENTS:
                record[f"{axis}_{p}{end}"] = _number(line.on_grid(p, column) if is_along else None)
        if is_compared:
            record |= {f"paper_k_{p}": line.published.get(p) for p in PERCENTS}
        for p in PERCENTS:
            estimate = line.fitted.get(p) if is_along else None
            for end, value in zip(("", "_low", "_high"), estimate or [None] * 3, strict=True):
                record[f"fitted_{axis}_{p}{end}"] = _rounded(_number(value), axis)
    if is_compared:
        chances = {p: line.p_value(p) for p in PERCENTS}
        record |= {f"paper_p_{p}": value and float(f"{value:.3g}") for p, value in chances.items()}
    counts = {"trials": int(line.transition.summary.trials.sum()), "errors": line.errors}
    return record | line.place | counts


def _number(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _rounded(value: float | None, axis: str) -> float | None:
    if value is None:
        return None
    return float(f"{value:.3g}") if axis == "noise" else round(value, 2)
