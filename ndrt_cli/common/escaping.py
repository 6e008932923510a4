"""Keep a user's label plain text, wherever it is written."""

import re
import unicodedata

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, [ and * would be read as its arguments
    "*": "{*}",
    "λ": r"$\lambda$",
    "ε": r"$\varepsilon$",
    "≥": r"$\geq$",
    "–": "--",
}
PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def for_terminal(text: str) -> str:
    """Spell out control codes, line breaks and direction overrides."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def for_csv(label: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    label = for_terminal(label)
    is_live = label.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + label if is_live and not PLAIN_NUMBER.fullmatch(label) else label


def for_markdown(label: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", for_terminal(label))


def for_latex(label: str) -> str:
    return "".join(_LATEX.get(c, c) for c in for_terminal(label))


def aligned(rows: list[list[str]], indent: str = "") -> str:
    """A table for the terminal: the first column to the left, the others to the right."""
    cells = [[for_terminal(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )
    return "\n".join(indent + line.rstrip() for line in lines)
