"""How a solver is named in figures and tables. One that differs from its defaults is marked."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ndrt_cli.experiments.config.identity import departures
from ndrt_cli.experiments.config.settings import AlgorithmConfig, Config
from ndrt_cli.report.style import short

_IN_CAPITALS = ("rht", "rhtp", "nnomp", "nnsp", "ndrt", "ndrtp", "nnls", "niht", "nnols")
_PROPER_NAMES = {name: name.upper() for name in _IN_CAPITALS} | {"cosamp": "CoSaMP"}
_AFTER_EQUALS = re.compile(r"=\s*([^\s=,()$]+)")


class SolverName(NamedTuple):
    plain: str
    departures: str  # all the options that differ from the defaults
    unspoken: str  # those of them whose values the label does not give

    @classmethod
    def of(cls, algorithm: AlgorithmConfig, config: Config, given_label: str) -> "SolverName":
        """`given_label` is the solver's label as its config had it."""
        options = departures(algorithm, config)
        unspoken = _unspoken(options, given_label, known=algorithm.options)
        return cls(plain_name(algorithm), _listed(options), _listed(unspoken))

    @property
    def in_legend(self) -> str:
        if self.unspoken:
            return f"{short(self.plain)} ({short(self.unspoken, 48)})"
        return short(self.plain)

    @property
    def in_table(self) -> str:
        """With an asterisk in place of the options, which `footnotes_on` spells out."""
        return f"{self.plain}*" if self.unspoken else self.plain


def footnotes_on(names: Iterable[SolverName]) -> list[str]:
    """What the asterisks of a table with these solvers stand for."""
    marked = dict.fromkeys(f"{name.plain} has {name.unspoken}" for name in names if name.unspoken)
    return [f"* Not at its defaults: {'; '.join(marked)}."] if marked else []


def proper_name(name: str) -> str:
    """An algorithm's name, in capitals if it is an acronym."""
    return _PROPER_NAMES.get(name, name)


def plain_name(algorithm: AlgorithmConfig) -> str:
    """A solver's label, with the proper name of its algorithm."""
    first, space, rest = algorithm.label.partition(" ")
    return proper_name(first) + space + rest if first == algorithm.name else algorithm.label


def _unspoken(options: dict[str, Any], label: str, known: dict[str, Any]) -> dict[str, Any]:
    """Those of the options that a label does not give, as "ndrtp step=8" and "λ = 8" do.

    `known` has all the solver's options. Each value in the label can speak for only one.
    """
    unspoken = dict(options)
    for option, value in known.items():
        spellings = "|".join(map(re.escape, (str(value), _spelt(value))))
        label, count = re.subn(rf"\b{re.escape(option)} ?= ?({spellings})(?![\w.])", "", label)
        if count:
            unspoken.pop(option, None)
    values = _AFTER_EQUALS.findall(label)
    for option, value in options.items():
        if option in unspoken and _spelt(value) in values:
            values.remove(_spelt(value))
            del unspoken[option]
    return unspoken


def _listed(options: dict[str, Any]) -> str:
    return ", ".join(f"{option}={_spelt(value)}" for option, value in options.items())


def _spelt(value: Any) -> str:
    """A value as a config would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0")
