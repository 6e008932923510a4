"""The flags that say how to read text files, which `recover` and `diagnose` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ndrt_cli.cli.console import warn
from ndrt_cli.common.errors import InputError, unknown

if TYPE_CHECKING:
    from ndrt_cli.files.table import Table

_ROLES = ("A", "y", "truth", "x0", "all")
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _about_files(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text, show_default=False)


MatrixFile = Annotated[
    str,
    typer.Argument(
        metavar="A", help="The matrix: .npy, .npz, .mat, .mtx, .xlsx or text. FILE:NAME picks one."
    ),
]
Sparsity = Annotated[int, typer.Option("--k", "-k", help="The most nonzeros that x may have.")]
Header = Annotated[
    list[str] | None, _about_files("The first row of this file (A, y, truth, x0 or all) is labels.")
]
NoHeader = Annotated[list[str] | None, _about_files("The first row of this file is data.")]
RowLabels = Annotated[list[str] | None, _about_files("The first column of this file is labels.")]
NoRowLabels = Annotated[list[str] | None, _about_files("The first column of this file is data.")]
Delimiter = Annotated[str | None, typer.Option(help="Between cells: a character, tab or space.")]
Decimal = Annotated[
    str | None, typer.Option(metavar="[.|,]", help="The decimal mark, where in doubt.")
]
Encoding = Annotated[str | None, typer.Option(help="Of text that is not Unicode: cp1251.")]


@dataclass(frozen=True)
class Reader:
    header: list[str] | None
    no_header: list[str] | None
    row_labels: list[str] | None
    no_row_labels: list[str] | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None

    def read(self, text: str, role: str, length: int | None = None, beside: Any = None) -> "Table":
        """Read the file named by `text`. `beside` is the table of A, whose habits it may share."""
        from ndrt_cli.files.reading import Source, read_table
        from ndrt_cli.files.table import Hints

        delimiter = _NAMED_DELIMITERS.get(self.delimiter or "", self.delimiter)
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise InputError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {self.decimal!r}")
        hints = Hints(
            role=role,
            header=_settle("header", role, self.header, self.no_header),
            row_labels=_settle("row-labels", role, self.row_labels, self.no_row_labels),
            delimiter=delimiter,
            decimal=self.decimal,
            encoding=self.encoding,
            length=length,
            beside_decimal_comma=bool(beside and beside.decimal_comma),
        )
        table = read_table(Source.parse(text), hints)
        for note in table.notes:
            warn(note)
        return table


def _settle(flag: str, role: str, yes: list[str] | None, no: list[str] | None) -> bool | None:
    for given in (*(yes or ()), *(no or ())):
        if given.lower() not in map(str.lower, _ROLES):
            raise InputError(unknown(f"file for --{flag}", given, _ROLES))
    on, off = (any(r.lower() in (role.lower(), "all") for r in roles or ()) for roles in (yes, no))
    if on and off:
        raise InputError(f"--{flag} and --no-{flag} contradict each other for {role}")
    return on if on or off else None
