"""Pick a sweep's figures from the axes and the options that vary."""

from pathlib import Path

from ndrt_cli.report.convergence import draw_convergence
from ndrt_cli.report.lines import CPU_TIME, ERROR, ITERATIONS, SUCCESS, draw_lines
from ndrt_cli.report.maps import draw_best, draw_parameters
from ndrt_cli.report.phase import draw_phase
from ndrt_cli.report.study import Study


def draw_figures(study: Study, folder: Path) -> list[Path]:
    """Write each as PNG and PDF, and return the paths of the PNGs."""
    has_phases = study.varies("k") and (study.varies("m") or study.varies("n"))
    longest = max(study.varying_axes, key=lambda axis: len(study.axes[axis]), default="k")
    along = study.view.along or longest  # which gives the fewest panels
    paths = []
    for axis in filter(study.varies, ("snr_db", "noise")):
        paths += draw_lines(study, folder, ERROR, axis)
    if has_phases:
        paths += draw_phase(study, folder)
    paths += draw_lines(study, folder, SUCCESS, along)
    paths += draw_lines(study, folder, CPU_TIME, along)
    if has_phases and len(study.algorithms) > 1:
        paths += draw_best(study, folder)
    paths += draw_parameters(study, folder)
    if any(run.config.trace for run in study.runs):
        paths += draw_convergence(study, folder)
        paths += draw_lines(study, folder, ITERATIONS, along)
    return paths
