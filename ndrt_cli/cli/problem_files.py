"""Read the files of `ndrt recover`, line them up, and say what was read."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, NamedTuple

from ndrt_cli.api.pairing import MATCHES
from ndrt_cli.cli.console import note, warn
from ndrt_cli.cli.flags import flag
from ndrt_cli.cli.inputs import Reading, finish_reading
from ndrt_cli.common.errors import InputError, unknown
from ndrt_cli.solvers.linalg.vectors import Array

if TYPE_CHECKING:
    from ndrt_cli.files.table import Table

_REPEATS = ("first", "sum", "mean")
_lining = partial(flag, "Lining up A and y")


@dataclass(frozen=True)
class Lining:
    column: Annotated[
        str | None, _lining("Take one signal of y: its label, or its position from 0.")
    ] = None
    match: Annotated[
        str | None,
        _lining(
            "How rows are paired.  [default: by labels if both files have them]",
            metavar=f"[{'|'.join(MATCHES)}]",
        ),
    ] = None
    repeats: Annotated[
        str | None, _lining("Merge rows with the same label.", metavar=f"[{'|'.join(_REPEATS)}]")
    ] = None


class Inputs(NamedTuple):
    A: "Table"
    y: "Table"
    others: dict[str, Array]  # by the name of their flag


def read_inputs(files: dict[str, str], reading: Reading, lining: Lining) -> Inputs:
    from ndrt_cli.files.account import account_for
    from ndrt_cli.files.matching import match_signals, match_solutions
    from ndrt_cli.files.reading import Source, read_pair, read_table

    for name, value, known in (
        ("match", lining.match, MATCHES),
        ("repeats", lining.repeats, _REPEATS),
    ):
        if value not in (None, *known):
            raise InputError(unknown(f"--{name}", value, known))
    sources = {name: Source.parse(text) for name, text in files.items()}
    hints = reading.hints(files)
    pair = (replace(hints[name], has_axis=lining.match == "interpolate") for name in "Ay")
    tables = read_pair(sources.pop("A"), sources.pop("y"), *pair)
    A, y, pairing = matched = match_signals(*tables, lining.column, lining.match, lining.repeats)
    extra = {
        name: read_table(source, hints[name], beside=A, length=A.values.shape[1])
        for name, source in sources.items()
    }
    others = {
        name: match_solutions(A, y, table, f"--{name}", lining.column)
        for name, table in extra.items()
    }
    finish_reading([A, y, *extra.values()])
    for line in account_for(matched):
        note(line)
    if pairing and pairing.warning:
        warn(pairing.warning)
    return Inputs(A, y, others)
