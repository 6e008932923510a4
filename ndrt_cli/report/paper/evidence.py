"""The figures on which the claims are judged. Each raises MissingTrials if it cannot be had."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from ndrt_cli.report.paper.runs import MissingTrials, PaperRuns
from ndrt_cli.report.runs.lines import cpu_time
from ndrt_cli.report.runs.pairs import exact_test
from ndrt_cli.report.runs.paper import SIGNIFICANCE


class Changes(NamedTuple):
    """How one solver's outcomes change between two runs of the same problems."""

    solves: int
    lost: int
    gained: int

    @property
    def is_loss(self) -> bool:
        """Whether it loses more than chance would explain."""
        return self.lost > self.gained and exact_test(self.lost, self.gained) < SIGNIFICANCE


def success_rate(runs: PaperRuns, run: str, algorithm: str, k: int) -> float:
    solver = runs.solver(run, algorithm)
    rates = solver.transition.summary.set_index("k").success_rate
    if k not in rates:
        raise MissingTrials(f"trials at k = {k} in {solver.study.config.name}")
    return float(rates[k])


def fitted_threshold(runs: PaperRuns, run: str, algorithm: str, percent: int) -> float:
    solver = runs.solver(run, algorithm)
    if not (solver.fitted and math.isfinite(solver.fitted[percent].value)):
        raise MissingTrials(f"a transition of {algorithm} in {solver.study.config.name}")
    return solver.fitted[percent].value


def k50_by_option(runs: PaperRuns, run: str, option: str, best: float) -> dict[float, float]:
    """Each variant's k₅₀ by the value of this option, which is −∞ if it lies below the grid.

    None may lie above the grid, and that of the paper's `best` value must lie within it.
    """
    k50 = {}
    for solver in runs.solvers(run):
        rates = solver.transition.summary.success_rate
        if not len(rates):
            raise MissingTrials(f"trials of {solver.algorithm.label} in {run}")
        middle = solver.transition.middle()
        if math.isnan(middle):
            middle = math.inf if rates.mean() >= 0.5 else -math.inf
        k50[solver.algorithm.options[option]] = middle
    if math.inf in k50.values() or k50[best] == -math.inf:
        raise MissingTrials(f"a wider range of k in {run}")
    return k50


def require_whole_transitions(runs: PaperRuns, run: str, algorithms: Iterable[str]) -> None:
    """Raise MissingTrials unless the run's grid goes on until these solvers fail."""
    for algorithm in algorithms:
        fitted_threshold(runs, run, algorithm, 50)


def log_times(runs: PaperRuns, run: str, algorithm: str) -> Any:
    """A Series of log₂ of a solver's mean time, by k, as far as the time figure draws it."""
    series = cpu_time(runs.study(run), {"algorithm": algorithm}, "k")
    return pd.Series(series.y.to_numpy(), index=series.x.to_numpy())


def is_ndrtp_faster(runs: PaperRuns, run: str, rival: str) -> Any:
    """A Series of truth values, by each k at which both solvers have a time."""
    lead = (log_times(runs, run, rival) - log_times(runs, run, "ndrtp")).dropna()
    if not len(lead):
        raise MissingTrials(f"successes of ndrtp and {rival} at the same k in {run}")
    return lead > 0


def changes_under_noise(runs: PaperRuns, algorithm: str) -> Changes:
    change = (runs.outcomes("noisy", algorithm) - runs.outcomes("noiseless", algorithm)).dropna()
    seeds = {runs.study(run).config.seed for run in ("noisy", "noiseless")}
    if len(seeds) > 1 or not len(change):
        raise MissingTrials("the same trials, with one seed, in noiseless and noisy")
    return Changes(len(change), lost=int((change < 0).sum()), gained=int((change > 0).sum()))
