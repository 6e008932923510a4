"""Check that a user's code still gives the stored results, by solving a few trials again.

No hash sees every way in which code reaches a solver, but a replay need not know the way.
"""

import math
import time
from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from ndrt_cli.algorithms.registry import ALGORITHMS
from ndrt_cli.experiments.config.identity import Part
from ndrt_cli.experiments.config.settings import Config
from ndrt_cli.experiments.storage.rows import TIMEOUT, Row, RowKey

_BATCHES_OF_REPEATS = (1, 2, 4, 8, 16, 32, 64)
_SECONDS_FOR_REPEATS = 5.0  # after which no further batch starts
_ROUNDING = {"rel_tol": 2e-5, "abs_tol": 1e-12}  # the stored numbers have six digits


class Verdict(Enum):
    """How replayed trials compare with the stored ones, from the best to the worst."""

    SAME = auto()
    SAME_BUT_FOR_ROUNDING = auto()
    UNKNOWN = auto()
    DIFFERENT = auto()


class Finding(NamedTuple):
    verdict: Verdict
    detail: str = ""  # what differs, or why that cannot be known


class SolveAgain(Protocol):
    def __call__(self, rows: list[Row], *, in_new_processes: bool = False) -> list[Row]:
        """Solve these rows' trials, each as often as it is listed. The order is not kept."""


def replay(
    parts: list[Part],
    config: Config,
    rows: list[Row],
    solve_again: SolveAgain,
    why_rounding_may_differ: Callable[[Row], str | None],
    is_thorough: bool,
) -> list[Finding]:
    """Judge each of a user's solvers, matrices, signals and metrics by a few of its stored rows.

    Args:
        parts: Those to judge.
        config: The run's.
        rows: All that the run has stored.
        solve_again: Runs today's code.
        why_rounding_may_differ: Names what has changed since a row was stored, such as the CPU.
        is_thorough: Whether a trial that differs is repeated many times, and not just once.
    """
    samples = [_sample(part, config, rows) for part in parts]
    wanted = {row.key: row for sample in samples for row in sample}
    again = {row.key: row for row in solve_again(list(wanted.values()))}

    # A difference proves an edit only if the code repeats its own answers.
    differing = [again[key] for key, row in wanted.items() if not _is_same(row, again[key])]
    differing = [row for row in differing if row.stop_reason != TIMEOUT]
    unsteady = _unsteady(differing, solve_again, _BATCHES_OF_REPEATS if is_thorough else [1])

    findings = []
    for part, sample in zip(parts, samples, strict=True):
        pairs = [(row, again[row.key]) for row in sample if again[row.key].stop_reason != TIMEOUT]
        findings.append(_judge(part, pairs, unsteady, why_rounding_may_differ))
    return findings


def rows_of(part: Part, rows: Iterable[Row]) -> list[Row]:
    """The rows without an error that a solver, matrix, signal or metric has had a hand in."""
    rows = [row for row in rows if not row.error]
    if part.kind == "algorithm":
        return [row for row in rows if row.algorithm == part.label]
    if part.kind == "metric":
        return [row for row in rows if not math.isnan(row.metrics.get(part.label, math.nan))]
    return [row for row in rows if getattr(row.point, part.kind) == part.label]


def _sample(part: Part, config: Config, rows: list[Row]) -> list[Row]:
    """The easiest and the hardest success, and the same of the failures."""
    rows = [row for row in rows_of(part, rows) if row.stop_reason != TIMEOUT]
    # The iterative algorithms have fixed definitions, so a difference is never their doing.
    fixed = {each.label for each in config.algorithm if each.name in ALGORITHMS}
    rows = [row for row in rows if row.algorithm in fixed] or rows
    rows.sort(key=lambda row: (row.point.k / row.point.m, row.trial, row.algorithm))

    successes = [row for row in rows if row.success]
    failures = [row for row in rows if not row.success]
    # A solve that has diverged leaves no number to compare.
    failures = [row for row in failures if math.isfinite(row.relative_error)] or failures
    ends = [*successes[:1], *successes[-1:], *failures[:1], *failures[-1:]]
    return list({row.key: row for row in ends}.values())


