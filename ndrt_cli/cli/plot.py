"""`ndrt plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ndrt_cli.cli.console import note, relayed_warnings
from ndrt_cli.cli.flags import flag, switch
from ndrt_cli.common.errors import InputError

if TYPE_CHECKING:
    from ndrt_cli.report.runs.study import Study

EXAMPLES = """\
ndrt plot quick --out figures --html
ndrt plot noiseless results/mine --together --out beside
ndrt plot noiseless --only ndrtp,rhtp --width 3.4 --title "" --out column"""

_FOLDERS = (
    "A run's folder, a folder of runs, or the name of a published run such as noiseless. "
    "By default, every run under results/ is drawn."
)


def plot(
    folders: Annotated[
        list[Path] | None, typer.Argument(metavar="[RUN ...]", help=_FOLDERS)
    ] = None,
    out: Annotated[
        Path | None,
        flag(
            "Write here, and not in the run's folder. Several runs get a subfolder each.", "FOLDER"
        ),
    ] = None,
    together: Annotated[
        bool, switch("--together", "Overlay the runs, and write in --out or in ./together.")
    ] = False,
    html: Annotated[
        bool, switch("--html", "Also write the figures and tables as one page, report.html.")
    ] = False,
    only: Annotated[list[str] | None, flag("Show just these solvers.", "LABEL,...")] = None,
    x: Annotated[
        str | None, flag("Draw and fit along k, m, n, snr_db or noise.", "AXIS", "--x")
    ] = None,
    title: Annotated[
        str | None, flag('The title of each figure. Give "" for none.', "TEXT")
    ] = None,
    width: Annotated[
        float | None, flag("The width of each figure. A journal's column has about 3.4.", "INCHES")
    ] = None,
) -> None:
    """Draw the figures that fit a sweep's grid, and print its tables."""
    from ndrt_cli.experiments.analysis.published import published_in_place_of
    from ndrt_cli.experiments.storage.runs import find_runs, read_run
    from ndrt_cli.report.runs.study import Study, View

    if width is not None and not 2 <= width <= 30:
        raise InputError(f"--width takes inches, from 2 to 30, and not {width:g}")
    view = View(only or (), x, title, width)
    homes = {}  # each run's folder, and where its figures go by default
    for folder in folders or [Path("results")]:
        if published := published_in_place_of(folder):
            homes[published] = folder
        else:
            homes |= {run: run for run in find_runs(folder)}
    runs = [read_run(folder) for folder in homes]
    if together:
        _render(Study.of(runs, view), out or Path("together"), html)
        return
    alone = len(runs) == 1 and folders == list(homes.values())
    targets = [
        f if out is None else out if alone else out / f.resolve().name for f in homes.values()
    ]
    if len(set(targets)) < len(targets):
        raise InputError(f"two runs have the same folder name and would collide in {out}")
    for run, target in zip(runs, targets, strict=True):
        _render(Study.of([run], view), target, html)


def _render(study: "Study", target: Path, html: bool) -> None:
    from ndrt_cli.common.atomic import prepare_folder
    from ndrt_cli.common.escaping import wrapped
    from ndrt_cli.report.runs.figures import write_figures
    from ndrt_cli.report.runs.page import write_page
    from ndrt_cli.report.runs.pairs import pairs_table
    from ndrt_cli.report.runs.thresholds import thresholds_table

    prepare_folder(target)
    with relayed_warnings():
        figures = write_figures(study, target)
    thresholds = thresholds_table(study)
    tables = [thresholds, *pairs_table(study)]
    for table in tables:
        table.write(target, study.title)
    written = {"Tables": [target / f"{table.name}.md" for table in tables], "Figures": [*figures]}
    if html:
        written["Page"] = [target / "report.html"]
        write_page(target / "report.html", study, figures, tables)

    print(wrapped(study.title), thresholds.text(), sep="\n\n", end="\n\n", flush=True)
    for kind, paths in written.items():
        for line in wrapped(f"{kind}: {', '.join(map(str, paths))}", "  ").split("\n"):
            note(line)
