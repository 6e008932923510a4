"""Declare flags, alone or in groups that reach a command as one dataclass each."""

import inspect
import tomllib
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

import typer

from ndrt_cli.common.errors import InputError


def flag(
    text: str, placeholder: str | None = None, *names: str, section: str | None = None, **more: Any
) -> Any:
    """An option with its description. Those without a `section` come first in the help."""
    return typer.Option(*names, help=text, metavar=placeholder, rich_help_panel=section, **more)


def switch(name: str, text: str, section: str | None = None) -> Any:
    """An option that takes no value, and has no form with `--no-`."""
    return flag(text, None, name, section=section)


def parse_options(given: list[str] | None) -> dict[str, Any]:
    """The values of `--option NAME=VALUE`, which are read as in a config, or else as text."""
    options = {}
    for text in given or ():
        name, equals, value = text.partition("=")
        if not (equals and name.isidentifier()):
            raise InputError(f"--option {text} is not of the form NAME=VALUE")
        try:
            options[name] = tomllib.loads(f"value = {value}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            options[name] = value
    return options


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass among the parameters, and pass them in as one."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def flat(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field: given.pop(field) for field in fields[name]})
        command(**given)

    spread = [q for p in own for q in (fields[p.name].values() if p.name in groups else [p])]
    keywords = [p.replace(kind=p.KEYWORD_ONLY) for p in spread]
    flat.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in spread}
    return flat
