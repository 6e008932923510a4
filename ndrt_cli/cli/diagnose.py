"""`ndrt diagnose`."""

from typing import Annotated

import typer

from ndrt_cli.cli import inputs


def diagnose(
    a_file: inputs.MatrixFile,
    k: inputs.Sparsity,
    eps: Annotated[float, typer.Option(help="The Newton direction's shift.")] = 0.5,
    step: Annotated[
        float | None, typer.Option(help="The step to judge.  [default: the theorems' largest]")
    ] = None,
    normalize: Annotated[
        bool, typer.Option(help="Scale the columns to unit norm first, as recover does.")
    ] = False,
    header: inputs.Header = None,
    no_header: inputs.NoHeader = None,
    row_labels: inputs.RowLabels = None,
    no_row_labels: inputs.NoRowLabels = None,
    delimiter: inputs.Delimiter = None,
    decimal: inputs.Decimal = None,
    encoding: inputs.Encoding = None,
) -> None:
    """Measure A, and tell whether the paper's theorems cover it."""
    from ndrt_cli.report.diagnosis import describe_diagnosis
    from ndrt_cli.theory.diagnosis import diagnose as measure

    reader = inputs.Reader(
        header, no_header, row_labels, no_row_labels, delimiter, decimal, encoding
    )
    A = reader.read(a_file, "A").values
    print(describe_diagnosis(measure(A, k, eps, step, normalize), A.shape, k))