def _unsteady(rows: list[Row], solve_again: SolveAgain, batches: Iterable[int]) -> set[RowKey]:
    """The keys of those rows that do not come out the same each time.

    A random solver may give its usual answer many times in a row, so a cheap trial is repeated
    often. It may also draw its seed once for each process.
    """
    unsteady: set[RowKey] = set()
    first = {row.key: row for row in rows}
    deadline = time.monotonic() + _SECONDS_FOR_REPEATS
    for count in batches:
        left = [row for row in rows if row.key not in unsteady]
        if not left or time.monotonic() > deadline:
            break
        for row in solve_again(left * count, in_new_processes=count == 1):
            if row.stop_reason != TIMEOUT and not _is_same(first[row.key], row):
                unsteady.add(row.key)
    return unsteady


def _judge(
    part: Part,
    pairs: list[tuple[Row, Row]],
    unsteady: set[RowKey],
    why_rounding_may_differ: Callable[[Row], str | None],
) -> Finding:
    """The finding on one part, from pairs of a stored row and its replay."""
    if not pairs:
        return Finding(Verdict.UNKNOWN, "its trials run out of time")
    if part.kind == "metric":
        # A metric can be blamed only where the solver has given the same answer.
        pairs = [pair for pair in pairs if _compare_solves(*pair).verdict is not Verdict.DIFFERENT]
        findings = [_compare_metric(part.label, *pair) for pair in pairs]
    else:
        findings = [_compare_solves(*pair) for pair in pairs]
    if not findings:
        return Finding(Verdict.UNKNOWN, "the solvers' answers differ from the stored ones")

    differing = [
        stored
        for (stored, _), finding in zip(pairs, findings, strict=True)
        if finding.verdict is not Verdict.SAME
    ]
    worst = max(findings, key=lambda finding: finding.verdict.value)
    if any(row.key in unsteady for row in differing):
        return Finding(Verdict.UNKNOWN, "the same trial gives another result each time")
    for reason in filter(None, map(why_rounding_may_differ, differing)):
        return Finding(Verdict.UNKNOWN, f"{worst.detail}, but {reason} may round differently")
    return worst


def _is_same(stored: Row, again: Row) -> bool:
    if stored.error or again.error:
        return stored.error == again.error
    findings = [_compare_metric(column, stored, again) for column in stored.metrics]
    findings.append(_compare_solves(stored, again))
    return all(finding.verdict is Verdict.SAME for finding in findings)


def _compare_solves(stored: Row, again: Row) -> Finding:
    if again.error:
        return Finding(Verdict.DIFFERENT, f"{_place(stored)} now fails with {again.error}")
    error = _compare_numbers("relative error", stored, stored.relative_error, again.relative_error)
    if error.verdict is Verdict.DIFFERENT:
        return error
    columns = ["success", "stop_reason"]
    if stored.iterations and again.iterations:  # 0 only says that they were not counted
        columns.append("iterations")
    for column in columns:
        was = getattr(stored, column)
        now = getattr(again, column)
        if was != now:
            return Finding(Verdict.DIFFERENT, f"{_place(stored)} now has {column} {now}, not {was}")
    return error


def _compare_metric(column: str, stored: Row, again: Row) -> Finding:
    now = again.metrics.get(column, math.nan)
    return _compare_numbers(column, stored, stored.metrics[column], now)


def _compare_numbers(what: str, stored: Row, was: float, now: float) -> Finding:
    if was == now or (math.isnan(was) and math.isnan(now)):
        return Finding(Verdict.SAME)
    is_close = math.isclose(was, now, **_ROUNDING)
    verdict = Verdict.SAME_BUT_FOR_ROUNDING if is_close else Verdict.DIFFERENT
    return Finding(verdict, f"{_place(stored)} now has the {what} {now:g}, not {was:g}")


def _place(row: Row) -> str:
    return f"trial {row.trial} of {row.algorithm} at k = {row.point.k}"
