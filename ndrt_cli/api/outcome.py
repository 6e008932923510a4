"""Carry out a call, and keep what a report needs beside the `Result`."""

import threading
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ndrt_cli.api.call import Call
from ndrt_cli.api.results import to_result
from ndrt_cli.api.sharing import solve_shared
from ndrt_cli.api.solve import Answers, Progress, fitted_curves, solve, warn_of
from ndrt_cli.core.result import Result
from ndrt_cli.linalg.vectors import Indices
from ndrt_cli.runtime.workers import keeping_processes, working_with
from ndrt_cli.solvers.exact import Exact
from ndrt_cli.solvers.function import UsersFunction


@dataclass(frozen=True)
class Outcome:
    call: Call
    answers: Answers
    result: Result
    is_interrupted: bool

    @classmethod
    def of(
        cls, call: Call, progress: Progress | None, labels: tuple[Any, Any] = (None, None)
    ) -> "Outcome":
        """Solve the call. `labels` are those of x's rows and of its columns."""
        algorithm = call.options.algorithm
        interruption = threading.Event() if isinstance(algorithm, Exact) else None
        with ExitStack() as stack:
            if isinstance(algorithm, UsersFunction):
                stack.enter_context(algorithm.loaded())
            if progress:
                progress(0)
            stack.enter_context(working_with(jobs=call.options.jobs, interruption=interruption))
            stack.enter_context(keeping_processes())
            # A single signal shares its columns with itself, whichever they are.
            is_shared = call.options.shared and len(call.signals) > 1
            answers = (solve_shared if is_shared else solve)(call, progress)
            warn_of(call, answers)
            result = to_result(call, answers, labels)
        return cls(call, answers, result, bool(interruption and interruption.is_set()))

    def fitted(self, signals: Indices) -> Any:
        """These signals' fitted curves on y's rows, one in each row, with NaN where A has none."""
        call = self.call
        found = self.answers.solution[signals]
        unweighted = replace(call.problem(signals), weights=None)
        curves = np.full(unweighted.Y.shape, np.nan)
        for which, part, fitted in fitted_curves(call, unweighted, found):
            is_covered: Any = call.has_whole_row
            if call.shifter:  # which has given no weight to the other rows
                is_covered = np.True_ if part.weights is None else part.weights > 0
            curves[which] = np.where(is_covered, fitted, np.nan)
        return call.like_y(curves)

    def free_terms(self, signals: Indices) -> Any:
        """The part of `fitted` that the baseline and the free columns make, if there are any."""
        call = self.call
        if not call.bases.keys() - {"intercept"}:
            return None
        vectors = [each * (name != "intercept") for name, each in call.bases.items()]
        basis = np.concatenate(vectors)
        free = self.answers.solution.free[signals]
        return call.like_y(free @ basis if free.size else np.zeros((len(signals), basis.shape[1])))
