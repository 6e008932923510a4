"""Pick a sweep's figures from the axes and the options that vary."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ndrt_cli.report.runs.comparison import compared_thresholds, draw_comparison
from ndrt_cli.report.runs.convergence import draw_convergence, solvers_with_iterates
from ndrt_cli.report.runs.lines import (
    CPU_TIME,
    ERROR,
    ITERATIONS,
    SUCCESS,
    Measure,
    draw_lines,
    metric,
)
from ndrt_cli.report.runs.maps import draw_best, draw_parameters, option_grids
from ndrt_cli.report.runs.phase import draw_phase
from ndrt_cli.report.runs.study import Study
from ndrt_cli.report.style import Drawing
from ndrt_cli.report.typesetting import warn_of_missing_glyphs


class Chart(NamedTuple):
    """A figure that suits a run. With many panels, `draw` yields it in several pages."""

    heading: str
    caption: str
    draw: Callable[[], Iterator[Drawing]]


def charts_of(study: Study) -> dict[str, Chart]:
    """Each figure that suits these runs, by the name of its files. None is drawn yet."""
    warn_of_missing_glyphs([study.setting, *(each.label for each in study.algorithms)])
    has_phases = study.varies("k") and (study.varies("m") or study.varies("n"))
    longest = max(study.varying_axes, key=lambda axis: len(study.axes[axis]), default="k")
    along = study.view.along or longest  # which gives the fewest panels
    charts = {}
    if compared_thresholds(study):
        charts["paper"] = Chart(
            "Beside the paper",
            "Each solver's success rate, with the paper's thresholds for 90%, 80% and 50% as "
            "marks. A mark that lies on its curve agrees with our run.",
            partial(draw_comparison, study),
        )
    for axis in filter(study.varies, ("snr_db", "noise")):
        charts["error"] = Chart(
            "Error against noise",
            "The median relative error, and its ratio to that of a fit on the true support.",
            partial(draw_lines, study, ERROR, axis),
        )
    if has_phases:
        charts["phase"] = Chart(
            "Phase diagram",
            "The success rate over m/n and k/m. Along a solver's line, half of its trials succeed.",
            partial(draw_phase, study),
        )
    charts["success"] = Chart(
        "Success rate",
        "The share of the trials in which each solver recovered x.",
        partial(draw_lines, study, SUCCESS, along),
    )
    charts["cpu_time"] = Chart(
        "CPU time",
        "The mean CPU time of the successes, with bars of 1.96 standard errors. One step on the "
        "axis doubles the time.",
        partial(draw_lines, study, CPU_TIME, along),
    )
    if has_phases and len(study.algorithms) > 1:
        charts["best"] = Chart(
            "The fastest solver that succeeds",
            "At each point of the grid, the fastest solver whose success rate is at least 90%.",
            partial(draw_best, study),
        )
    if option_grids(study.algorithms):
        charts["parameters"] = Chart(
            "Two options",
            "How hard a problem one algorithm solves under each pair of values of two options.",
            partial(draw_parameters, study),
        )
    if solvers_with_iterates(study):
        charts["convergence"] = Chart(
            "Convergence",
            "The median relative error during a solve, against iterations and against CPU time.",
            partial(draw_convergence, study),
        )
    if any(run.config.trace for run in study.runs):
        charts["iterations"] = Chart(
            "Iterations",
            "The mean number of iterations that the successes took.",
            partial(draw_lines, study, ITERATIONS, along),
        )
    for column in dict.fromkeys(name for run in study.runs for name in run.config.metric_columns):
        measure = Measure(partial(metric, column), f"Median {column}, with quartiles")
        charts[column] = Chart(
            column,
            f"The median of the metric {column} over all trials, with its quartiles.",
            partial(draw_lines, study, measure, along),
        )
    return charts


def write_figures(study: Study, folder: Path) -> dict[Path, Chart]:
    """Write each as PNG and PDF, with further pages as a-2 and so on. Return the PNGs."""
    written = {}
    for name, chart in charts_of(study).items():
        for page, drawing in enumerate(chart.draw(), start=1):
            path = folder / (f"{name}-{page}.png" if page > 1 else f"{name}.png")
            drawing.save(path)
            written[path] = chart
    return written
