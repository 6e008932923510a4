"""Call a solver in a .m file."""

import math
import re
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ndrt_cli.common.errors import InputError, RunError
from ndrt_cli.runtime.clocks import Stopwatch
from ndrt_cli.user_code.calling.argument_order import doubts_about_order
from ndrt_cli.user_code.calling.replies import Reply, as_count, as_vector
from ndrt_cli.user_code.octave.arguments import arrange
from ndrt_cli.user_code.octave.program import OctaveProgram
from ndrt_cli.user_code.octave.session import Session

_TRIES_FOR_A_COUNT = 3  # solves that leave a second result unset, before it is no longer asked for


class OctaveSolver:
    """A `LoadedSolver` with an Octave to itself, since Octave never forgets a function's name."""

    def __init__(self, program: OctaveProgram, options: Mapping[str, Any]) -> None:
        name = program.name
        function = program.definition()
        self.doubts = doubts_about_order(name, function.parameters, options)
        try:
            arguments = arrange(function, options)
        except TypeError as error:
            call = ", ".join(["A, y, k", *(f"{key}=…" for key in options)])
            raise InputError(f"{name} cannot be called with ({call}): {error}") from error
        self.doubts += [f"{name}: {doubt}" for doubt in arguments.doubts]

        self._program = program
        self._parameters = function.parameters
        # These are tried in turn, until `_remember` has seen one of them work.
        self._argument_lists = [arguments.given]
        if arguments.padded != arguments.given:
            self._argument_lists.append(arguments.padded)
        self._tries_for_a_count: float = _TRIES_FOR_A_COUNT if len(function.results) > 1 else 0
        self._session: Session | None = Session(program)

    def __call__(
        self,
        A: Any,
        y: Any,
        k: int,
        *,
        seed: int,
        stopwatch: Stopwatch,
        observe: Callable[[Any], None] | None = None,
    ) -> Reply:
        name = self._program.name
        numbers, nonzeros = _flattened(name, A)
        m, n = A.shape
        problem = {"m": m, "n": n, "nonzeros": nonzeros, "k": int(k), "seed": seed}

        errors = []
        result_counts = [2, 1] if self._tries_for_a_count > 0 else [1]
        for arguments, results in product(self._argument_lists, result_counts):
            call = {"name": Path(name).stem, "arguments": ", ".join(arguments), "results": results}
            reply = self._ask(problem | call, numbers, y)
            if "error" not in reply:
                break
            errors.append(" ".join(reply["error"].split()))
        else:
            raise RunError(f"{name} raised {self._most_telling(errors)}")

        stopwatch.seconds += reply["seconds"]
        self._remember(arguments, results, reply)
        x = np.array(re.sub(r"NA\b", "NaN", reply["x"]).split(), float)
        if min(reply["shape"]) != 1:
            x = x.reshape(reply["shape"], order="F")
        return Reply(as_vector(name, x, n), as_count(reply.get("second")) or 0)

    def close(self) -> None:
        if self._session:
            self._session.close()
            self._session = None

    def _ask(self, request: dict[str, Any], *arrays: Any) -> dict[str, Any]:
        self._session = self._session or Session(self._program)
        try:
            return self._session.ask(request, *arrays)
        except BaseException:  # its state is then unknown, so the next call starts another
            self.close()
            raise

    def _remember(self, arguments: list[str], results: int, reply: dict[str, Any]) -> None:
        """Keep to the way of calling that has worked."""
        self._argument_lists = [arguments]
        # A second result that is no count is of no use, and computing it may take time. One that
        # was not set may be so only on rare trials, such as those that need no iteration.
        if as_count(reply.get("second")) is not None:
            self._tries_for_a_count = math.inf
        elif results == 2:
            self._tries_for_a_count -= _TRIES_FOR_A_COUNT
        else:
            self._tries_for_a_count -= 1

    def _most_telling(self, errors: list[str]) -> str:
        """The first error that does not merely say that a parameter was left out."""
        left_out = tuple(f"'{parameter}' undefined" for parameter in self._parameters)
        return next((error for error in errors if not error.startswith(left_out)), errors[-1])


def _flattened(name: str, A: Any) -> tuple[Any, int]:
    """The numbers from which `ndrt_serve.m` rebuilds A, and how many nonzeros, or −1 if dense."""
    if isinstance(A, np.ndarray):
        return A.ravel("F"), -1
    if not hasattr(A, "tocoo"):
        raise RunError(f"{name} needs A as a matrix, but it is an operator")
    entries = A.tocoo()
    return np.concatenate([entries.row + 1.0, entries.col + 1.0, entries.data]), entries.nnz
