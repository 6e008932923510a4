"""The code and the files that a user's config names. They are read once, and travel to workers."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from scipy import sparse

from ndrt_cli.api.arrays import as_array, as_finite
from ndrt_cli.api.complex_data import is_complex
from ndrt_cli.common.errors import InputError, RunError
from ndrt_cli.experiments.config.families import MATRICES, check_family
from ndrt_cli.experiments.config.instances import Drawer
from ndrt_cli.experiments.config.settings import AlgorithmConfig, MatrixConfig
from ndrt_cli.files.account import describe
from ndrt_cli.files.grid.hints import Hints
from ndrt_cli.files.reading import Source, read_table
from ndrt_cli.linalg.vectors import Array
from ndrt_cli.user_code.code import Code, check_call, find_code, names_a_function
from ndrt_cli.user_code.live import LIVE, LiveFunction
from ndrt_cli.user_code.programs import describe_exception


class _Reading(BaseModel):
    """The keys that may stand beside `file`: the flags of `recover` by the same names."""

    model_config = ConfigDict(strict=True, extra="forbid")

    header: bool | None = None
    row_labels: bool | None = None
    transpose: bool = False
    role: dict[str, Literal["data", "label", "note"]] = {}
    delimiter: Literal[",", ";", "\t", " ", "|", ":"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


@dataclass
class UserFiles:
    """What a config names of a user's own: functions, and matrices in files."""

    folder: Path = Path()  # where relative paths start
    programs: dict[str, Code] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)  # by the label of their matrix
    notes: list[str] = field(default_factory=list)  # what was read

    def add_algorithm(self, algorithm: AlgorithmConfig) -> AlgorithmConfig:
        """The algorithm with the hash of its source, which is read if it is a user's."""
        if not names_a_function(algorithm.name):
            return algorithm
        digest = self._add_program(algorithm.name, algorithm.options)
        return algorithm.model_copy(update={"sha256": digest})

    def add_matrix(self, table: dict[str, Any]) -> MatrixConfig:
        """Check one entry of `matrix`, read the file or the source that it names, and label it."""
        options = dict(table)
        name, file, label = (options.pop(key, None) for key in ("name", "file", "label"))
        if (name is None) == (file is None) or not isinstance(name or file, str):
            raise InputError(f"matrix = {table}: give either a name or a file")
        found: dict[str, Any] = {"name": name, "file": file}
        if file:
            label = label or Path(file).name
            found |= self._add_file(file, str(label), options)
        elif names_a_function(name):
            found["sha256"] = self._add_program(name, options)
        else:
            options = check_family(name, options)
        label = label or " ".join([name, *(f"{key}={value}" for key, value in options.items())])
        return MatrixConfig.model_validate(options | found | {"label": str(label)})

    def add_functions(self, names: list[str]) -> dict[str, str] | None:
        """The hash of each that is a user's function, if any is."""
        return {
            name: self._add_program(name, {}) for name in names if names_a_function(name)
        } or None

    def name_function(self, function: Callable[..., Any]) -> str:
        """Take a copy of a function that is given as an object, and return its name in a config."""
        own_name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        stem = LIVE + own_name.strip("<>")
        code = LiveFunction.of(stem, function)
        for name in (stem, *(f"{stem}_{number}" for number in range(2, len(self.programs) + 2))):
            if self.programs.setdefault(name, replace(code, name=name)).sha256 == code.sha256:
                break
        return name

    def signal(self, name: str, is_signed: bool) -> str | Drawer:
        """What `draw` takes for the signal of this name."""
        if not names_a_function(name):
            return name
        return partial(_draw_signal, name, self._function(name, "rng, n, k", {}), is_signed)

    def drawer(self, kind: MatrixConfig) -> Drawer:
        """What `draw` takes for this kind of matrix."""
        if kind.name is None:
            return lambda rng, m, n: self.arrays[kind.label]
        if kind.name in MATRICES:
            return partial(MATRICES[kind.name], **kind.options)
        function = self._function(kind.name, "rng, m, n", kind.options)
        return partial(_draw_matrix, kind.name, partial(function, **kind.options))

    def measure(self, name: str, found: Array, truth: Array) -> float:
        """The value of the metric of this name. It gets its own copies of both vectors."""
        metric = self._function(name, "found, true", {})
        try:
            with np.errstate(all="ignore"):
                return float(metric(found.copy(), truth.copy()))
        except (Exception, SystemExit) as error:
            raise RunError(f"the metric {name} failed: {describe_exception(error)}") from error

    def _function(self, name: str, arguments: str, options: dict[str, Any]) -> Callable[..., Any]:
        if name.endswith(".m"):
            raise InputError(f"{name}: only a solver may be a .m file")
        function = self.programs[name].load(for_children=False)
        check_call(name, function, arguments, options)
        return function

    def _add_program(self, name: str, options: dict[str, Any]) -> str:
        try:
            json.dumps(options, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"an option of {name} cannot be stored: {error}") from error
        if name not in self.programs:
            self.programs[name] = find_code(name, self.folder)
        return self.programs[name].sha256

    def _add_file(self, file: str, label: str, options: dict[str, Any]) -> dict[str, Any]:
        try:
            reading = _Reading(**options).model_dump()
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(f"matrix.{problem['loc'][0]}: {problem['msg']}") from error
        source = Source.parse(str(self.folder / Path(file).expanduser()))
        table = read_table(source, Hints(roles=reading.pop("role"), **reading))
        table.require_finite()
        values = _as_matrix(file, table.values)
        self.arrays[label] = values if sparse.issparse(values) else np.asfortranarray(values)
        self.notes += [describe(table), *(f"warning: {file}: {text}" for text in table.warnings)]
        digest = hashlib.sha256()
        for path in sorted(source.path.iterdir()) if source.path.is_dir() else [source.path]:
            digest.update(path.read_bytes() if path.is_file() else b"")
        return {"sha256": digest.hexdigest(), "shape": list(values.shape)}


def _as_matrix(name: str, A: Any) -> Any:
    """A real and finite A, which stays sparse or an operator if it is one."""
    A = as_array(A)
    if is_complex(A):
        raise InputError(f"{name} is complex, but a sweep's matrices must be real")
    as_finite(name, A if isinstance(A, np.ndarray) else A @ np.ones(A.shape[1]))
    return A


def _draw_matrix(name: str, draw: Drawer, rng: np.random.Generator, m: int, n: int) -> Any:
    return _checked(name, "matrix", lambda: _as_matrix("A", draw(rng, m, n)), (m, n))


def _draw_signal(
    name: str, draw: Drawer, is_signed: bool, rng: np.random.Generator, n: int, k: int
) -> Array:
    x: Array = _checked(name, "signal", lambda: as_finite("x", draw(rng, n, k)), (n,))
    if x.min() < 0 and not is_signed:
        raise RunError(
            f"{name} drew a signal with a negative entry, {x.min():g}; signed = true allows that"
        )
    return x


def _checked(name: str, what: str, draw: Callable[[], Any], shape: tuple[int, ...]) -> Any:
    try:
        array = draw()
    except (Exception, SystemExit) as error:
        raise RunError(f"{name} drew no {what}: {describe_exception(error)}") from error
    if array.shape != shape:
        raise RunError(f"{name} drew a {what} of shape {array.shape}, not {shape}")
    return array
