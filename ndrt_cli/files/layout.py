"""Tell the title, the header and the row labels of a grid of cells from its numbers.

Labels that are words are plain to see. Labels that are numbers are taken as such only on firm
evidence, and a mere suspicion stops the reading with the flags that settle it.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ndrt_cli.common.errors import InputError
from ndrt_cli.files.numbers import Line, find_decimal, is_number, is_text, to_array, to_floats
from ndrt_cli.files.table import Hints, Table
from ndrt_cli.solvers.linalg.vectors import Array

_AXIS_NAME = re.compile(
    r"(unnamed: 0|index|id|row|band|channel|wave ?(length|number)s?|frequency|m/z|nm)(?![a-z])",
    re.I,
)


def to_table(lines: list[Line], hints: Hints, dot_may_group: bool = False) -> Table:
    full_width, lines = len(lines[-1].cells), _trim(lines)
    width = _body_width(lines)
    title, lines = _split_off_title(lines, width, hints)
    notes = [f"skipped row {line.number} as a title" for line in title]
    if full_width > width:
        notes.append(f"left out {full_width - width} empty column(s) at the edge")
    first, rest = lines[0], lines[1:]
    if _lacks_only_a_corner(first, rest, width, hints):
        first = Line(first.number, ["", *first.cells])
    for line in (first, *rest):
        if len(line.cells) != width:
            raise InputError(
                f"row {line.number} has {len(line.cells)} cells where most rows have {width}; "
                "the file may be cut short, or need another --delimiter"
            )
    decimal = hints.decimal or find_decimal([first, *rest], dot_may_group)
    grid = _Grid(first, rest, hints, decimal, notes)
    header = grid.has_header() if hints.header is None else hints.header
    body = rest if header else [first, *rest]
    labelled = grid.has_row_labels(header) if hints.row_labels is None else hints.row_labels
    if not body or width == labelled:
        raise InputError("it holds labels but no numbers")
    return Table(
        values=to_array([line.without_first() for line in body] if labelled else body, decimal),
        row_labels=[line.cells[0] for line in body] if labelled else None,
        column_labels=first.cells[labelled:] if header else None,
        notes=tuple(notes),
        decimal_comma=decimal == ",",
    )


def _trim(lines: list[Line]) -> list[Line]:
    """Without empty rows, and without empty columns at either edge."""
    lines = [line for line in lines if any(line.cells)]
    if not lines:
        raise InputError("it holds no numbers")
    spans = [[j for j, cell in enumerate(line.cells) if cell] for line in lines]
    start, stop = min(span[0] for span in spans), max(span[-1] for span in spans) + 1
    return [Line(line.number, line.cells[start:stop], start + 1) for line in lines]


def _body_width(lines: list[Line]) -> int:
    widths = Counter(len(line.cells) for line in lines if any(map(is_number, line.cells)))
    if not widths:
        last = lines[-1]
        raise InputError(
            f"it holds no real numbers; row {last.number} ends in {last.cells[-1]!r:.40}"
        )
    return max(widths, key=lambda width: (widths[width], width))


def _is_words(cells: list[str]) -> bool:
    """Whether the cells past the corner are words, as in a header."""
    cells = cells[1:] or cells
    return any(map(is_text, cells)) and not any(map(is_number, cells))


def _lacks_only_a_corner(line: Line, below: list[Line], width: int, hints: Hints) -> bool:
    """Whether this is a header as R writes it: one cell short, above named or numbered rows."""
    if len(line.cells) != width - 1 or not below or hints.header is False:
        return False
    names = [row.cells[0] for row in below]
    numbered = names == [str(i + 1) for i in range(len(names))] and _is_words(line.cells)
    named = _is_labels(names) and not _is_words(below[0].cells)
    is_short_row = named and is_text(line.cells[0]) and not _is_words(line.cells)
    return bool(hints.header or numbered or (named and not is_short_row))


def _split_off_title(lines: list[Line], width: int, hints: Hints) -> tuple[list[Line], list[Line]]:
    for start, line in enumerate(lines[:-1]):
        filled, below = [cell for cell in line.cells if cell], lines[start + 1].cells
        if len(line.cells) == width and (len(filled) > 1 or not line.cells[0] or width == 1):
            # A title that happens to be as wide as the table stands above a real header.
            is_title = _is_words(line.cells) and _is_words(below) and width != 2
            is_title &= len(set(below)) == len(below)
        else:
            short = (2 * len(filled) <= width + 1 and len(filled) != width - 1) or len(filled) == 1
            is_title = is_text(filled[0]) and (
                short or 2 * sum(map(is_number, filled)) < len(filled)
            )
            is_title &= not _lacks_only_a_corner(line, lines[start + 1 :], width, hints)
        if not is_title:
            return lines[:start], lines[start:]
    return lines[:-1], lines[-1:]


@dataclass
class _Grid:
    """Equally long lines, whose first row and first column are in question."""

    first: Line
    rest: list[Line]
    hints: Hints
    decimal: str
    notes: list[str]

    def has_header(self) -> bool:
        first, rest, corner = self.first, self.rest, self.first.cells[0]
        if _is_words(first.cells) or not rest:
            return _is_words(first.cells)
        worded = _is_labels([line.cells[0] for line in rest]) and len(first.cells) > 1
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
        if _is_labels(column) or (header and not corner):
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


def _is_labels(column: list[str]) -> bool:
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
