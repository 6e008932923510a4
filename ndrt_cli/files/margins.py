"""Decide whether the first row and the first column of a table are labels or data.

Labels that are words are plain to see. Labels that are numbers are taken as such only on firm
evidence, and a mere suspicion stops the reading with the flags that settle it.
"""

import re
from dataclasses import dataclass

import numpy as np

from ndrt_cli.common.errors import InputError
from ndrt_cli.files.numbers import Line, is_number, is_text, to_floats
from ndrt_cli.files.table import Hints
from ndrt_cli.solvers.linalg.vectors import Array

_AXIS_NAME = re.compile(
    r"(unnamed: 0|index|id|row|band|channel|wave ?(length|number)s?|frequency|m/z|nm)(?![a-z])",
    re.I,
)


@dataclass
class Margins:
    """Equally long lines, whose first row and first column are in question."""

    first: Line
    rest: list[Line]
    hints: Hints
    decimal: str
    notes: list[str]

    def has_header(self) -> bool:
        first, rest, corner = self.first, self.rest, self.first.cells[0]
        if is_words(first.cells) or not rest:
            return is_words(first.cells)
        worded = is_labels([line.cells[0] for line in rest]) and len(first.cells) > 1
        skip = int(worded or bool(self.hints.row_labels) or not is_number(corner))
        top = to_floats(first, self.decimal)[skip:]
        if (not corner and worded) or (skip and not corner and _counts(top)):
            return True
        if np.isnan(top).any() or (skip and not worded and not is_number(corner)):
            j = next((j for j, c in enumerate(first.cells) if j >= worded and not is_number(c)), 0)
            cause = f"holds {first.cells[j][:40]!r}, not a number" if first.cells[j] else "is empty"
            raise InputError(
                f"{first.place(j)} {cause}; correct it, or, if that row is a header, "
                f"say --header {self.hints.role}"
            )
        if self.hints.length and len(rest) > 1 and self.hints.length != len(rest):
            return False
        others = self._values(rest)[:, skip:]
        if _counts(top) and (self.hints.length == len(rest) or top.size >= 8):
            self.notes.append(f"took row {first.number} (0, 1, 2, …) as a header")
            return True
        if _counts(top) or _looks_like_axis(top, others):
            raise self._doubt(f"row {first.number}", first.cells[skip:], "header")
        return False

    def has_row_labels(self, header: bool) -> bool:
        body = self.rest if header else [self.first, *self.rest]
        if len(self.first.cells) == 1 or not body:
            return False
        column, corner = [line.cells[0] for line in body], self.first.cells[0]
        if is_labels(column) or (header and not corner):
            return True
        if header and _AXIS_NAME.match(corner) and len(set(column)) == len(column) > 1:
            self.notes.append(f"took the column {corner!r} as row labels")
            return True
        values = self._values(body)
        if (len(body) > 2 and _counts(values[:, 0])) or _looks_like_axis(
            values[:, 0], values[:, 1:].T
        ):
            raise self._doubt("the first column", column, "row-labels")
        return False

    def _values(self, lines: list[Line]) -> Array:
        return np.array([to_floats(line, self.decimal) for line in lines])

    def _doubt(self, where: str, cells: list[str], flag: str) -> InputError:
        role = self.hints.role
        return InputError(
            f"{where} ({', '.join(cells[:3])}, …) may be labels, such as an index or wavelengths, "
            f"or data; settle it with --{flag} {role} or --no-{flag} {role}"
        )


def is_words(cells: list[str]) -> bool:
    """Whether the cells past the corner are words, as in a header."""
    cells = cells[1:] or cells
    return any(map(is_text, cells)) and not any(map(is_number, cells))


def is_labels(column: list[str]) -> bool:
    """Mostly words. A few words among numbers are bad cells."""
    return sum(map(is_text, column)) > sum(map(is_number, column))


def _counts(values: Array) -> bool:
    return bool(values.size) and np.array_equal(values, np.arange(values.size))


def _looks_like_axis(line: Array, others: Array) -> bool:
    """Whether the values run one way: evenly, far from the parallel `others`, or far and alone."""
    if line.size < 2 or not np.isfinite(line).all():
        return False
    steps = np.diff(line)
    usual, largest = np.median(steps), np.abs(others[np.isfinite(others)]).max(initial=0.0)
    one_way = (steps * np.sign(usual) > 0).mean() >= 0.9
    even = (np.abs(steps - usual) <= 0.25 * abs(usual)).mean() >= 0.9
    apart = line.min() > (2 if line.size > 2 else 20) * largest
    climbs = line.size >= 12 and (steps > 0).all() and not (np.diff(others[0]) > 0).all()
    return bool(one_way and (apart or (even and line.size >= 5) or climbs))
