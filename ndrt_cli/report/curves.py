"""A run as one curve an algorithm, and the levels that Table 1 reads off a curve."""

from typing import Any, NamedTuple

import pandas as pd

from ndrt_cli.experiments.config import Curve
from ndrt_cli.experiments.runs import Run
from ndrt_cli.experiments.summary import Level, summarize

PERCENTS = (90, 80, 50)


class Threshold(NamedTuple):
    """The largest k that reaches a success rate, or None if none does.

    `low` and `high` read the same off the two edges of the 95% Wilson band: the largest k that
    surely reaches the rate, and the largest that still may.
    """

    k: int | None
    low: int | None
    high: int | None


class Measured(NamedTuple):
    curve: Curve
    levels: Any  # a DataFrame with the columns of summary.csv, by ascending k

    @property
    def label(self) -> str:
        """The acronyms of the paper are set in capitals, as it does."""
        name, label = self.curve.name, self.curve.label
        return label.upper() if label == name and name not in ("auto", "swap", "vamp") else label

    def threshold(self, percent: int) -> Threshold:
        columns = ("success_rate", "wilson_low", "wilson_high")
        reached = (self.levels.k[self.levels[c] >= percent / 100 - 1e-12] for c in columns)
        return Threshold(*(int(ks.max()) if len(ks) else None for ks in reached))


def measured_curves(run: Run) -> list[Measured]:
    table = pd.DataFrame(summarize(run.config, run.rows), columns=Level._fields)
    table = table[table.trials > 0]
    return [Measured(c, table[table.algorithm == c.label]) for c in run.config.algorithm]


def describe(run: Run) -> str:
    """The setting in one line, with what a reader must know of an unfinished run."""
    config = run.config
    trials = f"{config.trials} trial" + "s" * (config.trials > 1)
    parts = [f"m = {config.m}", f"n = {config.n}", trials]
    if config.noise:
        parts.append(f"noise {config.noise:g}")
    if config.support != "exact":
        parts.append("positions with replacement")
    if (done := sum(not row.error for row in run.rows)) < config.solves:
        parts.append(f"partial: {done:,} of {config.solves:,} solves")
    if errors := len(run.rows) - done:
        parts.append(f"{errors} errors left out")
    return f"{config.name}: {', '.join(parts)}"
