"""Mathematics between dollar signs in a label. Matplotlib sets it, and LaTeX is never called."""

import re
from functools import cache

from matplotlib.mathtext import MathTextParser

from ndrt_cli.common.escaping import for_latex, for_terminal

_MATH = re.compile(r"(\$[^$%#&]+\$)")


def for_figure(label: str, most: int | None = None) -> str:
    """The label as Matplotlib must be given it, cut to `most` characters unless it has math."""
    label = for_terminal(label)
    if _has_math(label):
        return label
    if most and len(label) > most:
        label = label[: most - 1] + "…"
    return label.replace("$", r"\$")


def for_latex_table(label: str) -> str:
    if not _has_math(label := for_terminal(label)):
        return for_latex(label)
    parts = _MATH.split(label)
    return "".join(part if place % 2 else for_latex(part) for place, part in enumerate(parts))


@cache
def _has_math(label: str) -> bool:
    """Whether it has some, all of which parses."""
    if "$" not in label or "$" in _MATH.sub("", label):
        return False
    try:
        MathTextParser("path").parse(label)
    except (ValueError, RecursionError):
        return False
    return True
