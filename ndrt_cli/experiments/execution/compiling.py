"""Tell which of a solver's calls may have been spent on compiling, and so must be made again.

Numba compiles at the first call, and JAX for each new shape, and often for each new k. To repeat
the first solve of every kind of problem could double the cost of a sweep. So each way of being new
is tried once, and after that only for as long as the repeated call proves to be faster.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

_LEAST_SECONDS = 0.002  # a shorter delay is a cold cache, and no compiler
_LEAST_SHARE = 0.2  # of a solve's time, that compiling must take to be worth a second call
_SUSPECT_FACTOR = 3  # by which a new kind of problem must exceed all times so far


class ProblemKind(NamedTuple):
    """All that a compiler may specialise on."""

    matrix: Hashable  # A's type and shape
    k: int


class CompilingWatch:
    """What one solver has shown so far of when it compiles."""

    def __init__(self) -> None:
        self._met: set[ProblemKind] = set()  # in the solver's present process
        self._delays: dict[tuple[bool, ...], float] = {}  # the latest, for each way of being new
        self._slowest = 0.0

    def is_new(self, kind: ProblemKind) -> bool:
        return kind not in self._met

    def suspects(self, kind: ProblemKind, seconds: float) -> bool:
        """Whether a first solve of this kind, which took so long, should be timed again."""
        delay = self._delays.get(self._novelty(kind), math.inf)
        is_likely = delay > max(_LEAST_SECONDS, _LEAST_SHARE * seconds)
        stands_out = seconds > _SUSPECT_FACTOR * max(self._slowest, _LEAST_SECONDS)
        return is_likely or stands_out

    def record(self, kind: ProblemKind, seconds: float, first_seconds: float | None = None) -> None:
        """Note a solve's time, and that of the call before it if the solve was repeated."""
        if first_seconds is not None:
            # Two times may agree by chance, so a long solve cannot rule out a short delay.
            least = 0.02 * seconds
            self._delays[self._novelty(kind)] = max(first_seconds - seconds, least)
        self._met.add(kind)
        self._slowest = max(self._slowest, seconds)

    def note_restart(self) -> None:
        """A new process has compiled nothing."""
        self._met.clear()

    def _novelty(self, kind: ProblemKind) -> tuple[bool, ...]:
        """Whether the process has met any problem, one with this matrix, and one with this k."""
        return (
            bool(self._met),
            any(each.matrix == kind.matrix for each in self._met),
            any(each.k == kind.k for each in self._met),
        )
