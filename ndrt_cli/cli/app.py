"""The `ndrt` command, and the one place where failures become exit codes."""

import io
import sys
from typing import Annotated, NoReturn

import typer

from ndrt_cli import __version__
from ndrt_cli.cli.console import note
from ndrt_cli.cli.diagnose import diagnose
from ndrt_cli.cli.generate import generate
from ndrt_cli.cli.plot import plot
from ndrt_cli.cli.recover import recover
from ndrt_cli.cli.sweep import sweep
from ndrt_cli.common.errors import InputError, RunError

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


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for consoles without Unicode
    try:
        app(prog_name="ndrt")
    except InputError as error:
        _fail(2, str(error))
    except (RunError, OSError) as error:
        _fail(1, str(error))
    except MemoryError as error:
        _fail(1, f"out of memory. {error}")


def _fail(code: int, message: str) -> NoReturn:
    note(f"error: {message}")
    sys.exit(code)
