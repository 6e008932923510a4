"""The figures that have a line for each algorithm: success, time, error and iterations."""

from collections.abc import Callable, Iterator
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ndrt_cli.experiments.config.axes import LOGARITHMIC
from ndrt_cli.experiments.config.settings import AlgorithmConfig
from ndrt_cli.experiments.storage.summary import Z_95
from ndrt_cli.report import style
from ndrt_cli.report.runs.study import Place, Study, at, describe
from ndrt_cli.report.style import (
    Drawing,
    Frame,
    Look,
    line_style,
    looks_for,
    new_drawing,
    pages,
    short,
)

FEW_TRIALS = 10  # with fewer, an interval for a rate spans most of the axis

_MOST_MARKERS = 15  # a line with more points has markers on only some
_MARKER_SPACING = 0.2  # between those, as a share of the panel's diagonal


class Series(NamedTuple):
    x: Any
    y: Any
    low: Any = None  # NaN where no bar is drawn
    high: Any = None
    trials: Any = None


class Measure(NamedTuple):
    """What a figure shows of each algorithm, at a place and along an axis."""

    series: Callable[[Study, Place, str], Series]
    label: str
    is_logarithmic: bool = False


def success(study: Study, place: Place, along: str) -> Series:
    """Bars stand only where outcomes are mixed. At 0 and 1 they would merge into a strip."""
    rows = at(study.summary, place).sort_values(along)
    is_mixed = rows.success_rate.between(0, 1, "neither") & (rows.trials >= FEW_TRIALS)
    low = rows.wilson_low.where(is_mixed)
    return Series(rows[along], rows.success_rate, low, rows.wilson_high, rows.trials)


def cpu_time(study: Study, place: Place, along: str) -> Series:
    """Over the successful trials, as far as the success rate reaches 80%."""
    rows = at(study.summary, place).sort_values(along)
    hardness = study.scale(along).difficulty(rows[along].to_numpy(float))
    reached = hardness[rows.success_rate.to_numpy(float) >= 0.8 - 1e-12]
    hardest = reached.max() if reached.size else np.nan
    rows = rows[(hardness <= hardest) & (rows.mean_cpu_seconds > 0)]
    centre = np.log2(rows.mean_cpu_seconds.astype(float))
    reach = Z_95 * rows.cpu_seconds_stderr / rows.mean_cpu_seconds / np.log(2)
    return Series(rows[along], centre, centre - reach, centre + reach, rows.trials)


def error(study: Study, place: Place, along: str, column: str = "relative_error") -> Series:
    """A solve that gave no finite answer counts with the error of x = 0."""
    trials = at(study.trials, place).fillna({"relative_error": 1.0})
    medians = trials.groupby(along)[column].median().dropna()
    return Series(medians.index, np.clip(medians.astype(float), 1e-16, 1e3))


def error_ratio(study: Study, place: Place, along: str) -> Series:
    """The error over that of the fit on the true support, which shows what the other hides."""
    ours = error(study, place, along)
    oracle = error(study, place, along, "oracle_error")
    ratios = (ours.y / oracle.y).dropna()
    return Series(ratios.index, ratios)


def iterations(study: Study, place: Place, along: str) -> Series:
    """Over the successful trials, of the solvers that count their iterations."""
    trials = at(study.trials, place | {"success": 1})
    counts = trials[trials.iterations > 0].groupby(along).iterations
    return Series(counts.mean().index, counts.mean())


def metric(column: str, study: Study, place: Place, along: str) -> Series:
    """The median of a user's metric, with bars from the lower to the upper quartile."""
    trials = at(study.trials, place)
    values = trials.metrics.map(lambda metrics: metrics.get(column, np.nan)).astype(float)
    groups = values.groupby(trials[along])
    low, high = (groups.quantile(q, interpolation="nearest") for q in (0.25, 0.75))
    middle = groups.median()
    return Series(middle.index, middle, low, high)


SUCCESS = Measure(success, "Success rate")
CPU_TIME = Measure(cpu_time, "log₂ of mean CPU seconds")
ERROR = Measure(error, "Median relative error", is_logarithmic=True)
ERROR_RATIO = Measure(error_ratio, "Error ÷ error on true support", is_logarithmic=True)
ITERATIONS = Measure(iterations, "Mean iterations of successes", is_logarithmic=True)


def with_looks(study: Study) -> Iterator[tuple[AlgorithmConfig, Look]]:
    """Each solver with its look. In contrasted runs, colours are solvers and dashes are runs."""
    if not study.contrasts:
        yield from zip(study.algorithms, looks_for([a.name for a in study.algorithms]), strict=True)
        return

    def solver_of(algorithm: AlgorithmConfig) -> tuple[str, str]:
        return algorithm.name, study.given_labels[algorithm.label]

    solvers = list(dict.fromkeys(map(solver_of, study.algorithms)))
    looks = dict(zip(solvers, looks_for([name for name, _ in solvers]), strict=True))
    for run, dashes in zip(study.runs, cycle(style.DASHES)):
        for algorithm in run.config.algorithm:
            yield algorithm, looks[solver_of(algorithm)]._replace(dashes=dashes)


def legend_name(study: Study, algorithm: AlgorithmConfig) -> str:
    errors = study.errors(algorithm.label, {})
    name = study.names[algorithm.label].in_legend
    return f"{name} ({errors} errors left out)" if errors else name


