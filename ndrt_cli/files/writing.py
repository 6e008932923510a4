"""Write a solution, atomically and never over an input."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from ndrt_cli.common.atomic import csv_text, prepare_folder, replacing, write_text
from ndrt_cli.common.errors import InputError
from ndrt_cli.common.escaping import for_csv
from ndrt_cli.files.table import Table
from ndrt_cli.linalg.vectors import Array, as_dense
from ndrt_cli.runtime.memory import require_memory

ARRAY_FORMATS = (".npy", ".csv", ".tsv", ".mat", ".npz")


def check_target(flag: str, path: Path, formats: Collection[str], inputs: Iterable[Path]) -> None:
    """Refuse, before the solve, a path that must not or cannot be written."""
    try:
        exists = path.exists()
        is_file = path.is_file()
    except OSError as error:
        raise InputError(f"{flag} {path}: {error.strerror}") from error
    if exists and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{flag} {path} is one of the inputs; choose another name")
    if path.suffix.lower() not in formats:
        raise InputError(f"{flag} {path} must end in one of {', '.join(formats)}")
    if exists and not (is_file and os.access(path, os.W_OK)):
        raise InputError(f"{flag} {path} exists and is not a file that can be written")
    prepare_folder(path.resolve().parent, create=False)


def holds_other_than(path: Path, array: Array) -> bool:
    """Whether saving `array` as this .npy file would lose something."""
    try:
        return not np.array_equal(np.load(path, mmap_mode="r", allow_pickle=False), array)
    except FileNotFoundError:
        return False
    except (OSError, ValueError, EOFError):
        return True


def write_solution(
    path: Path,
    X: Any,
    row_labels: list[str] | None,
    column_labels: list[str] | None,
    image: tuple[int, ...] | None,
) -> None:
    """Write the sparse n × p X. It stays sparse only in an .npz file.

    The labels are those of A's columns and of the signals. `image` is the shape that the p pixels
    have.
    """
    if path.suffix.lower() == ".npz":
        named = {"row_labels": row_labels, "column_labels": column_labels, "image": image}
        parts: dict[str, Any] = {key: value for key, value in named.items() if value}
        parts |= {key: getattr(X, key) for key in ("data", "indices", "indptr", "shape")}
        with replacing(path) as file:  # as scipy.sparse.save_npz does, with the labels beside
            np.savez(file, format=b"csc", _is_array=True, **parts)
        return
    n, count = X.shape
    require_memory(16 * n * count, f"x of shape {X.shape}, in another format than .npz,")
    x = X.T.toarray()
    if image and path.suffix.lower() in (".npy", ".mat"):
        write_array(path, x.reshape(*image, n), row_labels)
    else:
        write_array(path, x.T if count > 1 else x[0], row_labels, column_labels)


def write_fit(path: Path, y: Table, A: Table, fitted: Array, baseline: Array | None) -> None:
    """Write, under the row labels, each signal with its fit, its residual and any baseline."""
    measured = as_dense(y.values)
    m, count = measured.shape
    signals = y.columns.labels or (["y"] if count == 1 else [f"y{i}" for i in range(count)])
    parts = {"": measured, " fit": fitted, " residual": measured - fitted}
    if baseline is not None:
        parts[" baseline"] = baseline
    names = [f"{signal}{part}" for signal in signals for part in parts]
    table = np.stack(list(parts.values()), axis=-1).reshape(m, -1)
    rows = _with_labels(table, y.rows.labels or A.rows.labels, names)
    rows[0][0] = for_csv(y.rows.heading or A.rows.heading)
    write_table(path, rows)


def write_table(path: Path, rows: list[list[object]]) -> None:
    """Write these rows, whose text is already safe for a spreadsheet, as .csv or else as .tsv."""
    write_text(path, csv_text(rows, "," if path.suffix.lower() == ".csv" else "\t"))


def write_array(
    path: Path,
    x: Array,
    row_labels: list[str] | None = None,
    column_labels: list[str] | None = None,
) -> None:
    """Write a vector, a matrix or an image, in the format that the path's suffix names."""
    suffix = path.suffix.lower()
    table = x.reshape(len(x), -1)
    if suffix in (".csv", ".tsv"):
        write_table(path, _with_labels(table, row_labels, column_labels))
        return
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, x)
        else:
            named = {"row_labels": row_labels, "column_labels": column_labels}
            cells = {key: np.array(labels, dtype=object) for key, labels in named.items() if labels}
            savemat(file, {"x": x if x.ndim > 2 else table, **cells}, oned_as="column")


def _with_labels(
    table: Array, row_labels: list[str] | None, column_labels: list[str] | None
) -> list[list[object]]:
    """Bare numbers if there are no labels. Otherwise positions stand in for the missing ones."""
    if row_labels is None and column_labels is None:
        return table.tolist()
    n, p = table.shape
    header = column_labels or (["x"] if p == 1 else [str(j) for j in range(p)])
    names = row_labels or [str(i) for i in range(n)]
    body = ([for_csv(name), *row] for name, row in zip(names, table.tolist(), strict=True))
    return [["", *map(for_csv, header)], *body]
