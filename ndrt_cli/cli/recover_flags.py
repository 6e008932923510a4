"""The flags of `ndrt recover` that say what to solve, and how."""

import inspect
from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, Any

from ndrt_cli.api.algorithm_options import NAMES
from ndrt_cli.api.recover import recover
from ndrt_cli.cli.flags import flag, parse_options, switch
from ndrt_cli.common.errors import InputError
from ndrt_cli.losses.registry import LOSSES

_MODEL = "The model"
_CONSTRAINTS = "Constraints"
_model = partial(flag, section=_MODEL)
_constraint = partial(flag, section=_CONSTRAINTS)
_solver = partial(flag, section="The solver")


@dataclass(frozen=True)
class ProblemFlags:
    k: Annotated[
        str,
        flag(
            "The most nonzeros that x may have. By default, k is chosen for each signal.",
            "K",
            "--k",
            "-k",
        ),
    ] = "auto"
    loss: Annotated[
        str,
        flag(
            f"One of {', '.join(LOSSES)}. The default is squares, and poisson is for counts.",
            "NAME",
        ),
    ] = "squares"
    robust: Annotated[
        bool, switch("--robust", "Allow for outliers, and for parts of y that A cannot explain.")
    ] = False
    max_k: Annotated[int | None, _model("The largest k that may be chosen.", "K")] = None
    pool: Annotated[
        bool,
        switch("--pool", "While choosing k, favour the columns that other signals use.", _MODEL),
    ] = False
    shared: Annotated[
        bool, switch("--shared", "All signals use the same few columns, which k counts.", _MODEL)
    ] = False
    uncertainty: Annotated[
        bool, switch("--uncertainty", "Give each column's probability and 95% interval.", _MODEL)
    ] = False
    max_shift: Annotated[
        float, _model("Fit a shift of y against A, of up to this many rows.", "ROWS")
    ] = 0
    groups: Annotated[
        str | None,
        _model("Report x by group. Each line has a column's name and its group.", "FILE"),
    ] = None
    weights: Annotated[
        str | None,
        _model(
            "A weight for each row, or for each entry of y. The word relative stands for 1/y^2, "
            "for noise that is proportional to y.",
            "FILE",
        ),
    ] = None
    skip_missing: Annotated[
        bool, switch("--skip-missing", "Leave out empty cells, NaN and infinity.", _MODEL)
    ] = False
    keep: Annotated[
        list[str] | None,
        _constraint(
            "These columns are always among the k. Give labels, as in SBS1,SBS5, or positions "
            "from 0.",
            "COLUMNS",
        ),
    ] = None
    exclude: Annotated[
        list[str] | None, _constraint("These columns are never used.", "COLUMNS")
    ] = None
    total: Annotated[
        float | None, _constraint("What x must add up to, in the units of A and y.", "SUM")
    ] = None
    intercept: Annotated[bool, switch("--intercept", "Also fit a constant.", _CONSTRAINTS)] = False
    free: Annotated[
        list[str] | None,
        _constraint("These columns may take either sign, and do not count toward k.", "COLUMNS"),
    ] = None
    baseline: Annotated[
        int | None,
        _constraint("Also fit a polynomial along A's axis, or else along its rows.", "DEGREE"),
    ] = None

    def keywords(self) -> dict[str, Any]:
        try:
            k = None if self.k.lower() == "auto" else int(self.k)
        except ValueError:
            raise InputError(f"k must be a whole number or auto, not {self.k!r}") from None
        return asdict(self) | {"k": k}


@dataclass(frozen=True)
class MethodFlags:
    algorithm: Annotated[
        str,
        flag(
            f"One of {', '.join(NAMES)}, or your own function, as in mine.py:solve. "
            "The default is auto.",
            "NAME",
        ),
    ] = "auto"
    step: Annotated[float | None, _solver("The step size, the paper's lambda.", "X")] = None
    eps: Annotated[
        float | None, _solver("The regularisation of the Newton direction, epsilon.", "X")
    ] = None
    max_iter: Annotated[int | None, _solver("The most iterations.", "N")] = None
    time_limit: Annotated[
        float | None, _solver("The most time that exact may spend on a signal.", "SECONDS")
    ] = None
    tol: Annotated[float | None, _solver("The relative tolerance, 1e-10 by default.", "X")] = None
    x0: Annotated[str | None, _solver("The x to start from.", "FILE")] = None
    nnls: Annotated[
        str | None, _solver("exact (the default) or gradient-projection.", "METHOD")
    ] = None
    select: Annotated[
        str | None,
        _solver("How nnomp picks a column: positive (the default) or absolute.", "RULE"),
    ] = None
    clip: Annotated[
        bool | None,
        _solver("Whether rhtp sets negative entries to 0 at every step, as it does by default."),
    ] = None
    normalize: Annotated[
        bool | None,
        _solver("Whether to scale the columns to unit norm while solving, as is done by default."),
    ] = None
    option: Annotated[
        list[str] | None, _solver("An option of your own function.", "NAME=VALUE")
    ] = None
    jobs: Annotated[
        int | None, _solver("The most cores to use for many signals. By default, all.", "N")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """For `recover`. Only the flags that are given, since a user's function may lack others."""
        given = {key: value for key, value in asdict(self).items() if value is not None}
        options = parse_options(given.pop("option", None))
        own = inspect.signature(recover).parameters.keys() - {"options"}
        if taken := sorted(options.keys() & own):
            raise InputError(f"--option {taken[0]} is an argument of ndrt itself; rename it")
        return {"jobs": None} | given | options


def columns_named(texts: list[str], labels: list[str] | None) -> list[str | int]:
    """Commas part the names, unless they belong to a label. A number is a label if A has it."""
    known = labels or []
    names = [n.strip() for text in texts for n in ([text] if text in known else text.split(","))]
    return [int(name) if name.isdecimal() and name not in known else name for name in names]