def draw_lines(study: Study, measure: Measure, along: str) -> Iterator[Drawing]:
    """A panel for each place. Small panels show success as fitted curves, which cross less."""
    places = study.places(along)
    is_smoothed = measure is SUCCESS and len(places) > 1
    is_adaptive = any(run.is_adaptive for run in study.runs)
    caveats = list(study.caveats)
    if measure is CPU_TIME:
        caveats += [
            "curves end where success falls below 80%",
            *study.caveats_on_time,
        ]
    if is_adaptive and measure in (SUCCESS, CPU_TIME):
        caveats.append(f"hollow markers have under {_few(study)} trials")
    if is_smoothed:
        caveats.append("lines are logistic fits, where one suits the points")
    elif measure is SUCCESS and (study.summary.trials >= FEW_TRIALS).any():
        measure = measure._replace(label=f"{measure.label} (95% bars)")

    frame = Frame(study.setting, caveats, study.view.width)
    measures = [measure, ERROR_RATIO] if measure is ERROR else [measure]
    for shown in pages([*product(places, measures)]):
        with new_drawing(len(shown), frame, 2 if measures[1:] else None) as drawing:
            size = 4.0 if len(shown) == 1 and (study.view.width or 7) >= 5 else 2.8
            for axes, (place, measure) in zip(drawing.panels, shown, strict=True):
                legend = draw_panel(
                    axes, study, measure, place, along, marker_size=size, is_smoothed=is_smoothed
                )
                for label, (handle, name, is_absent) in legend.items():
                    is_nowhere = is_absent and len(shown) == 1
                    drawing.legend[label] = handle, f"{name} (none)" if is_nowhere else name
                if measure is ERROR:
                    oracle = error(study, place, along, "oracle_error")
                    drawing.legend[""] = axes.plot(oracle.x, oracle.y, "k--")[0], "True support"
                _finish(axes, study, measure, along)
                axes.set_title(short(describe(place), 44))
        yield drawing


def draw_panel(
    axes: Axes,
    study: Study,
    measure: Measure,
    place: Place,
    along: str,
    marker_size: float,
    is_smoothed: bool = False,
) -> dict[str, tuple[Line2D, str, bool]]:
    """Draw each solver's line. Return its handle, its name and whether it is empty, by label."""
    legend = {}
    for number, (algorithm, look) in enumerate(with_looks(study)):
        series = measure.series(study, place | {"algorithm": algorithm.label}, along)
        line = _smooth_line(study, algorithm, place, along, series) if is_smoothed else series
        few = _few(study) if study.run_of(algorithm).is_adaptive else 0
        stagger = number / len(study.algorithms)
        _plot(axes, series, line, line_style(look, marker_size), few, stagger)
        handle = Line2D([], [], **line_style(look))
        legend[algorithm.label] = handle, legend_name(study, algorithm), not len(series.x)
    return legend


def has_lines(study: Study, measure: Measure, along: str) -> bool:
    """Whether any solver has a point to show of this measure."""
    for place, algorithm in product(study.places(along), study.algorithms):
        series = measure.series(study, place | {"algorithm": algorithm.label}, along)
        if np.isfinite(np.asarray(series.y, float)).any():
            return True
    return False


def _few(study: Study) -> int:
    return min(FEW_TRIALS, study.config.trials)


def _smooth_line(
    study: Study, algorithm: AlgorithmConfig, place: Place, along: str, series: Series
) -> Series:
    transition = study.transition(algorithm.label, place, along)
    can_fit = len(series.x) >= 5 and along not in LOGARITHMIC and transition.fit.has_transition
    if not can_fit or transition.fit.fits_poorly:
        return Series(series.x, series.y)
    x = np.linspace(series.x.min(), series.x.max(), 200)
    return Series(x, transition.rate(x))


def _plot(
    axes: Axes, points: Series, line: Series, look: dict[str, Any], few: int, stagger: float
) -> None:
    """Points with fewer than `few` trials are hollow. The bars are those of the line.

    Thinned markers start `stagger` of their spacing late, so that lines which coincide all show.
    """
    if line.low is not None:
        at_x, low, high = (np.asarray(values, float) for values in (line.x, line.low, line.high))
        has_bar = np.isfinite(low) & np.isfinite(high)
        bars = at_x[has_bar], low[has_bar], high[has_bar]
        axes.vlines(*bars, color=look["color"], alpha=0.45, linewidth=0.8)
    stroke = {name: look[name] for name in ("color", "linestyle")}
    axes.plot(np.asarray(line.x, float), np.asarray(line.y, float), **stroke)
    x = np.asarray(points.x, float)
    y = np.asarray(points.y, float)
    is_thin = np.zeros(x.size, bool) if points.trials is None else np.asarray(points.trials < few)
    markers: dict[str, Any] = look | {"linestyle": ""}
    if x.size > _MOST_MARKERS:
        markers["markevery"] = (stagger * _MARKER_SPACING, _MARKER_SPACING)
    for shown, fill in ((~is_thin, look["color"]), (is_thin, "white")):
        if shown.any():
            axes.plot(x[shown], y[shown], markeredgewidth=0.5, markerfacecolor=fill, **markers)


def _finish(axes: Axes, study: Study, measure: Measure, along: str) -> None:
    axes.set_ylabel(measure.label)
    if not any(np.size(line.get_xdata()) for line in axes.lines):
        axes.text(0.5, 0.5, "Too few successes", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[], xlabel=style.AXIS_NAMES[along])
        return
    style.set_x_axis(axes, along, study.axes[along])
    if measure.is_logarithmic:
        style.set_log_y(axes)
    if measure.series is success:
        axes.set_ylim(-0.04, 1.04)
