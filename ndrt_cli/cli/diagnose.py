"""`ndrt diagnose`."""

from typing import Annotated

import typer

from ndrt_cli.cli.console import note
from ndrt_cli.cli.inputs import MatrixFile, Reading, finish_reading

EXAMPLES = "ndrt diagnose problem/A.npy --k 50"


def diagnose(
    a_file: MatrixFile,
    k: Annotated[int, typer.Option("--k", "-k", help="The most nonzeros that x may have.")],
    eps: Annotated[float, typer.Option(help="The Newton direction's shift.")] = 0.5,
    step: Annotated[
        float | None, typer.Option(help="The step to judge.  [default: the theorems' largest]")
    ] = None,
    normalize: Annotated[
        bool, typer.Option(help="Scale the columns to unit norm first, as recover does.")
    ] = False,
    *,
    reading: Reading,
) -> None:
    """Measure A, and tell whether the paper's theorems cover it."""
    from ndrt_cli.files.account import describe
    from ndrt_cli.files.reading import Source, read_table
    from ndrt_cli.report.diagnosis import describe_diagnosis
    from ndrt_cli.theory.diagnosis import diagnose as measure

    A = read_table(Source.parse(a_file), reading.hints(["A"])["A"])
    A.require_finite()
    warnings = finish_reading([A])
    found = measure(A.values, k, eps, step, normalize)
    for line in (describe(A), *warnings):
        note(line)
    print(describe_diagnosis(found, A.values.shape, k))
