"""`ndrt recover`."""

import json
import sys
import time
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ndrt_cli.api.options import check_count
from ndrt_cli.api.request import Request
from ndrt_cli.cli.console import note, progress_bar, relayed_warnings, warn
from ndrt_cli.cli.flags import flag
from ndrt_cli.cli.inputs import MatrixFile, Reading
from ndrt_cli.cli.problem_files import Inputs, Lining, read_inputs
from ndrt_cli.cli.recover_flags import Method, Question, columns_named
from ndrt_cli.common.errors import InputError
from ndrt_cli.solvers.result import StopReason

if TYPE_CHECKING:
    from ndrt_cli.report.solution import Solutions

EXAMPLES = """\
ndrt recover signatures.tsv tumours.csv --loss poisson --pool --out x.csv
ndrt recover library.xlsx spectrum.txt --k 3 --match interpolate --plot fit.png
ndrt recover library.mat:A scene.hdr --k 3 --out x.npz --plot maps.png
ndrt recover data.mat:A data.mat:y --k 50 --algorithm ndrtp --json"""

_FIGURE_FORMATS = (".png", ".pdf", ".svg")
_output = partial(flag, "Output")


@dataclass(frozen=True)
class Output:
    out: Annotated[Path | None, _output("Write x: .npy, .npz (sparse), .csv, .tsv or .mat.")] = None
    proportions: Annotated[bool, _output("Write each x over its sum.", "--proportions")] = False
    plot: Annotated[Path | None, _output("Draw the fit: .png, .pdf or .svg.")] = None
    as_json: Annotated[bool, _output("Print the result as JSON.", "--json")] = False
    truth: Annotated[str | None, _output("The true x, to report the error.", metavar="FILE")] = None


def recover(
    a_file: MatrixFile,
    y_file: Annotated[
        str, typer.Argument(metavar="Y", help="One signal, one a column, or an image.")
    ],
    question: Question,
    output: Output,
    lining: Lining,
    method: Method,
    reading: Reading,
) -> None:
    """Find a sparse nonnegative x that explains y."""
    with redirect_stdout(sys.stderr):  # a user's function may print
        request = Request(
            algorithm=method.algorithm, options=method.options(), **question.arguments()
        )
        jobs = None if method.jobs is None else check_count("jobs", method.jobs)
        named = {
            "A": a_file,
            "y": y_file,
            "truth": output.truth,
            "x0": method.x0,
            "weights": question.weights,
        }
        files = {name: text for name, text in named.items() if text is not None}
        _check_targets(output, files)
        inputs = read_inputs(files, reading, lining, request.skip_missing)
        found = _solve(inputs, request, jobs)
    _report(found, inputs, output)


def _check_targets(output: Output, files: dict[str, str]) -> None:
    from ndrt_cli.files.reading import Source
    from ndrt_cli.files.writing import ARRAY_FORMATS, check_target

    paths = [Source.parse(text).path for text in files.values()]
    if output.out:
        check_target("--out", output.out, ARRAY_FORMATS, paths)
    elif output.proportions:
        raise InputError("--proportions changes what --out writes, so it needs --out")
    if output.plot:
        check_target("--plot", output.plot, _FIGURE_FORMATS, paths)


def _solve(inputs: Inputs, request: Request, jobs: int | None) -> "Solutions":
    from ndrt_cli.api.solve import prepare
    from ndrt_cli.common.batch import Crew
    from ndrt_cli.common.runtime import keep_freed_memory
    from ndrt_cli.report.solution import Solutions

    keep_freed_memory()
    A, y, others, image, account = inputs
    labels, count = A.columns.labels, y.values.shape[1]
    request.x0, request.weights = others.get("x0"), others.get("weights")
    request.keep, request.exclude = (
        columns_named(names, labels) for names in (request.keep, request.exclude)
    )
    with relayed_warnings():
        solve = prepare(A.values, y.values, request, labels)
        for line in account:
            note(line)
        began = time.perf_counter()
        with progress_bar(count, "signals", delay=1.0, hidden=count == 1) as bar:
            solved = solve(Crew(jobs, bar.update))
    seconds = time.perf_counter() - began
    return Solutions(solved, request, seconds, labels, y.columns.labels, others.get("truth"), image)


def _report(found: "Solutions", inputs: Inputs, output: Output) -> None:
    from ndrt_cli.files.writing import write_solution
    from ndrt_cli.report.solution_text import describe_solutions

    try:
        if output.out:
            X = found.shares if output.proportions else found.X
            write_solution(output.out, X, found.labels, found.signals, found.image)
            note(f"Wrote x to {output.out}")
    finally:  # a full disk must not cost the answer, nor a closed pipe the file
        print(
            json.dumps(found.as_json()) if output.as_json else describe_solutions(found), flush=True
        )
    if stuck := [r for r in found.answers.reason if not r.converged and r != StopReason.NO_DATA]:
        warn(f"{len(stuck)} of {len(found.answers)} solves did not converge: {stuck[0].message}")
    if output.plot:
        from ndrt_cli.report.fit import draw_solutions

        draw_solutions(output.plot, found, inputs.A, inputs.y)
        note(f"Wrote the figure to {output.plot}")
