"""One timed solve by a user's solver.

This runs in the solver's own process. A sweep may start many of those, so it imports little.
"""

import pickle
import random
from typing import Any

import numpy as np

from ndrt_cli.experiments.execution.messages import Answer, Recorder, SolveRequest
from ndrt_cli.runtime.clocks import Stopwatch
from ndrt_cli.user_code.code import Code, Host, LoadedSolver

# The user's code, which lasts for as long as this process does.
_host = Host()
_solver: LoadedSolver


def load_theirs(code: Code, options: dict[str, Any]) -> list[str]:
    """Load a user's solver, off the clock, for the requests that follow. Return its doubts."""
    global _solver
    _solver = _host.solver(code, options)
    return _solver.doubts


def load_matrix(code: Code) -> None:
    """Import the function that has drawn an operator, off the clock."""
    _host.function(code)


def among_modules_of(code: Code, pickled_work: bytes) -> Any:
    """Unpickle some work and do it, where the modules of this function can be imported."""
    with _host.function(code).own_imports():
        return pickle.loads(pickled_work)()


def solve_theirs(request: SolveRequest) -> Answer:
    """Run the solver that `load_theirs` has loaded. The worker judges its answer."""
    stopwatch = Stopwatch(whole_process=True)
    recorder = Recorder(stopwatch)
    A = request.A  # a sparse one was copied on its way here, but an array may be read-only
    if isinstance(A, np.ndarray):
        A = np.array(A)
    y = np.array(request.y)
    observe = recorder if request.is_traced else None
    random.seed(request.seed)
    np.random.seed(request.seed)  # noqa: NPY002 (the solver may draw from it)
    with np.errstate(all="ignore"):  # an overflow shows in the answer
        x, iterations = _solver(
            A, y, request.k, seed=request.seed, stopwatch=stopwatch, observe=observe
        )
    return recorder.answer(x, iterations, stop_reason="")
