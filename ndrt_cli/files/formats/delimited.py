"""Split delimited text into cells."""

import csv
import re
from collections import Counter
from dataclasses import replace

from ndrt_cli.common.decoding import decode, is_code_page
from ndrt_cli.common.errors import InputError
from ndrt_cli.files.layout import to_table
from ndrt_cli.files.numbers import Line, is_number, is_text
from ndrt_cli.files.table import Hints, Table

SPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACE)  # in order of trust
_COMMENT = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?])(#|%|//)")  # a spreadsheet's error is a bad cell
_SAMPLE = 40

Numbered = list[tuple[int, str]]


def read_delimited(data: bytes, hints: Hints) -> Table:
    try:
        text = decode(data, hints.encoding).rstrip("\x1a")  # the end-of-file mark of DOS
    except InputError as error:
        raise InputError(f"{error}; if it is text, name its encoding with --encoding") from error
    numbered = [(i, line) for i, line in enumerate(text.split("\n"), start=1) if line.strip()]
    content = [(i, line) for i, line in numbered if not _COMMENT.match(line)]
    if not content:
        raise InputError("it holds no numbers")
    delimiter = _find_delimiter(content, hints)
    lines = _split(content, delimiter)
    comments = [(i, line) for i, line in numbered if _COMMENT.match(line)]
    _refuse_hidden_rows(comments, lines[-1], delimiter)
    table = to_table(lines, hints, dot_may_group=delimiter != ",")
    if not hints.encoding and is_code_page(data):
        note = "it is not UTF-8, so labels were read as Windows-1252; --encoding names another"
        return replace(table, notes=(*table.notes, note))
    return table


def _split(content: Numbered, delimiter: str) -> list[Line]:
    if delimiter == SPACE:
        content = [(i, line.replace("\t", SPACE).strip()) for i, line in content]
    lines: list[Line] = []
    reader = csv.reader(
        (f"{line}\n" for _, line in content), delimiter=delimiter, skipinitialspace=True
    )
    start = 0
    for cells in reader:  # a quoted cell may span lines
        lines.append(Line(content[start][0], [cell.strip() for cell in cells]))
        start = reader.line_num
    return lines


def _find_delimiter(content: Numbered, hints: Hints) -> str:
    """The delimiter under which the last lines look most like a table of numbers."""
    sample = content[-_SAMPLE:]
    if hints.delimiter == SPACE or (hints.delimiter and hints.delimiter in sample[-1][1]):
        return hints.delimiter
    present = [d for d in _DELIMITERS if d == SPACE or any(d in line for _, line in sample)]
    scores = {delimiter: _score(sample, delimiter) for delimiter in present}
    best = max(scores, key=scores.__getitem__)
    if best == "," and scores[SPACE] == scores[","] > 0:
        return _comma_or_space(content, hints)
    return best


def _score(sample: Numbered, delimiter: str) -> float:
    """The share of numbers among the cells, leaving out labels, in rows of the commonest width."""
    try:
        rows = [line.cells for line in _split(sample, delimiter) if any(line.cells)]
    except csv.Error:
        return 0.0
    rows = [cells[: max(j for j, cell in enumerate(cells) if cell) + 1] for cells in rows]
    rows = [cells[1:] or cells for cells in rows]
    widths = Counter(len(cells) for cells in rows if any(map(is_number, cells)))
    if not widths:
        return 0.0
    width = widths.most_common(1)[0][0]
    return sum(sum(map(is_number, cells)) / width for cells in rows if len(cells) == width)


def _comma_or_space(content: Numbered, hints: Hints) -> str:
    """Settle lines such as `1,5`, which are two numbers or one with a decimal comma."""
    by_comma, by_space = _split(content, ","), _split(content, SPACE)
    rows = [line.cells for line in by_comma if is_number(line.cells[-1])]
    spaced = [line.cells for line in by_space if is_number(line.cells[-1])]
    words = [line.cells for line in by_comma if all(map(is_text, line.cells[1:] or line.cells))]
    if any(len(cells) == 1 for cells in rows):
        return SPACE
    if any("," not in cells[-1] or "." in cells[-1] for cells in spaced):
        return ","
    if words and len(words[-1]) == len(rows[-1]):  # a header with the same commas
        return ","
    if hints.role == "A" or hints.decimal == ".":  # a dictionary of one column is of no use
        return ","
    if hints.decimal or hints.beside_decimal_comma or any(re.match(r"0\d", c[-1]) for c in rows):
        return SPACE
    number, line = content[-1]
    raise InputError(
        f"row {number} reads {line.strip()[:40]!r}, where the comma may part two cells or mark "
        "decimals; settle it with --decimal . or --decimal ,"
    )


def _refuse_hidden_rows(comments: Numbered, last: Line, delimiter: str) -> None:
    """A row whose label starts like a comment must not vanish."""
    if len(last.cells) < 2 or not is_text(last.cells[0]):
        return
    for comment in comments:
        (line,) = _split([comment], delimiter)
        if len(line.cells) == len(last.cells) and all(map(is_number, line.cells[1:])):
            raise InputError(
                f"row {line.number} may be a comment or a row labelled {line.cells[0]!r}; "
                "delete it, or put the label in double quotes"
            )
