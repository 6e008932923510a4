"""Table 1: the largest k with a success rate of at least 90%, 80% and 50%."""

from pathlib import Path

from ndrt_cli.common.atomic import csv_text, write_text
from ndrt_cli.common.labels import aligned, for_csv, for_latex, for_markdown, for_terminal
from ndrt_cli.experiments.config import Config
from ndrt_cli.report.curves import PERCENTS, Measured
from ndrt_cli.report.paper import CITATION, published_levels

_LEGEND = (
    "The largest k with at least this success rate. In brackets, the same read off the edges of "
    "the 95% Wilson band. ≥ marks the end of the grid, and – that no k qualifies."
)


class Thresholds:
    def __init__(self, config: Config, curves: list[Measured], title: str) -> None:
        self._curves, self._title = curves, title
        self._published = [published_levels(config, curve.curve) for curve in curves]
        self._compared = any(self._published)
        self._notes = [_LEGEND, *[f"Paper: {CITATION}."] * self._compared]

    def text(self) -> str:
        return "\n".join([for_terminal(self._title), aligned(self._cells(), "  "), *self._notes])

    def write(self, folder: Path) -> None:
        write_text(folder / "thresholds.csv", self._csv())
        write_text(folder / "thresholds.md", self._markdown())
        write_text(folder / "thresholds.tex", self._latex())

    def _cells(self) -> list[list[str]]:
        header = ["Algorithm", *(f"{percent}%" for percent in PERCENTS)]
        rows = [header + [f"Paper {percent}%" for percent in PERCENTS if self._compared]]
        for curve, published in zip(self._curves, self._published, strict=True):
            quoted = [str(published[p]) if published else "" for p in PERCENTS if self._compared]
            rows.append([curve.label, *(_cell(curve, percent) for percent in PERCENTS), *quoted])
        return rows

    def _csv(self) -> str:
        names = ("k_{}", "k_{}_low", "k_{}_high", *["paper_k_{}"] * self._compared)
        rows: list[list[object]] = [["algorithm", *(n.format(p) for n in names for p in PERCENTS)]]
        for curve, published in zip(self._curves, self._published, strict=True):
            ours = [k for ks in zip(*map(curve.threshold, PERCENTS), strict=True) for k in ks]
            quoted = [(published or {}).get(percent) for percent in PERCENTS if self._compared]
            rows.append([for_csv(curve.curve.label), *ours, *quoted])
        return csv_text(rows)

    def _markdown(self) -> str:
        header, *body = ([for_markdown(row[0]), *row[1:]] for row in self._cells())
        rule = ["---", *["---:"] * (len(header) - 1)]
        table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))
        return "\n\n".join([for_markdown(self._title), table, *self._notes]) + "\n"

    def _latex(self) -> str:
        cells = self._cells()
        header, *body = (" & ".join(map(for_latex, row)) + r" \\" for row in cells)
        comments = (f"% {for_terminal(line)}" for line in (self._title, *self._notes))
        begin = r"\begin{tabular}{l" + "r" * (len(cells[0]) - 1) + "}"
        lines = [*comments, begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
        return "\n".join(lines) + "\n"


def _cell(curve: Measured, percent: int) -> str:
    last = curve.levels.k.max()
    k, low, high = (
        "–" if k is None else f"≥{k}" if k == last else str(k) for k in curve.threshold(percent)
    )
    return f"{k} ({low}, {high})"
