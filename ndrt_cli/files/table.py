"""An array as it came from a file, and what the user has said about that file."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from ndrt_cli.common.errors import InputError, some, unknown


@dataclass(frozen=True)
class Table:
    values: Any  # 2-D, dense or sparse
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None
    notes: tuple[str, ...] = ()  # choices made in reading it that the user should hear of
    decimal_comma: bool = False

    def transposed(self) -> "Table":
        return replace(
            self, values=self.values.T, row_labels=self.column_labels, column_labels=self.row_labels
        )


@dataclass(frozen=True)
class Hints:
    """How to read a text file or a sheet. None leaves the matter to the reader."""

    role: str = "A"  # how flags and messages name this file
    header: bool | None = None
    row_labels: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    length: int | None = None  # how many rows it must have, which can settle a doubt
    beside_decimal_comma: bool = False


def choose(name: str | None, candidates: Collection[str], kind: str = "array") -> str:
    """The named one, or the only one."""
    if not candidates:
        raise InputError(f"it holds no numeric {kind}")
    if name is None and len(candidates) > 1:
        raise InputError(
            f"it holds several {kind}s: {some(candidates, most=30)}. "
            f"Name one after a colon, as in FILE:{next(iter(candidates))}"
        )
    if name is not None and name not in candidates:
        raise InputError(unknown(f"numeric {kind}", name, candidates))
    return name or next(iter(candidates))
