"""`ndrt recover`."""

import json
import sys
import time
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ndrt_cli.api.custom import is_custom
from ndrt_cli.api.options import AUTO, NAMES, check_count, check_name, check_options
from ndrt_cli.cli.console import note, progress_bar, relayed_warnings, warn
from ndrt_cli.cli.flags import flag, parse_options
from ndrt_cli.cli.inputs import MatrixFile, Reading
from ndrt_cli.cli.problem_files import Inputs, Lining, read_inputs

if TYPE_CHECKING:
    from ndrt_cli.report.solution import Solutions

EXAMPLES = """\
ndrt recover signatures.tsv tumours.csv --k 5 --out exposures.csv
ndrt recover library.xlsx spectrum.txt --k 3 --match interpolate --plot fit.png
ndrt recover data.mat:A data.mat:y --k 50 --algorithm ndrtp --json"""

_FIGURE_FORMATS = (".png", ".pdf", ".svg")
_output = partial(flag, "Output")
_method = partial(flag, "Method")


@dataclass(frozen=True)
class Output:
    out: Annotated[Path | None, _output("Write x: .npy, .csv, .tsv or .mat.")] = None
    plot: Annotated[Path | None, _output("Draw the fit: .png, .pdf or .svg.")] = None
    as_json: Annotated[bool, _output("Print the result as JSON.", "--json")] = False
    truth: Annotated[str | None, _output("The true x, to report the error.", metavar="FILE")] = None


@dataclass(frozen=True)
class Method:
    algorithm: Annotated[
        str, _method(f"One of {', '.join(NAMES)}, or your own: mine.py:solve.")
    ] = AUTO
    step: Annotated[float | None, _method("The step size, lambda.")] = None
    eps: Annotated[float | None, _method("The Newton direction's shift.")] = None
    max_iter: Annotated[int | None, _method("The most iterations.")] = None
    tol: Annotated[float | None, _method("Relative tolerance.  [default: 1e-10]")] = None
    x0: Annotated[str | None, _method("The point to start from.", metavar="FILE")] = None
    nnls: Annotated[str | None, _method("exact, or gradient-projection.")] = None
    normalize: Annotated[bool | None, _method("Solve with unit-norm columns.  [default: on]")] = (
        None
    )
    option: Annotated[list[str] | None, _method("For your own function.", metavar="NAME=VALUE")] = (
        None
    )
    jobs: Annotated[int | None, _method("The most cores for many signals.")] = None

    def checked(self) -> dict[str, Any]:
        """As arguments of `recover`, before any file is read."""
        given = {key: value for key, value in asdict(self).items() if value is not None}
        name, jobs = given.pop("algorithm"), given.pop("jobs", None)
        given |= parse_options(given.pop("option", None))
        if not is_custom(name):
            name = check_name(name)
            given = check_options(name, given)
        return given | {
            "algorithm": name,
            "jobs": None if jobs is None else check_count("jobs", jobs),
        }


def recover(
    a_file: MatrixFile,
    y_file: Annotated[str, typer.Argument(metavar="Y", help="One signal, or one a column.")],
    k: Annotated[int, flag("The problem", "The most nonzeros that x may have.", "--k", "-k")],
    output: Output,
    lining: Lining,
    method: Method,
    reading: Reading,
) -> None:
    """Find a sparse nonnegative x that explains y."""
    options = method.checked() | {"k": check_count("k", k)}
    named = {"A": a_file, "y": y_file, "truth": output.truth, "x0": method.x0}
    files = {name: text for name, text in named.items() if text is not None}
    _check_targets(output, files)
    inputs = read_inputs(files, reading, lining)
    _report(_solve(inputs, options), inputs, output)


def _check_targets(output: Output, files: dict[str, str]) -> None:
    from ndrt_cli.files.reading import Source
    from ndrt_cli.files.writing import ARRAY_FORMATS, check_target

    paths = [Source.parse(text).path for text in files.values()]
    if output.out:
        check_target("--out", output.out, ARRAY_FORMATS, paths)
    if output.plot:
        check_target("--plot", output.plot, _FIGURE_FORMATS, paths)


def _solve(inputs: Inputs, options: dict[str, Any]) -> "Solutions":
    from ndrt_cli.api.recover import recover as solve
    from ndrt_cli.common.runtime import keep_freed_memory
    from ndrt_cli.report.solution import Solutions

    keep_freed_memory()
    A, y, others = inputs
    Y = y.values.astype(float, copy=False)
    if "x0" in others:
        options = options | {"x0": others["x0"]}
    began, count = time.perf_counter(), Y.shape[1]
    with (
        progress_bar(count, "signals", delay=1.0, hidden=count == 1) as bar,
        relayed_warnings(),
        redirect_stdout(sys.stderr),
    ):
        result = solve(A.values, Y, progress=bar.update, **options)
    seconds = time.perf_counter() - began
    labels = A.columns.labels, y.columns.labels
    return Solutions(result, Y, options["algorithm"], seconds, *labels, others.get("truth"))


def _report(found: "Solutions", inputs: Inputs, output: Output) -> None:
    from ndrt_cli.files.writing import write_array

    X = found.result.x
    try:
        if output.out:
            write_array(output.out, X if X.shape[1] > 1 else X[:, 0], found.labels, found.signals)
            note(f"Wrote x to {output.out}")
    finally:  # a full disk must not cost the answer, nor a closed pipe the file
        print(json.dumps(found.as_json()) if output.as_json else found.as_text(), flush=True)
    if stuck := [reason for reason in found.result.stop_reason if not reason.converged]:
        warn(f"{len(stuck)} of {X.shape[1]} solves did not converge: {stuck[0].message}")
    if output.plot:
        _draw(output.plot, inputs, found)
        note(f"Wrote the figure to {output.plot}")


def _draw(path: Path, inputs: Inputs, found: "Solutions") -> None:
    from ndrt_cli.report.fit import draw_fit, draw_shares

    X = found.result.x
    if X.shape[1] > 1:
        draw_shares(path, X, found.labels, found.signals)
    else:
        truth = None if found.truth is None else found.truth[:, 0]
        draw_fit(path, found.Y[:, 0], inputs.A.values @ X[:, 0], X[:, 0], truth, found.labels)
