"""A table for people, with its numbers for programs beside it."""

import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ndrt_cli.common.atomic import csv_text, write_text
from ndrt_cli.common.escaping import aligned, for_csv, for_markdown, for_terminal
from ndrt_cli.report.typesetting import for_latex_table

_MOST_PRINTED = 40  # rows


@dataclass(frozen=True)
class ReportTable:
    name: str  # of its files
    cells: list[list[str]]  # the first row is the header
    records: list[dict[str, Any]]
    notes: list[str]

    def text(self) -> str:
        more = len(self.cells) - 1 - _MOST_PRINTED
        rest = [f"  … and {more} more in {self.name}.md"] if more > 0 else []
        notes = (textwrap.fill(note, 80) for note in self.notes)
        return "\n".join([aligned(self.cells[: _MOST_PRINTED + 1], "  "), *rest, *notes])

    def write(self, folder: Path, title: str) -> None:
        write_text(folder / f"{self.name}.csv", self._csv())
        write_text(folder / f"{self.name}.md", self._markdown(title))
        write_text(folder / f"{self.name}.tex", self._latex(title))

    def _csv(self) -> str:
        rows = ([for_csv(v) if isinstance(v, str) else v for v in r.values()] for r in self.records)
        return csv_text([self.records[0].keys(), *rows])

    def _markdown(self, title: str) -> str:
        header, *body = ([*map(for_markdown, row)] for row in self.cells)
        rule = ["---", *["---:"] * (len(header) - 1)]
        table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))
        return "\n\n".join([for_markdown(title), table, *self.notes]) + "\n"

    def _latex(self, title: str) -> str:
        header, *body = (" & ".join(map(for_latex_table, row)) + r" \\" for row in self.cells)
        comments = (f"% {for_terminal(line)}" for line in (title, *self.notes))
        begin = r"\begin{tabular}{l" + "r" * (len(self.cells[0]) - 1) + "}"
        lines = [*comments, begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
        return "\n".join(lines) + "\n"


def format_p(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.2g}"
