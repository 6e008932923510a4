"""`ndrt recover`."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ndrt_cli.api.options import AUTO, NAMES, check_count, check_name, check_options
from ndrt_cli.cli import inputs
from ndrt_cli.cli.console import progress_bar, warn

if TYPE_CHECKING:
    from ndrt_cli.files.table import Table
    from ndrt_cli.report.solution import Solutions

_FIGURE_FORMATS = (".png", ".pdf", ".svg")


def recover(
    a_file: inputs.MatrixFile,
    y_file: Annotated[str, typer.Argument(metavar="Y", help="One signal, or one a column.")],
    k: inputs.Sparsity,
    algorithm: Annotated[str, typer.Option(help=f"One of {', '.join(NAMES)}.")] = AUTO,
    column: Annotated[
        str | None, typer.Option(help="Take one column of y: its label, or its position from 0.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write x: .npy, .csv, .tsv or .mat.")] = None,
    truth: Annotated[str | None, typer.Option(help="The true x, to report the error.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the fit: .png, .pdf or .svg.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    step: Annotated[float | None, typer.Option(help="The step size, lambda.")] = None,
    eps: Annotated[float | None, typer.Option(help="The Newton direction's shift.")] = None,
    max_iter: Annotated[int | None, typer.Option(help="The most iterations.")] = None,
    tol: Annotated[float | None, typer.Option(help="Relative tolerance.  [default: 1e-10]")] = None,
    x0: Annotated[str | None, typer.Option(help="A file with the point to start from.")] = None,
    nnls: Annotated[str | None, typer.Option(help="exact, or gradient-projection.")] = None,
    normalize: Annotated[bool, typer.Option(help="Solve with unit-norm columns.")] = True,
    jobs: Annotated[int | None, typer.Option(help="The most processes for many signals.")] = None,
    header: inputs.Header = None,
    no_header: inputs.NoHeader = None,
    row_labels: inputs.RowLabels = None,
    no_row_labels: inputs.NoRowLabels = None,
    delimiter: inputs.Delimiter = None,
    decimal: inputs.Decimal = None,
    encoding: inputs.Encoding = None,
) -> None:
    """Find a sparse nonnegative x that explains y."""
    from ndrt_cli.api.recover import recover as solve
    from ndrt_cli.files.matching import match_signals, match_solutions
    from ndrt_cli.files.reading import Source
    from ndrt_cli.files.writing import ARRAY_FORMATS, check_target, write_array
    from ndrt_cli.report.solution import Solutions

    given = {"step": step, "eps": eps, "max_iter": max_iter, "tol": tol, "nnls": nnls, "x0": x0}
    algorithm = check_name(algorithm)
    options = check_options(algorithm, given | {"normalize": normalize})
    check_count("k", k)
    paths = [Source.parse(text).path for text in (a_file, y_file, truth, x0) if text]
    for flag, path, formats in (("--out", out, ARRAY_FORMATS), ("--plot", plot, _FIGURE_FORMATS)):
        if path:
            check_target(flag, path, formats, paths)

    reader = inputs.Reader(
        header, no_header, row_labels, no_row_labels, delimiter, decimal, encoding
    )
    A = reader.read(a_file, "A")
    m, n = A.values.shape
    y = match_signals(A, reader.read(y_file, "y", m, beside=A), column)
    count, true_x = y.values.shape[1], None
    if truth:
        true_x = match_solutions(A, y, reader.read(truth, "truth", n, beside=A), "--truth", column)
    if x0:
        options["x0"] = match_solutions(A, y, reader.read(x0, "x0", n, beside=A), "--x0", column)

    began = time.perf_counter()
    with progress_bar(count, "signals", delay=1.0, hidden=count == 1) as bar:
        result = solve(
            A.values, y.values, k, algorithm=algorithm, jobs=jobs, progress=bar.update, **options
        )
    seconds = time.perf_counter() - began
    found = Solutions(
        result, y.values, algorithm, seconds, A.column_labels, y.column_labels, true_x
    )
    try:
        if out:
            x = result.x if count > 1 else result.x[:, 0]
            write_array(out, x, A.column_labels, y.column_labels)
    finally:  # a full disk must not cost the answer, nor a closed pipe the file
        print(json.dumps(found.as_json()) if as_json else found.as_text())
    if stuck := [reason for reason in result.stop_reason if not reason.converged]:
        warn(f"{len(stuck)} of {count} solves did not converge: {stuck[0].message}")
    if plot:
        _draw(plot, A, found)


def _draw(path: Path, A: "Table", found: "Solutions") -> None:
    from ndrt_cli.report.fit import draw_fit, draw_shares

    X = found.result.x
    if X.shape[1] > 1:
        draw_shares(path, X, found.labels, found.signals)
    else:
        truth = None if found.truth is None else found.truth[:, 0]
        draw_fit(path, found.Y[:, 0], A.values @ X[:, 0], X[:, 0], truth, found.labels)
