"""Open any supported file as a table of finite real numbers."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ndrt_cli.api.arrays import densify
from ndrt_cli.common.errors import InputError
from ndrt_cli.common.limits import require_memory
from ndrt_cli.files.formats import matrix_market
from ndrt_cli.files.formats.delimited import read_delimited
from ndrt_cli.files.formats.excel import read_excel
from ndrt_cli.files.formats.matlab import read_mat
from ndrt_cli.files.formats.numpy_files import read_npy, read_npz
from ndrt_cli.files.table import Hints, Table

_BYTES_A_CHARACTER = 12  # while text is held as cells
_PICKLE_MARKS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


class Source(NamedTuple):
    """A file, and the array or sheet that was named after a colon."""

    path: Path
    name: str | None

    @classmethod
    def parse(cls, text: str) -> "Source":
        for colon in (i for i, character in enumerate(text) if character == ":"):
            if Path(text[:colon]).is_file() and not Path(text).exists():
                return cls(Path(text[:colon]), text[colon + 1 :] or None)
        return cls(Path(text), None)


def read_table(source: Source, hints: Hints) -> Table:
    """Every failure is an InputError that starts with the file's name."""
    path = source.path
    try:
        table = _read(source, hints)
        notes = tuple(f"{path}: {note}" for note in table.notes)
        return replace(table, values=_check(table.values, hints.role), notes=notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: it needs more memory than can be used here") from error
    except Exception as error:  # each library has its own ways to fail on a broken file
        cause = getattr(error, "strerror", None) or f"it is truncated or damaged ({error})"
        raise InputError(f"{path}: {cause}") from error


def _read(source: Source, hints: Hints) -> Table:
    path, name = source
    size, suffix = path.stat().st_size, path.suffix.lower()
    if not path.is_file():
        raise InputError("it is a folder" if path.is_dir() else "it is not a regular file")
    if not size:
        raise InputError("the file is empty")
    with path.open("rb") as file:
        head = file.read(64)
    if (head.startswith(_PICKLE_MARKS) and suffix != ".mat") or suffix in (".pkl", ".pickle"):
        raise InputError("it is a pickle, which is never loaded because it could run code")
    if suffix in (".xls", ".ods"):
        raise InputError(f"{suffix} files are not read; save it as .xlsx or .csv")
    if suffix in (".xlsx", ".xlsm"):
        return read_excel(path, name, hints)
    if suffix == ".mat" or head.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
        return Table(read_mat(path, name))
    if suffix == ".npz" or head.startswith(b"PK\x03\x04"):
        return Table(read_npz(path, name))
    if name is not None:
        raise InputError(f"it holds one array without a name, so leave out ':{name}'")
    if suffix == ".npy" or head.startswith(b"\x93NUMPY"):
        return Table(read_npy(path))
    if suffix == ".mtx" or matrix_market.BANNER.encode() in head:
        return Table(matrix_market.read_matrix_market(path))
    require_memory(_BYTES_A_CHARACTER * size, "its text")
    return read_delimited(path.read_bytes(), hints)


def _check(values: Any, role: str) -> Any:
    """The values in two dimensions. Only A stays sparse."""
    if values.dtype.kind == "c":
        raise InputError("it holds complex numbers; only real ones will do")
    if values.dtype.kind not in "biuf":
        raise InputError(f"it holds {values.dtype.name} values, not numbers")
    if 0 in values.shape or values.ndim > 2 or (role == "A" and values.ndim < 2):
        raise InputError(f"an array of shape {values.shape} cannot serve as {role}")
    if sparse.issparse(values):
        if hasattr(values, "check_format"):
            values.check_format(full_check=True)  # a wild index would crash compiled code
        if role == "A":
            return values
        values = densify(values, "it")
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"row {i + 1}, column {j + 1} is {values[i, j]}, not a finite number")
    return values
