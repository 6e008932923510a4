"""Many signals with one A."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from multiprocessing import current_process

import numpy as np

from ndrt_cli.common.limits import memory_limit, require_memory
from ndrt_cli.solvers.linalg.implicit import OperatorMatrix
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array
from ndrt_cli.solvers.result import Result

Solver = Callable[[Array, Array | None], Result]
Signal = tuple[int, Array, Array | None]  # its column number, y and x0

_WORKERS_PAY_FROM = 3.0  # seconds of work left; starting them takes about one
_SAMPLE_SECONDS = 0.3
_CHUNK_SECONDS = 0.2


def solve_columns(
    solver: Solver,
    A: Matrix,
    Y: Array,
    starts: Array | None,
    jobs: int | None,
    progress: Callable[[int], object] | None,
) -> Result:
    """Solve for each column of Y, and gather the results field by field."""
    count = Y.shape[1]
    require_memory(8 * A.n * count, f"x of shape {(A.n, count)}")
    signals = [(j, Y[:, j], None if starts is None else starts[:, j]) for j in range(count)]
    X, found = np.zeros((A.n, count)), {}
    for chunk in _solve_all(solver, A, signals, jobs):
        for j, result in chunk:
            X[result.support, j], found[j] = result.x, result
        if progress:
            progress(len(chunk))
    results = [found[j] for j in range(count)]
    return Result(
        x=X,
        support=[result.support for result in results],
        residual_norm=np.array([result.residual_norm for result in results]),
        iterations=np.array([result.iterations for result in results]),
        stop_reason=[result.stop_reason for result in results],
        converged=np.array([result.converged for result in results]),
        algorithm=[result.algorithm for result in results],
    )


def _solve_all(
    solver: Solver, A: Matrix, signals: list[Signal], jobs: int | None
) -> Iterator[list[tuple[int, Result]]]:
    """Start here, which fills A's caches, and hand over to workers once that is seen to pay."""
    # An operator may not survive pickling, and a daemon process may not start others.
    may_hand_over = jobs != 1 and not isinstance(A, OperatorMatrix) and not current_process().daemon
    began = time.perf_counter()
    for done, signal in enumerate(signals, start=1):
        yield _solve_chunk(solver, [signal])
        elapsed, left = time.perf_counter() - began, len(signals) - done
        worthwhile = elapsed > _SAMPLE_SECONDS and elapsed / done * left > _WORKERS_PAY_FROM
        if may_hand_over and worthwhile and left > 1:
            from ndrt_cli.common.workers import core_count, map_unordered

            room = memory_limit() // (32 * A.m * A.n) if A.can_hold(A.n) else left
            workers = min(jobs or core_count(), left, room)
            if may_hand_over := workers > 1:
                size = max(1, int(_CHUNK_SECONDS * done / elapsed))
                chunks = (signals[i : i + size] for i in range(done, len(signals), size))
                yield from map_unordered(partial(_solve_chunk, solver), chunks, workers)
                return


def _solve_chunk(solver: Solver, signals: list[Signal]) -> list[tuple[int, Result]]:
    """Results whose x holds only the nonzeros, so that they travel light."""
    results = ((j, solver(np.ascontiguousarray(y), x0)) for j, y, x0 in signals)
    return [(j, replace(result, x=result.x[result.support])) for j, result in results]
