"""Table 1: how hard a problem each algorithm solves 90%, 80% and 50% of the time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ndrt_cli.experiments.analysis.logistic import Crossing
from ndrt_cli.experiments.config.axes import LOGARITHMIC
from ndrt_cli.experiments.config.settings import AlgorithmConfig
from ndrt_cli.report.runs import paper
from ndrt_cli.report.runs.names import SolverName, footnotes_on
from ndrt_cli.report.runs.study import Place, Study, describe
from ndrt_cli.report.runs.tables import ReportTable, format_p, grid_of, under_their_places
from ndrt_cli.report.runs.transitions import Transition

PERCENTS = (90, 80, 50)

_FITTED = (
    "Each threshold is the {axis} at which a fitted logistic curve has that success rate, with its "
    "95% interval. < and > mark the ends of the grid."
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
        config = self.study.run_of(self.algorithm).config
        points = (point._asdict() for point in config.points())
        place = next((point for point in points if self.place.items() <= point.items()), None)
        return (place and paper.published_thresholds(config, place, self.algorithm)) or {}

    @property
    def is_flattered(self) -> bool:
        """Whether this is NNSP beside the paper's, but without the paper's gradient projection."""
        is_exact = self.algorithm.name == "nnsp" and self.algorithm.options.get("nnls") == "exact"
        return is_exact and bool(self.published)

    @property
    def name(self) -> SolverName:
        return self.study.names[self.algorithm.label]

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

    def spelt_on_grid(self, percent: int) -> str:
        """`on_grid` for a reader, with ≥ or ≤ if the grid ends there."""
        value = self.on_grid(percent)
        if value is None:
            return "–"
        if math.isnan(value):
            return "?"
        if value != self.transition.on_grid(0):
            return f"{value:g}"
        return f"≤{value:g}" if self.transition.scale.is_easier_when_larger else f"≥{value:g}"

    def is_reproduced(self, percent: int) -> bool:
        """Whether the paper's threshold could have come from our fitted curve."""
        return (self.p_value(percent) or 0.0) >= paper.SIGNIFICANCE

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
    cells = grid_of(rows, always=[f"{percent}%" for percent in PERCENTS])
    headings = cells[0]

    notes = [_FITTED.format(axis=axis), f"On the grid: {describe_on_grid(study)}"]
    optional = {
        _ADAPTIVE.format(axis=axis): "Trials" in headings,
        _ERRORS: "Errors" in headings,
        _POOR: any(line.fits_poorly for line in lines),
        _PAPER: is_compared,
        _ROUGH: is_compared and any(run.config.trials < paper.TRIALS for run in study.runs),
    }
    notes += [note for note, is_needed in optional.items() if is_needed]
    footnotes = footnotes_on(study.names.values())
    if any(line.is_flattered for line in lines):
        footnotes.append(f"{paper.EXACT_NNSP}.")
    records = [_record(line, is_compared) for line in lines]
    return ReportTable(
        name="thresholds",
        heading="Recovery thresholds",
        cells=cells,
        records=records,
        notes=notes,
        footnotes=footnotes,
        narrow_cells=_narrow(rows, headings),
    )


def describe_on_grid(study: Study) -> str:
    """The paper's rule for a threshold, along this study's axis."""
    extreme = "smallest" if study.scale(study.along).is_easier_when_larger else "largest"
    return (
        f"the {extreme} {study.along} whose success rate is at least 90%, 80% and 50%, as in the "
        "paper."
    )


def _narrow(rows: list[dict[str, str]], headings: list[str]) -> list[list[str]]:
    """Each place heads its rows, and the paper's values stand under ours."""
    papers = {f"{percent}%": f"Paper {percent}% (p)" for percent in PERCENTS}
    shown = []
    for row in rows:
        shown.append(row)
        published = {ours: row[theirs] for ours, theirs in papers.items()}
        if any(published.values()):
            shown.append({"Algorithm": "  paper (p)", "Where": row["Where"]} | published)
    return under_their_places(shown, [each for each in headings if each not in papers.values()])


def _cells(line: Thresholds) -> dict[str, str]:
    """One row of the table, by heading."""
    summary = line.transition.summary
    values = summary[line.study.along]
    first = values.min()
    last = values.max()

    def spell(value: float) -> str:
        if not math.isfinite(value):
            return f">{last:g}" if value > 0 else f"<{first:g}"
        if line.study.along in LOGARITHMIC:
            return f"{value:.2g}"
        return f"{value:.1f}" if last < 100 else f"{value:.0f}"

    label = line.name.in_table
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
    cells["On the grid"] = " ".join(map(line.spelt_on_grid, PERCENTS))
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
    return record | line.place | counts | {"departures": line.name.departures}


def _number(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _rounded(value: float | None, axis: str) -> float | None:
    if value is None:
        return None
    return float(f"{value:.3g}") if axis in LOGARITHMIC else round(value, 2)
