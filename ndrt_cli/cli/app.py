"""The `ndrt` command and its subcommands."""

from typing import Annotated

import typer

from ndrt_cli import __version__
from ndrt_cli.cli.diagnose import diagnose
from ndrt_cli.cli.generate import generate
from ndrt_cli.cli.plot import plot
from ndrt_cli.cli.recover import recover
from ndrt_cli.cli.sweep import sweep

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (recover, generate, diagnose, sweep, plot):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ndrt {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Nonnegative sparse recovery: find x >= 0 with at most k nonzeros so that Ax is close to y."""
