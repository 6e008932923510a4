"""What a solver's process is sent, and what it answers.

Every solver is timed by one rule. The clock runs from the bare arrays to x, with any factorisation.
It does not run while arguments are checked, a result is built, or iterates are recorded.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ndrt_cli.runtime.clocks import Stopwatch
from ndrt_cli.user_code.code import Code

Array = NDArray[np.float64]  # as in `linalg`, which a user's solver need not import

_EVERY_UP_TO = 50  # iterations; later ones are thinned, which keeps the files small
_SPACING = 1.08  # between those


class SolveRequest(NamedTuple):
    """All that a solver's process is given."""

    name: str  # of the algorithm
    options: dict[str, Any]
    A: Any  # dense, sparse or an operator
    y: Array
    k: int
    seed: int  # for a solver that draws random numbers
    is_signed: bool
    is_traced: bool
    matrix_code: Code | None  # the function that drew A, if A is an operator and so needs it


class Snapshot(NamedTuple):
    iteration: int
    seconds: float
    support: NDArray[np.intp]
    values: Array


class Answer(NamedTuple):
    x: Array
    iterations: int
    stop_reason: str
    seconds: float
    snapshots: list[Snapshot]

    def timed_as(self, other: "Answer") -> "Answer":
        """This answer with another's time, as if the difference had been spent at its start."""
        delay = self.seconds - other.seconds
        start, *later = self.snapshots
        later = [each._replace(seconds=max(each.seconds - delay, 0.0)) for each in later]
        return self._replace(seconds=other.seconds, snapshots=[start, *later])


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

    def answer(self, x: Array, iterations: int, stop_reason: str) -> Answer:
        """The answer of the solve that has just ended, with its time and its iterates."""
        if len(self.snapshots) == 1:  # a solver that shows no iterates has only its answer
            self.add(x)
        return Answer(x, iterations, stop_reason, self._stopwatch.seconds, self.snapshots)
