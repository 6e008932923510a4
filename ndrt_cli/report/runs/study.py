"""One run, or several of the same problem, as tables to draw from."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from ndrt_cli.common.errors import InputError, unknown
from ndrt_cli.experiments.analysis.adaptive import AdaptivePlan
from ndrt_cli.experiments.config.axes import AXES
from ndrt_cli.experiments.config.identity import variants_of
from ndrt_cli.experiments.config.settings import AlgorithmConfig, Config, GridPoint
from ndrt_cli.experiments.storage.provenance import differences_in_timing, octave_in
from ndrt_cli.experiments.storage.rows import TIMEOUT, Row
from ndrt_cli.experiments.storage.runs import Run
from ndrt_cli.experiments.storage.summary import SummaryRow, summarize
from ndrt_cli.report.runs.transitions import Transition
from ndrt_cli.user_code.code import names_octave_code

_IN_CAPITALS = ("rht", "rhtp", "nnomp", "nnsp", "ndrt", "ndrtp", "nnls", "niht", "nnols")
_NAMES = {name: name.upper() for name in _IN_CAPITALS} | {"cosamp": "CoSaMP"}
_WORDING = {
    "matrix": "{}",
    "signal": "{} x",
    "noise": "noise {:g}",
    "snr_db": "{:g} dB",
    "k_over_m": "k/m = {:g}",
}
_USUAL = {"matrix": ["gaussian"], "signal": ["half-normal"], "noise": [0], "snr_db": [None]}

Place = dict[str, Any]  # a value for each of some axes


@dataclass(frozen=True)
class View:
    """What the flags of `plot` choose."""

    only: Sequence[str] = ()
    along: str | None = None
    title: str | None = None
    width: float | None = None  # of each figure, in inches


@dataclass(frozen=True)
class Study:
    """One run, or several of the same problem, as tables to draw from."""

    runs: list[Run]
    view: View
    trials: Any  # a DataFrame with a column for each field of Row and of GridPoint, and the seed
    summary: Any  # the same for SummaryRow, without the rows that have no trial
    axes: dict[str, list[Any]]  # the values of each
    _transitions: dict[Any, Transition] = field(default_factory=dict)

    @classmethod
    def of(cls, runs: list[Run], view: View = View()) -> "Study":
        """Rows with an error are in neither table."""
        for other in runs[1:]:
            _require_same_problem(runs[0].config, other.config)
        runs = list(_with_distinct_labels(_with_only(runs, view.only) if view.only else runs))
        trials = []
        summary = []
        for config, _, rows, _ in runs:
            shares = {point: config.axis_values(point).get("k_over_m") for point in config.points()}
            trials += [(*r, *r.point, shares[r.point], config.seed) for r in rows if not r.error]
            scored = [row for row in summarize(config, rows) if row.trials]
            summary += [(*row, *row.point, shares[row.point]) for row in scored]
        points = [point for run in runs for point in run.config.points()]
        axes = zip(GridPoint._fields, zip(*points, strict=True), strict=True)
        study = cls(
            runs,
            view,
            pd.DataFrame(trials, columns=[*Row._fields, *GridPoint._fields, "k_over_m", "seed"]),
            pd.DataFrame(summary, columns=[*SummaryRow._fields, *GridPoint._fields, "k_over_m"]),
            {key: _in_order(values) for key, values in axes},
        )
        if view.along is not None and view.along not in study.varying_axes:
            raise InputError(unknown("axis for --x", view.along, study.varying_axes or ["k"]))
        return study

    @property
    def config(self) -> Config:
        return self.runs[0].config

    @cached_property
    def algorithms(self) -> list[AlgorithmConfig]:
        return [algorithm for run in self.runs for algorithm in run.config.algorithm]

    @property
    def varying_axes(self) -> list[str]:
        """The axes of the grid that have more than one value."""
        return [axis for axis in AXES if self.varies(axis)]

    @property
    def along(self) -> str:
        """The axis along which the thresholds are fitted."""
        return self.view.along or next(iter(self.varying_axes), "k")

    def run_of(self, algorithm: AlgorithmConfig) -> Run:
        return next(run for run in self.runs if algorithm in run.config.algorithm)

    def varies(self, axis: str) -> bool:
        if axis != "k":
            return len(self.axes[axis]) > 1
        if any(len(run.config.k or run.config.k_over_m or ()) > 1 for run in self.runs):
            return True
        return not self.config.k_over_m and len(self.axes["k"]) > 1  # and not merely with m

    def places(self, *without: str) -> list[Place]:
        """Every combination of values that the grid has, on the varying axes but these."""
        axes = [axis for axis in GridPoint._fields if axis not in without and self.varies(axis)]
        if "k" in axes and "m" in without and self.config.k_over_m:
            axes[axes.index("k")] = "k_over_m"
        found: dict[tuple[Any, ...], None] = {}
        for config in (run.config for run in self.runs):
            for point in config.points():
                values = {"k_over_m": None} | point._asdict() | config.axis_values(point)
                found[tuple(values[axis] for axis in axes)] = None
        return [dict(zip(axes, values, strict=True)) for values in found]

    def transition(self, label: str, place: Place, axis: str) -> Transition:
        key = (label, axis, frozenset(place.items()))
        if key not in self._transitions:
            rows = at(self.summary, place | {"algorithm": label})
            self._transitions[key] = Transition(rows, axis)
        return self._transitions[key]

    def errors(self, label: str, place: Place) -> int:
        """The solves that raised an error, and so are in no rate."""
        failed = (row for row in self._failed_rows if row.algorithm == label)
        return sum(all(getattr(r.point, axis, v) == v for axis, v in place.items()) for r in failed)

    @property
    def setting(self) -> str:
        """The problem in one line, unless the user has given a title."""
        if self.view.title is not None:
            return self.view.title
        configs = [run.config for run in self.runs]
        fixed = [axis for axis in ("m", "n", *_USUAL) if not self.varies(axis)]
        shown = [axis for axis in fixed if self.axes[axis] != _USUAL.get(axis)]
        if len(self.axes["k"]) == 1:
            shown.append("k")
        parts = [describe({axis: self.axes[axis][0]}) for axis in shown]
        counts = " or ".join(map(str, sorted({config.trials for config in configs})))
        parts.append("1 trial" if counts == "1" else f"{counts} trials")
        if self.config.success == "support":
            parts.append("success by support")
        if self.config.support != "exact":
            parts.append("positions with replacement")
        if self.config.signed:
            parts.append("signed x")
        return f"{' + '.join(config.name for config in configs)}: {', '.join(parts)}"

    @cached_property
    def caveats(self) -> list[str]:
        """What a reader must know of the rows. No title replaces these."""
        caveats = []
        done = len(self.trials)
        planned = sum(run.config.solves for run in self.runs)
        if any(run.is_adaptive for run in self.runs):
            caveats.append(f"adaptive: {done:,} of {planned:,} solves")
        if any(map(_is_unfinished, self.runs)):
            caveats.append("partial" if caveats else f"partial: {done:,} of {planned:,} solves")
        if self._failed_rows:
            caveats.append(f"{len(self._failed_rows)} errors left out")
        if late := (self.trials.stop_reason == TIMEOUT).sum():
            caveats.append(f"{late} timeouts as failures")
        first, *others = {_NAMES.get(each.name, each.name) for each in self.algorithms}
        is_named = any(first.lower() in each.label.lower() for each in self.algorithms)
        if self.algorithms[1:] and not (others or is_named):
            caveats.append(f"all are variants of {first}")
        return caveats

    @property
    def caveats_on_time(self) -> list[str]:
        """What a figure must say if its times cannot be compared."""
        provenance = [machine for run in self.runs for machine in run.provenance]
        caveats = [
            f"times are not comparable: {each}" for each in differences_in_timing(provenance)
        ]
        if any("wall" in machine.get("timing", "") for machine in provenance):
            caveats.append("some or all are wall times")
        in_octave = [names_octave_code(each.name) for each in self.algorithms]
        if any(in_octave) and not all(in_octave):
            caveats.append(f"times mix languages: Python and {octave_in(provenance)}")
        if self.config.signed and not all(each.sha256 for each in self.algorithms):
            caveats.append("ndrt's own solvers work on [A, −A], with twice the columns")
        return caveats

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.setting, *self.caveats]))

    @cached_property
    def _failed_rows(self) -> list[Row]:
        return [row for run in self.runs for row in run.rows if row.error]


def at(table: Any, place: Place) -> Any:
    """The rows of a DataFrame that have these values."""
    for column, value in place.items():
        table = table[table[column] == value]
    return table


def describe(place: Place) -> str:
    return ", ".join(_WORDING.get(axis, axis + " = {}").format(v) for axis, v in place.items())


def shown_label(algorithm: AlgorithmConfig) -> str:
    """Acronyms are set in capitals, as the paper does."""
    first, *rest = algorithm.label.split(" ", 1)
    if first != algorithm.name:
        return algorithm.label
    return " ".join([_NAMES.get(first, first), *rest])


def _is_unfinished(run: Run) -> bool:
    rows = {row.key: row for row in run.rows}
    if run.is_adaptive:
        return bool(AdaptivePlan(run.config).missing(rows, rows.__contains__))
    return len(rows) < run.config.solves


def _in_order(values: tuple[Any, ...]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    return sorted(distinct) if isinstance(distinct[0], int | float) else distinct


def _require_same_problem(one: Config, other: Config) -> None:
    """k, the trials and the seeds may differ, and one grid may be part of the other."""
    keys = ["success", "support", "signed"]
    if one.success == "error":
        keys.append("success_tolerance")
    differ = [key for key in keys if getattr(one, key) != getattr(other, key)]
    for key in ("m", "n", "noise", "snr_db", "signal", "matrix"):
        mine, theirs = (getattr(config, key) or [None] for config in (one, other))
        if not (all(v in theirs for v in mine) or all(v in mine for v in theirs)):
            differ.append(key)
    if differ:
        raise InputError(
            f"--together needs runs of the same problem, but {one.name} and {other.name} "
            f"differ in {', '.join(differ)}"
        )


def _with_only(runs: list[Run], only: Sequence[str]) -> list[Run]:
    """The runs with just these algorithms, named by their labels as stored or as shown."""
    algorithms = [algorithm for run in runs for algorithm in run.config.algorithm]
    shown = {shown_label(algorithm).lower(): algorithm.label for algorithm in algorithms}
    known = {algorithm.label for algorithm in algorithms}
    wanted: set[str] = set()
    for text in only:
        for name in [text] if text in known else [part.strip() for part in text.split(",")]:
            stored = shown.get(name.lower(), name.lower())
            labels = variants_of(name, algorithms) or variants_of(stored, algorithms)
            if not labels:
                raise InputError(unknown("label for --only", name, sorted(known)))
            wanted |= labels
    kept = []
    for run in runs:
        config = run.config.with_only(wanted)
        if config.algorithm:
            rows = [row for row in run.rows if row.algorithm in wanted]
            kept.append(run._replace(config=config, rows=rows))
    return kept


def _with_distinct_labels(runs: list[Run]) -> Iterator[Run]:
    """A label that several runs have gets its run's name added."""
    counts = Counter(algorithm.label for run in runs for algorithm in run.config.algorithm)
    names = [run.config.name for run in runs]
    for number, run in enumerate(runs, start=1):
        name = run.config.name if names.count(run.config.name) == 1 else f"run {number}"
        yield run.relabelled({label: f"{label} ({name})" for label, n in counts.items() if n > 1})
