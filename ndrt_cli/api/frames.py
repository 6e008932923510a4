"""Line up pandas objects by their labels, without importing pandas."""

import warnings
from typing import Any

import numpy as np

from ndrt_cli.api.pairing import Wording, count_partners, have_in_common, is_turned, pair_rows


def line_up(A: Any, y: Any, match: str | None) -> tuple[Any, Any]:
    """A and y on the rows that both have, with one signal a column of y."""
    of_A = row_labels(A)
    if match != "position" and is_turned(of_A, row_labels(y), column_labels(y)):
        y = y.T
    of_y = row_labels(y)
    if match is None and of_A and of_y and not have_in_common(of_A, of_y):
        return A, y
    pairing = pair_rows(of_A, of_y, match, Wording())
    if pairing is None:
        if match is None and of_A and of_y and _looks_shuffled(of_A, of_y):
            _warn("rows are paired by position, since one index merely counts; see match='labels'")
        return A, y
    if pairing.warning:
        _warn(pairing.warning)
    if pairing.share_of_next is not None:
        rows = pairing.blend(np.asarray(A, dtype=np.float64))
        A = type(A)(rows, index=y.index[pairing.of_y], columns=A.columns)
    elif pairing.of_A.size < len(A):
        A = A.iloc[pairing.of_A]
    return A, y.iloc[pairing.of_y]


def in_column_order_of(A: Any, x: Any) -> Any:
    """Reorder a pandas x whose labels are those of A's columns."""
    columns, labels = column_labels(A), row_labels(x)
    if columns and labels and len(labels) == len(columns) == count_partners(columns, labels):
        pairing = pair_rows(columns, labels, "labels", Wording())
        return x.iloc[pairing.of_y] if pairing else x
    return x


def row_labels(value: Any) -> list[Any] | None:
    return value.index.tolist() if hasattr(value, "iloc") else None


def column_labels(value: Any) -> list[Any] | None:
    return value.columns.tolist() if hasattr(value, "iloc") and value.ndim == 2 else None


def _looks_shuffled(of_A: list[Any], of_y: list[Any]) -> bool:
    if len(of_A) != len(of_y) or count_partners(of_A, of_y) < 0.9 * len(of_A):
        return False
    numbers = ([v for v in labels if isinstance(v, int | float)] for labels in (of_A, of_y))
    return any(values != sorted(values) for values in numbers)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
