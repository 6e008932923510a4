"""Find the table in a grid of cells: below any title, and inside any empty edges."""

from collections import Counter

from ndrt_cli.common.errors import InputError
from ndrt_cli.files.margins import Margins, is_labels, is_words
from ndrt_cli.files.numbers import Line, find_decimal, is_number, is_text, to_array
from ndrt_cli.files.table import Hints, Table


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
    decimal = find_decimal([first, *rest], dot_may_group, hints.decimal)
    margins = Margins(first, rest, hints, decimal, notes)
    header = margins.has_header() if hints.header is None else hints.header
    body = rest if header else [first, *rest]
    labelled = margins.has_row_labels(header) if hints.row_labels is None else hints.row_labels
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


def _lacks_only_a_corner(line: Line, below: list[Line], width: int, hints: Hints) -> bool:
    """Whether this is a header as R writes it: one cell short, above named or numbered rows."""
    if len(line.cells) != width - 1 or not below or hints.header is False:
        return False
    names = [row.cells[0] for row in below]
    numbered = names == [str(i + 1) for i in range(len(names))] and is_words(line.cells)
    named = is_labels(names) and not is_words(below[0].cells)
    is_short_row = named and is_text(line.cells[0]) and not is_words(line.cells)
    return bool(hints.header or numbered or (named and not is_short_row))


def _split_off_title(lines: list[Line], width: int, hints: Hints) -> tuple[list[Line], list[Line]]:
    for start, line in enumerate(lines[:-1]):
        filled, below = [cell for cell in line.cells if cell], lines[start + 1].cells
        if len(line.cells) == width and (len(filled) > 1 or not line.cells[0] or width == 1):
            # A title that happens to be as wide as the table stands above a real header.
            is_title = is_words(line.cells) and is_words(below) and width != 2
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
