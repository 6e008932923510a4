"""The `ndrt` command and its subcommands."""

from typing import Annotated

import typer

from ndrt_cli import __version__
from ndrt_cli.cli import diagnose, generate, plot, recover, sweep
from ndrt_cli.cli.flags import Sectioned, with_groups

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (recover, generate, diagnose, sweep, plot):
    command = getattr(module, module.__name__.rpartition(".")[2])
    app.command(cls=Sectioned, epilog=module.EXAMPLES)(with_groups(command))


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
