"""The code and the files that a user's config names. They are read once, and travel to workers."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from scipy import sparse

from ndrt_cli.api.arrays import as_array, as_finite
from ndrt_cli.api.complex_data import is_complex
from ndrt_cli.common.errors import InputError
from ndrt_cli.experiments.config.families import check_family
from ndrt_cli.experiments.config.settings import AlgorithmConfig, Config, MatrixConfig, record_key
from ndrt_cli.files.account import describe
from ndrt_cli.files.grid.hints import Hints
from ndrt_cli.files.reading import Source, read_table
from ndrt_cli.user_code.code import Code, find_code, names_a_function, packed_for_a_cluster
from ndrt_cli.user_code.python.live import LIVE, LiveFunction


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
        # Namesakes are numbered. They are told apart by their pickles, which miss no difference.
        for name in (stem, *(f"{stem}_{number}" for number in range(2, len(self.programs) + 2))):
            named = replace(code, name=name)
            if self.programs.setdefault(name, named) == named:
                break
        return name

    def file_hashes(self, config: Config) -> dict[str, dict[str, str]] | None:
        """The config's `file_sha256`, if it names any source files."""
        names = {record_key("algorithm", each.label): each.name for each in config.algorithm}
        names |= {record_key("matrix", each.label): each.name or "" for each in config.matrix}
        names |= {record_key("signal", name): name for name in config.signal}
        names |= {record_key("metric", key): name for key, name in config.metric_columns.items()}
        codes = {key: self.programs[name] for key, name in names.items() if name in self.programs}
        return {key: code.file_sha256 for key, code in codes.items() if code.file_sha256} or None

    def packed_for_a_cluster(self) -> "UserFiles":
        """These files, with all that a .m solver needs on a worker that lacks our disk."""
        programs = {name: packed_for_a_cluster(code) for name, code in self.programs.items()}
        return replace(self, programs=programs)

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
        values = as_real_matrix(file, table.values)
        self.arrays[label] = values if sparse.issparse(values) else np.asfortranarray(values)
        self.notes += [describe(table), *(f"warning: {file}: {text}" for text in table.warnings)]
        digest = hashlib.sha256()
        for path in sorted(source.path.iterdir()) if source.path.is_dir() else [source.path]:
            digest.update(path.read_bytes() if path.is_file() else b"")
        return {"sha256": digest.hexdigest(), "shape": list(values.shape)}


def as_real_matrix(name: str, A: Any) -> Any:
    """A real and finite A, which stays sparse or an operator if it is one."""
    A = as_array(A)
    if is_complex(A):
        raise InputError(f"{name} is complex, but a sweep's matrices must be real")
    as_finite(name, A if isinstance(A, np.ndarray) else A @ np.ones(A.shape[1]))
    return A
