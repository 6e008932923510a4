"""The figures of a sweep: success frequency and CPU time against k."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ndrt_cli.experiments.summary import Z_95
from ndrt_cli.report.curves import Measured
from ndrt_cli.report.style import figure_to, looks_for, short

Band = tuple[Any, Any, Any, Any]  # k, the value, and its lower and upper limits


def draw_success(curves: list[Measured], title: str, folder: Path) -> None:
    with figure_to(folder / "success.png", folder / "success.pdf") as figure:
        axes = figure.subplots()
        _draw(axes, curves, _success, title)
        axes.set(ylabel="Success frequency (95% band)", ylim=(-0.03, 1.03))


def draw_cpu_time(curves: list[Measured], title: str, folder: Path) -> None:
    with figure_to(folder / "cpu_time.png", folder / "cpu_time.pdf") as figure:
        axes = figure.subplots()
        _draw(axes, curves, _cpu_time, title)
        axes.set(ylabel="log₂ of mean CPU seconds (95% band)")
        if all(curve.threshold(80).k is None for curve in curves):
            axes.text(0.5, 0.5, "No algorithm reaches 80%", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])


def _success(curve: Measured) -> Band:
    levels = curve.levels
    return levels.k, levels.success_rate, levels.wilson_low, levels.wilson_high


def _cpu_time(curve: Measured) -> Band:
    """Over the successful trials, up to the 80% level."""
    levels = curve.levels[curve.levels.k <= (curve.threshold(80).k or 0)]
    levels = levels[levels.mean_cpu_seconds > 0]
    centre = np.log2(levels.mean_cpu_seconds.astype(float))
    reach = Z_95 * (levels.cpu_seconds_stderr / levels.mean_cpu_seconds).fillna(0) / np.log(2)
    return levels.k, centre, centre - reach, centre + reach


def _draw(axes: Axes, curves: list[Measured], band: Callable[[Measured], Band], title: str) -> None:
    lines, labels = [], []
    looks = looks_for([curve.curve.name for curve in curves])
    for curve, (colour, marker) in zip(curves, looks, strict=True):
        k, value, low, high = (np.asarray(series, dtype=float) for series in band(curve))
        lines += axes.plot(k, value, color=colour, marker=marker)
        axes.fill_between(k, low, high, color=colour, alpha=0.1, linewidth=0)
        labels.append(short(curve.label) + ("" if k.size else " (none)"))
    axes.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Sparsity level k")
    axes.set_title(title, wrap=True)
