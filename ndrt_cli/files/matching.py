"""Line up one table with another: by label where both have labels, else by position."""

import unicodedata
from collections import Counter
from dataclasses import replace

import numpy as np

from ndrt_cli.api.arrays import describe_mismatch
from ndrt_cli.common.errors import InputError, some, unknown
from ndrt_cli.files.numbers import is_number
from ndrt_cli.files.table import Table
from ndrt_cli.solvers.linalg.vectors import Array


def match_signals(A: Table, y: Table, column: str | None) -> Table:
    """y with one signal a column, or just the chosen one, and its rows in the order of A's."""
    m, shape = A.values.shape[0], y.values.shape
    y = _upright(y, m)
    if column is not None:
        y = _take_column(y, column)
    mismatch = describe_mismatch(A.values.shape, shape[:1] if shape[1] == 1 else shape)
    try:
        y = _match_rows(y, A.row_labels, ("y", "A"))
    except InputError as error:
        raise InputError(
            f"{mismatch}. Row {error}" if len(y.values) != m else f"row {error}"
        ) from None
    if len(y.values) != m:
        raise InputError(mismatch)
    return replace(y, values=y.values.astype(np.float64, copy=False))


def match_solutions(A: Table, y: Table, x: Table, flag: str, column: str | None) -> Array:
    """Values of x as an n × p array, in the order of the columns of A and of y."""
    n, count = A.values.shape[1], y.values.shape[1]
    x = _match_rows(_upright(x, n), A.column_labels, (flag, "A"))
    if x.values.shape[1] > 1 and column is not None:
        x = _take_column(x, column)
    elif x.values.shape[1] > 1:
        x = _match_rows(x.transposed(), y.column_labels, (flag, "y")).transposed()
    if x.values.shape not in ((n, 1), (n, count)):
        raise InputError(f"{flag} has shape {x.values.shape} where x has shape {(n, count)}")
    return np.broadcast_to(x.values.astype(np.float64), (n, count))


def _upright(table: Table, length: int) -> Table:
    """Turn a single row into a column, unless one entry a column is what is wanted."""
    rows, columns = table.values.shape
    return table.transposed() if rows == 1 and columns > 1 and length > 1 else table


def _match_rows(table: Table, wanted: list[str] | None, names: tuple[str, str]) -> Table:
    """`table` with its rows in the order of `wanted`. `names` says whose labels those two are."""
    if table.row_labels is None or wanted is None:
        return table
    have, want = ([_key(label) for label in labels] for labels in (table.row_labels, wanted))
    merely_counted = _is_counter(have) != _is_counter(want) and not set(have) & set(want)
    if have == want or merely_counted:
        return table
    sides = ((names[0], table.row_labels, set(want)), (names[1], wanted, set(have)))
    strays = [
        f"only in {name}: {some(only)}"
        for name, labels, others in sides
        if (only := [label for label in labels if _key(label) not in others])
    ]
    if strays:
        raise InputError(f"labels do not match; {'; '.join(strays)}")
    for name, labels, _ in sides:
        if repeated := [key for key, count in Counter(map(_key, labels)).items() if count > 1]:
            raise InputError(f"rows cannot be matched by label: {name} repeats {some(repeated)}")
    position = {key: i for i, key in enumerate(have)}
    return replace(table, values=table.values[[position[key] for key in want]], row_labels=wanted)


def _take_column(table: Table, column: str) -> Table:
    """The column with this label, or else at this position, counted from 0."""
    labels, count = table.column_labels or [], table.values.shape[1]
    if labels.count(column) > 1:
        raise InputError(f"several columns are labelled {column!r}; give --column a position")
    if column in labels:
        j = labels.index(column)
    elif column.isdecimal() and int(column) < count:
        j = int(column)
    elif labels and not column.isdecimal():
        raise InputError(unknown("--column", column, labels))
    else:
        raise InputError(f"--column must be a label or a position from 0 to {count - 1}")
    return replace(table, values=table.values[:, [j]], column_labels=labels[j : j + 1] or None)


def _key(label: str) -> str | float:
    """400 and 400.0 are one wavelength, and our own CSVs put an apostrophe before a formula."""
    label = " ".join(unicodedata.normalize("NFC", label).split())
    try:
        return float(label.replace(",", ".")) if is_number(label) else label.removeprefix("'")
    except ValueError:
        return label


def _is_counter(keys: list[str | float]) -> bool:
    return keys in (list(range(len(keys))), list(range(1, len(keys) + 1)))
