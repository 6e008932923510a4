"""Where a sweep's solve runs: in the worker, or in a process that the worker keeps for it."""

import threading
from collections.abc import Hashable, Iterable
from contextlib import closing, suppress
from functools import partial

import numpy as np

from ndrt_cli.common.errors import InputError, RunError
from ndrt_cli.experiments.config.settings import AlgorithmConfig
from ndrt_cli.experiments.execution import timed_solves
from ndrt_cli.experiments.execution.isolation import Isolated
from ndrt_cli.experiments.execution.timed_solves import Answer, SolveRequest
from ndrt_cli.user_code.code import Code
from ndrt_cli.user_code.octave import OctaveProgram

_MOST_PROCESSES = 8  # that one worker keeps for isolated solvers
_SECONDS_TO_COMPILE = 120.0  # that a first call may take beyond the timeout


class _Kept(threading.local):
    def __init__(self) -> None:
        self.processes: dict[Hashable, Isolated] = {}
        self.hopeless: set[Hashable] = set()  # the solvers whose first call has run out of time


_kept = _Kept()


class UnusableSolverError(Exception):
    """A worker cannot load a user's solver, so that none of its trials can run there."""


def solve(
    request: SolveRequest, timeout: float | None, code: Code | None, matrix_code: Code | None
) -> Answer:
    """Run one timed solve.

    Args:
        request: The solver's name and options, and the problem.
        timeout: The most seconds of wall time.
        code: The solver's source, if it is a user's.
        matrix_code: That of the function that drew A, if A is an operator and so needs it.

    Raises:
        RunError: If the solver fails.
        TimeoutError: If it passes its timeout.
    """
    starts_threads = "time_limit" in request.options
    if code is None and timeout is None and not starts_threads:
        return timed_solves.solve_ours(request, whole_process=False)
    if code is None:
        searches = timed_solves.needs_the_compiler(request)
        process = _process_for(searches)
        process.call(partial(timed_solves.prepare_ours, searches))
        work = partial(timed_solves.solve_ours, request, whole_process=True)
    else:
        is_octave = isinstance(code, OctaveProgram)
        process = _process_for("octave" if is_octave else (code.name, code.sha256))
        _load(process, code, matrix_code)
        _warm_up(process, request, code, timeout)
        work = partial(timed_solves.solve_theirs, request)
    _load(process, code, matrix_code)  # again, if the first call has ended the process
    answer: Answer = process.call(work, timeout)
    return answer


def try_out(solvers: Iterable[tuple[AlgorithmConfig, Code]]) -> None:
    """Refuse a function that does not import, or does not take the options that it is given."""
    with closing(Isolated()) as process:
        for algorithm, code in solvers:
            process.call(partial(timed_solves.load, code))
            process.call(partial(timed_solves.check_options, code.name, algorithm.options))


def end_isolated_processes() -> None:
    """Those that this thread has kept for its solvers."""
    while _kept.processes:
        _kept.processes.popitem()[1].close()
    _kept.hopeless.clear()


def _process_for(key: Hashable) -> Isolated:
    processes = _kept.processes
    if key not in processes:
        if len(processes) == _MOST_PROCESSES:
            processes.pop(next(iter(processes))).close()
        processes[key] = Isolated()
    return processes[key]


def _load(process: Isolated, *codes: Code | None) -> None:
    for code in filter(None, codes):
        if (key := (code.name, code.sha256)) in process.done:
            continue
        try:
            process.call(partial(timed_solves.load, code))
        except (InputError, RunError) as error:
            raise UnusableSolverError(error) from error
        process.done.add(key)


def _warm_up(process: Isolated, request: SolveRequest, code: Code, timeout: float | None) -> None:
    """Call the solver once off the clock, so that no trial is charged for compiling.

    Under a timeout it gets an easy problem, so that the time to compile is all that it needs.
    """
    key = (code.name, code.sha256, repr(request.options), type(request.A).__name__)
    if key in process.done or key in _kept.hopeless:
        return
    if timeout is not None:
        request = request._replace(y=request.A @ np.eye(request.A.shape[1], 1)[:, 0], k=1)
    process.done.add(key)
    try:
        with suppress(InputError, RunError):  # the trial itself will show any failure
            process.call(partial(timed_solves.solve_theirs, request), timeout, _SECONDS_TO_COMPILE)
    except TimeoutError:
        _kept.hopeless.add(key)
