"""A sheet of an .xlsx workbook. Formulas give the value that was saved with them."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from ndrt_cli.common.errors import import_extra
from ndrt_cli.common.limits import require_memory
from ndrt_cli.files.layout import to_table
from ndrt_cli.files.numbers import Line, is_number
from ndrt_cli.files.table import Hints, Table, choose


def read_excel(path: Path, name: str | None, hints: Hints) -> Table:
    openpyxl = import_extra("openpyxl", "excel", "an .xlsx file")
    with zipfile.ZipFile(path) as archive:
        require_memory(4 * sum(member.file_size for member in archive.infolist()), "its workbook")
    with (
        warnings.catch_warnings(action="ignore"),  # of styles and other things that are not read
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the size that a sheet claims is often wrong
        used = [s.title for s in book.worksheets if _has_numbers(s)]
        rows = list(book[choose(name, used, "sheet")].values)
    filled = [(i, row) for i, row in enumerate(rows, start=1) if row]
    width = max(len(row) for _, row in filled)
    require_memory(16 * width * len(filled), f"its sheet of {len(filled)} × {width} cells")
    lines = [Line(i, [*map(_spell, row), *[""] * (width - len(row))]) for i, row in filled]
    return to_table(lines, hints)


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(_spell(value)) for row in sheet.values for value in row)


def _spell(value: object) -> str:
    return "" if value is None else str(value).strip()
