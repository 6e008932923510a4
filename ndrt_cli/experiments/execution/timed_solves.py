"""One timed solve of a sweep, by one of our algorithms or by a user's function.

Both are timed by one rule. The clock runs from the bare arrays to x, with any factorisation.
It does not run while arguments are checked, a result is built, or iterates are recorded.
A user's solver has a process that imports only this module, which therefore imports little.
"""

import random
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ndrt_cli.common.errors import RunError
from ndrt_cli.core.problem import Problem
from ndrt_cli.core.result import StopReason
from ndrt_cli.core.tolerances import DEFAULT_TOL
from ndrt_cli.experiments.execution.traces import Recorder, Snapshot
from ndrt_cli.linalg.batch import MatrixBatch
from ndrt_cli.linalg.changes import matrix_of, with_negated_copy
from ndrt_cli.linalg.vectors import Array
from ndrt_cli.runtime.clocks import Stopwatch
from ndrt_cli.runtime.memory import keep_freed_memory
from ndrt_cli.solvers.function import UsersFunction, flaw_of, own_copy, without_dust
from ndrt_cli.user_code.code import Code
from ndrt_cli.user_code.octave import OctaveFunction
from ndrt_cli.user_code.programs import describe_exception

_loaded: dict[str, Callable[..., Any]] = {}  # the users' functions of this process, by name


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


class Answer(NamedTuple):
    x: Array
    iterations: int
    stop_reason: str
    seconds: float
    snapshots: list[Snapshot]


def load(code: Code) -> None:
    """Import a user's function, off the clock, for the requests that follow."""
    keep_freed_memory()
    _loaded[code.name] = code.load()


def check_options(name: str, options: dict[str, Any]) -> None:
    """Refuse options that the loaded function does not take."""
    UsersFunction.named(name, _loaded[name], options)


def solve_theirs(request: SolveRequest) -> Answer:
    function = _loaded[request.name]
    solver = UsersFunction.named(request.name, function, request.options).seeded(request.seed)
    n = request.A.shape[1]
    stopwatch = Stopwatch(whole_process=True)
    recorder = Recorder(stopwatch)
    A = np.array(request.A) if isinstance(request.A, np.ndarray) else own_copy(request.A)
    y = np.array(request.y)
    observe = (lambda x: recorder(solver.as_vector(x, n))) if request.is_traced else None
    random.seed(request.seed)
    np.random.seed(request.seed)  # noqa: NPY002 (the solver may draw from it)
    with np.errstate(all="ignore"):  # an overflow shows in the answer
        stopwatch.start()
        answer, iterations = solver.run(A, y, request.k, observe)
        stopwatch.stop()
        if isinstance(function, OctaveFunction):
            stopwatch.seconds = function.seconds
        x = solver.as_vector(answer, n)
        reason: str = StopReason.DIVERGED
        if np.isfinite(x).all():
            x = without_dust(x, matrix_of(request.A, normalize=False).lengths, request.y)
            reason = flaw_of(x, request.k, request.is_signed) or StopReason.COMPLETED
    return _answer(x, iterations, str(reason), stopwatch, recorder)


def solve_ours(request: SolveRequest, whole_process: bool) -> Answer:
    """Each solve starts from the bare arrays, so that no algorithm gets work for free.

    A signed x is the difference of two nonnegative ones, which are fitted together by [A, −A].
    """
    from ndrt_cli.api.options import build_solver
    from ndrt_cli.solvers.iterative import Iterative

    prepare_ours(needs_the_compiler(request))
    options = request.options
    n = request.A.shape[1]
    A = with_negated_copy(request.A) if request.is_signed else request.A

    def folded(x: Array) -> Array:
        return x[:n] - x[n:] if request.is_signed else x

    stopwatch = Stopwatch(whole_process)
    recorder = Recorder(stopwatch)
    solver = build_solver(request.name, options)
    if request.is_traced and isinstance(solver, Iterative):
        solver = replace(solver, observe=lambda x: recorder(folded(x)))
    try:
        with np.errstate(all="ignore"):
            stopwatch.start()
            matrix = MatrixBatch(matrix_of(A, options.get("normalize", False)))
            problem = Problem(matrix, request.y[None], options.get("tol", DEFAULT_TOL))
            found = solver(problem, request.k)
            stopwatch.stop()
    except Exception as error:
        raise RunError(describe_exception(error)) from error
    x = folded(found.x(0, A.shape[1]))
    return _answer(x, int(found.iterations[0]), str(found.reason[0]), stopwatch, recorder)


def needs_the_compiler(request: SolveRequest) -> bool:
    """Whether one of our solvers may run the compiled search on this request."""
    from ndrt_cli.algorithms.registry import ALGORITHMS

    return request.name not in ALGORITHMS or request.k >= request.A.shape[1]


@cache
def prepare_ours(searches: bool) -> None:
    """Pay once, off the clock, for what a first solve would otherwise be charged."""
    from ndrt_cli.api.recover import recover
    from ndrt_cli.runtime.kernels import always_compile

    import_module("scipy.optimize")
    keep_freed_memory()
    if searches:
        always_compile()
        recover(np.eye(2), np.ones(2), 1)


def _answer(
    x: Array, iterations: int, reason: str, stopwatch: Stopwatch, recorder: Recorder
) -> Answer:
    if len(recorder.snapshots) == 1:  # a solver that shows no iterates gets there in one step
        recorder.add(x)
    return Answer(x, iterations, reason, stopwatch.seconds, recorder.snapshots)
