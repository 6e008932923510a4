"""Numbers as people and spreadsheets spell them."""

import math
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ndrt_cli.common.errors import InputError
from ndrt_cli.solvers.linalg.vectors import Array

_TIDY = str.maketrans({"−": "-", "D": "e", "d": "e"} | dict.fromkeys("\u00a0\u202f\u2009'’"))
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d{3})*([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_COMPLEX = re.compile(r"\(?[\d.eE+-]*\d[ij]\)?")
_MISSING = re.compile(r"|[+-]?(nan|inf|infinity)|n/?a|null|none|[-?]|#n/a|#[a-z/0]+[!?]", re.I)
_TRUTH = {"true": 1.0, "false": 0.0}
_GROUPED = {m: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{m}\d{{3}})+([^\d{m}]\d*)?") for m in ".,"}


class Line(NamedTuple):
    """A row of cells, and where it stands in its file, counting from 1."""

    number: int
    cells: list[str]
    first_column: int = 1

    def place(self, position: int) -> str:
        return f"row {self.number}, column {self.first_column + position}"

    def without_first(self) -> "Line":
        return Line(self.number, self.cells[1:], self.first_column + 1)


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY))) or cell.lower() in _TRUTH


def is_text(cell: str) -> bool:
    """Neither a number nor something that stands in for one."""
    return not (is_number(cell) or _MISSING.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def to_float(cell: str, decimal: str) -> float:
    """The cell's value, or NaN. The other mark may group thousands."""
    if not is_number(cell):
        return math.nan
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    cell, grouping = cell.translate(_TIDY), "," if decimal == "." else "."
    if (grouping in cell and not _GROUPED[grouping].fullmatch(cell)) or cell.count(decimal) > 1:
        return math.nan
    return float(cell.replace(grouping, "").replace(decimal, "."))


def to_floats(line: Line, decimal: str) -> Array:
    if decimal == "." and "_" not in "".join(line.cells):  # Python would read 1_0 as ten
        with suppress(ValueError):
            return np.array(line.cells, dtype=np.float64)
    return np.array([to_float(cell, decimal) for cell in line.cells])


def to_array(lines: list[Line], decimal: str) -> Array:
    """The values of equally long lines, or an error that locates the first bad cell."""
    values = np.array([to_floats(line, decimal) for line in lines])
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        cell, place = lines[i].cells[j], lines[i].place(j)
        if not cell:
            raise InputError(f"{place} is empty")
        if _COMPLEX.fullmatch(cell):
            raise InputError(f"{place} holds the complex number {cell}; only real ones will do")
        mark = f" with {decimal!r} as the file's decimal mark" if is_number(cell) else ""
        raise InputError(f"{place} holds {cell[:40]!r}, which is not a finite number{mark}")
    return values


def find_decimal(lines: list[Line], dot_may_group: bool, told: str | None) -> str:
    """The decimal mark. Where every mark could as well group thousands, it must be `told`."""
    doubtful = None
    for mark, other in (",.", ".,"):
        if mark == "." and not dot_may_group:
            continue
        for line in lines:
            for j, cell in enumerate(line.cells if mark in "".join(line.cells) else ()):
                if mark in cell and is_number(cell):
                    if not _GROUPED[mark].fullmatch(cell.translate(_TIDY)):
                        return mark
                    if other in cell or cell.count(mark) > 1:
                        return other
                    doubtful = doubtful or (line.place(j), cell)
    if doubtful is None:
        return "."
    cells = [cell for line in lines for cell in line.cells if is_number(cell)]
    if "," in doubtful[1] and any("." in c and not _GROUPED["."].fullmatch(c) for c in cells):
        return "."
    if told or all("." in cell for cell in cells):  # a fixed format of three decimals
        return told or "."
    raise InputError(
        f"{doubtful[0]} holds {doubtful[1]}, whose mark may set off decimals or thousands; "
        "settle it with --decimal , or --decimal ."
    )
