"""What a solve looked like along the way, for the convergence figure."""

from typing import Any, NamedTuple

import numpy as np

from ndrt_cli.experiments.storage.rows import TRACE_COLUMNS
from ndrt_cli.linalg.vectors import Array, Indices, relative_error, scatter
from ndrt_cli.runtime.clocks import Stopwatch

_EVERY_UP_TO = 50  # iterations; later ones are thinned, which keeps the files small
_SPACING = 1.08  # between those


class Snapshot(NamedTuple):
    iteration: int
    seconds: float
    support: Indices
    values: Array


class Recorder:
    """Keeps a solver's iterates, off the clock. It runs beside the solver, and knows no truth."""

    def __init__(self, stopwatch: Stopwatch) -> None:
        self.snapshots = [Snapshot(0, 0.0, np.empty(0, np.intp), np.empty(0))]
        self._stopwatch = stopwatch
        self._latest_stays = True
        self._next_to_stay = 1

    def __call__(self, x: Array) -> None:
        with self._stopwatch.paused():
            self.add(x)

    def add(self, x: Array) -> None:
        """The latest iterate is always held, since it may be the last."""
        iteration = self.snapshots[-1].iteration + 1
        if not self._latest_stays:
            self.snapshots.pop()
        support = np.flatnonzero(x)
        self.snapshots.append(Snapshot(iteration, self._stopwatch.seconds, support, x[support]))
        self._latest_stays = iteration == self._next_to_stay
        if self._latest_stays:
            is_early = iteration < _EVERY_UP_TO
            self._next_to_stay = iteration + 1 if is_early else int(_SPACING * iteration)


def trace_of(snapshots: list[Snapshot], A: Any, y: Array, truth: Array) -> dict[str, str]:
    """The `TRACE_COLUMNS` of a row: numbers with spaces between them. Errors are relative."""
    errors, residuals = [], []
    with np.errstate(all="ignore"):
        for snapshot in snapshots:
            x = scatter(snapshot.values, snapshot.support, truth.size)
            errors.append(relative_error(x, truth))
            residuals.append(relative_error(A @ x, y))
    seconds = [snapshot.seconds for snapshot in snapshots]
    texts = [" ".join(str(snapshot.iteration) for snapshot in snapshots)]
    texts += [" ".join(f"{v:.3g}" for v in values) for values in (errors, residuals, seconds)]
    return dict(zip(TRACE_COLUMNS, texts, strict=True))
