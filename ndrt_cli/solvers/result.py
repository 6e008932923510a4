"""What `recover` returns."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ndrt_cli.solvers.linalg.vectors import Array


class StopReason(StrEnum):
    """Why a run ended. Members compare equal to their values."""

    RESIDUAL = "residual"
    STATIONARY = "stationary"
    COMPLETED = "completed"
    MAX_ITER = "max_iter"
    CYCLE = "cycle"
    DIVERGED = "diverged"

    @property
    def converged(self) -> bool:
        """Whether the method came to its own end, which need not be the global optimum."""
        return self in (StopReason.RESIDUAL, StopReason.STATIONARY, StopReason.COMPLETED)

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    StopReason.RESIDUAL: "y is explained to within the tolerance",
    StopReason.STATIONARY: "the method finds no better point; a larger k may fit y more closely",
    StopReason.COMPLETED: "the method took all its steps; a larger k may fit y more closely",
    StopReason.MAX_ITER: "the iteration limit was reached; raise max_iter or use auto",
    StopReason.CYCLE: "the iterates repeat; use a smaller step or auto",
    StopReason.DIVERGED: "the iterates blew up; use a smaller step, normalize or auto",
}


@dataclass(frozen=True, eq=False)
class Result:
    """The best point that a run visited.

    With a 2-D y, `x` is n × p and the other fields have one entry a column: a list for
    `support`, `stop_reason` and `algorithm`, and an array for the rest.

    Attributes:
        x: Finite and nonnegative float64, with at most k nonzeros.
        support: The positions of the nonzeros, ascending from 0.
        residual_norm: ‖y − Ax‖ in the caller's units.
        iterations: How many iterations ran.
        stop_reason: A `StopReason`.
        converged: False if the run hit its limit, cycled or diverged.
        algorithm: The method that gave this answer; under "auto", the one that won.
    """

    x: Array
    support: Any
    residual_norm: Any
    iterations: Any
    stop_reason: Any
    converged: Any
    algorithm: Any
