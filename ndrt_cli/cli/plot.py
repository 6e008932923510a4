"""`ndrt plot`."""

from pathlib import Path
from typing import Annotated

import typer

from ndrt_cli.cli.console import note
from ndrt_cli.common.errors import InputError

EXAMPLES = "ndrt plot quick --out figures"


def plot(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DIR]...", help="Runs, or folders of runs.  [default: results]"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write here, with a folder for each of several runs.")
    ] = None,
) -> None:
    """Draw a sweep's figures and print its Table 1."""
    from ndrt_cli.common.atomic import prepare_folder
    from ndrt_cli.experiments.runs import find_runs, read_run
    from ndrt_cli.report.curves import describe, measured_curves
    from ndrt_cli.report.figures import draw_cpu_time, draw_success
    from ndrt_cli.report.tables import Thresholds

    found = [run for folder in folders or [Path("results")] for run in find_runs(folder)]
    runs = {folder: read_run(folder) for folder in found}
    alone = len(runs) == 1 and folders == found
    targets = [f if out is None else out if alone else out / f.resolve().name for f in runs]
    if len(set(targets)) < len(targets):
        raise InputError(f"two runs have the same folder name and would collide in {out}")
    for run, target in zip(runs.values(), targets, strict=True):
        prepare_folder(target)
        curves, title = measured_curves(run), describe(run)
        draw_success(curves, title, target)
        draw_cpu_time(curves, title, target)
        table = Thresholds(run.config, curves, title)
        table.write(target)
        print(table.text(), end="\n\n", flush=True)
        note(f"Wrote success, cpu_time and thresholds files in {target}")
