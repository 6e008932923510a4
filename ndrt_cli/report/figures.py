"""Pick a sweep's figures from the axes that vary, and draw those that are one line a curve."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from ndrt_cli.experiments.summary import Z_95
from ndrt_cli.report.phase import draw_phase
from ndrt_cli.report.study import Place, Study, at, describe, shown_label
from ndrt_cli.report.style import looks_for, pages, panels_to, short
from ndrt_cli.report.thresholds import largest_k

_AXIS_NAMES = {
    "k": "Sparsity level k",
    "m": "Measurements m",
    "n": "Columns n",
    "snr_db": "Signal-to-noise ratio, dB",
    "noise": "Norm of the noise",
}
_FEWEST_FOR_BARS = 10  # trials; with fewer, every interval spans most of the axis


class Series(NamedTuple):
    x: Any
    y: Any
    low: Any = None  # NaN where no bar is drawn
    high: Any = None


Measure = Callable[[Place, str], Series]  # of one curve, along an axis


def draw_figures(study: Study, folder: Path) -> list[Path]:
    """Write each as PNG and PDF, and return the paths of the PNGs."""
    along = next((axis for axis in _AXIS_NAMES if study.varies(axis)), "k")
    draw = partial(_draw_lines, study, folder)
    has_bars = (study.levels.trials >= _FEWEST_FOR_BARS).any()
    name = "Success frequency" + " (95% bars)" * bool(has_bars)
    paths = draw("success", partial(success, study), along, ylabel=name, ylim=(-0.03, 1.03))
    if study.varies("k") and (study.varies("m") or study.varies("n")):
        paths = draw_phase(study, folder) + paths
    for axis in filter(study.varies, ("snr_db", "noise")):
        name = "Median relative error"
        paths = draw("error", partial(error, study), axis, ylabel=name, yscale="log") + paths
    return paths + draw(
        "cpu_time", partial(cpu_time, study), along, ylabel="log₂ of mean CPU seconds"
    )


def success(study: Study, place: Place, along: str) -> Series:
    """Bars stand only where outcomes are mixed. At 0 and 1 they would merge into a strip."""
    levels = at(study.levels, place).sort_values(along)
    mixed = levels.success_rate.between(0, 1, "neither") & (levels.trials >= _FEWEST_FOR_BARS)
    return Series(
        levels[along], levels.success_rate, levels.wilson_low.where(mixed), levels.wilson_high
    )


def cpu_time(study: Study, place: Place, along: str) -> Series:
    """Over the successful trials, up to the 80% level."""
    levels = at(study.levels, place).sort_values(along)
    reached = (
        levels.k <= (largest_k(levels, 80) or 0) if along == "k" else levels.success_rate >= 0.8
    )
    levels = levels[reached & (levels.mean_cpu_seconds > 0)]
    centre = np.log2(levels.mean_cpu_seconds.astype(float))
    reach = Z_95 * levels.cpu_seconds_stderr / levels.mean_cpu_seconds / np.log(2)
    return Series(levels[along], centre, centre - reach, centre + reach)


def error(study: Study, place: Place, along: str, column: str = "relative_error") -> Series:
    """A solve that hit its timeout counts with the error of x = 0."""
    trials = at(study.trials, place).fillna({"relative_error": 1.0})
    medians = trials.groupby(along)[column].median().dropna()
    return Series(medians.index, np.maximum(medians.astype(float), 1e-16))


def _draw_lines(
    study: Study, folder: Path, name: str, measure: Measure, along: str, **settings: Any
) -> list[Path]:
    paths = []
    looks = looks_for([curve.name for curve in study.curves])
    for path, places in pages(folder / f"{name}.png", study.places(along)):
        with panels_to(path, len(places), study.title) as (panels, legend):
            for axes, place in zip(panels, places, strict=True):
                for curve, look in zip(study.curves, looks, strict=True):
                    series = measure(place | {"algorithm": curve.label}, along)
                    note = " (none)" * (len(places) == 1 and not len(series.x))
                    legend[curve.label] = (
                        _plot(axes, series, *look),
                        short(shown_label(curve)) + note,
                    )
                if name == "error":
                    best = error(study, place, along, "oracle_error")
                    legend[""] = axes.plot(best.x, best.y, "k--")[0], "Fit on the true support"
                _finish(axes, study, place, along, settings)
        paths.append(path)
    return paths


def _plot(axes: Axes, series: Series, colour: Any, marker: str) -> Any:
    x, y = (np.asarray(values, dtype=float) for values in series[:2])
    if series.low is not None:
        low, high = (np.asarray(values, dtype=float) for values in series[2:])
        shown = np.isfinite(low)
        axes.vlines(x[shown], low[shown], high[shown], color=colour, alpha=0.45, linewidth=0.8)
    return axes.plot(x, y, color=colour, marker=marker)[0]


def _finish(axes: Axes, study: Study, place: Place, along: str, settings: dict[str, Any]) -> None:
    is_empty = not any(np.size(line.get_xdata()) for line in axes.lines)
    axes.set(title=short(describe(place), 44), xlabel=_AXIS_NAMES[along])
    if is_empty:
        axes.text(0.5, 0.5, "Too few successes", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.set(**settings)
    if along == "noise":
        least = min(level for level in study.axes[along] if level)
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(least)))
    else:
        whole = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        axes.xaxis.set_major_locator(whole)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() != "linear":  # the default labels are TeX, which the style turns off
            axis.set_major_formatter(LogFormatter())
            axis.set_minor_formatter(LogFormatter())
