"""What all kinds of a user's code have in common, and the owner of those that are loaded."""

import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Protocol

from ndrt_cli.common.errors import InputError
from ndrt_cli.runtime.clocks import Stopwatch
from ndrt_cli.user_code.calling.replies import Reply
from ndrt_cli.user_code.octave.arguments import place_of_option
from ndrt_cli.user_code.octave.program import OctaveProgram
from ndrt_cli.user_code.octave.solver import OctaveSolver
from ndrt_cli.user_code.python.imports import Importer
from ndrt_cli.user_code.python.live import LiveFunction
from ndrt_cli.user_code.python.programs import Program
from ndrt_cli.user_code.python.solver import PythonFunction, PythonSolver

# A copy of a user's function, which can be pickled and no longer changes. Each kind has a `name`,
# a `sha256` of the whole, and in `file_sha256` a hash of each file that the function names.
Code = Program | OctaveProgram | LiveFunction


class LoadedSolver(Protocol):
    """A user's solver with its options, ready to be called."""

    doubts: list[str]  # warnings of arguments that may land in the wrong place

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
        """Solve one problem, or raise a RunError that says how the user's code failed.

        Args:
            A: An m × n matrix or operator, which the solver may overwrite.
            y: A vector of length m, likewise.
            k: The sparsity.
            seed: For the solver's random numbers.
            stopwatch: Is charged the time of the user's code, and nothing else.
            observe: Is shown each iterate, if the solver yields any.
        """


def names_a_function(name: str) -> bool:
    """Whether a name points to a user's code, and not to something of ours."""
    return ":" in name or name.endswith((".py", ".m"))


def names_octave_code(name: str) -> bool:
    return name.endswith(".m")


def find_code(name: str, folder: Path) -> Code:
    """Read the source that a name points to, and run none of it. Paths start from `folder`."""
    if names_octave_code(name):
        return OctaveProgram.find(name, folder)
    return Program.find(name, folder)


def packed_for_a_cluster(code: Code) -> Code:
    """The code with the data files that go to workers with it, as only a .m solver's do."""
    return code.packed_for_a_cluster() if isinstance(code, OctaveProgram) else code


class Host(ExitStack):
    """The owner of loaded code. Closing it ends each Octave, and forgets each imported module.

    Python functions from one folder share their modules, as they would in a script. Those from
    different folders never see each other's.
    """

    def __init__(self) -> None:
        super().__init__()
        self._callers_path = sys.path.copy()
        self._importers: dict[Path | None, Importer] = {}
        self._functions: dict[str, PythonFunction] = {}
        self.callback(self._importers.clear)
        self.callback(self._functions.clear)

    def function(self, code: Code) -> PythonFunction:
        """Import a Python function, unless this host has done so already."""
        if isinstance(code, OctaveProgram):
            raise InputError(f"{code.name}: only a solver may be a .m file")
        if code.name not in self._functions:
            if code.folder not in self._importers:
                self._importers[code.folder] = Importer(code.folder, self._callers_path)
            importer = self._importers[code.folder]
            function = code.load(importer)
            self._functions[code.name] = PythonFunction(code.name, function, importer.installed)
        return self._functions[code.name]

    def place_of_option(self, code: Code, option: str) -> str | None:
        """The parameter of a solver that would receive this option, if any would."""
        if isinstance(code, OctaveProgram):
            return place_of_option(code.definition(), option)
        return self.function(code).place_of_option(option)

    def solver(self, code: Code, options: Mapping[str, Any]) -> LoadedSolver:
        """Load a solver, and refuse it if it cannot be called with A, y, k and these options."""
        if isinstance(code, OctaveProgram):
            return self.enter_context(closing(OctaveSolver(code, options)))
        return PythonSolver(self.function(code), options)
