"""What the caller asks for, checked before any array is looked at."""

import math
from dataclasses import dataclass
from typing import Any

from ndrt_cli.api.options import build_solver, check_name, check_options
from ndrt_cli.common.checks import check_choice, check_count, check_flag, is_real
from ndrt_cli.common.errors import InputError
from ndrt_cli.constraints.constraint import Constraint
from ndrt_cli.constraints.registry import CONSTRAINTS
from ndrt_cli.core.problem import Solver
from ndrt_cli.core.tolerances import DEFAULT_TOL
from ndrt_cli.labels.pairing import MATCHES
from ndrt_cli.losses.loss import Loss
from ndrt_cli.losses.registry import LOSSES, ROBUST_FORMS
from ndrt_cli.solvers.function import UsersFunction, is_users_function
from ndrt_cli.solvers.swap import can_search

_CHOSEN_K = "a chosen k"
_FLAGS = ("skip_missing", "pool", "uncertainty", "robust", "shared", "sparse_x")


@dataclass(frozen=True)
class Arguments:
    k: int | None  # None if it is to be chosen
    max_k: int | None
    name: str  # of the algorithm
    algorithm: Solver
    tol: float
    normalize: bool
    loss: type[Loss]
    constraints: dict[type[Constraint], Any]  # those that are asked for, with their values
    skip_missing: bool
    pool: bool
    uncertainty: bool
    robust: bool
    shared: bool
    max_shift: float
    sparse_x: bool
    asked: frozenset[str]  # the options that are not at their defaults
    match: str | None
    jobs: int | None


def check_arguments(given: dict[str, Any]) -> Arguments:
    """Check the keywords of `recover`. Those that it lacks are the algorithm's options."""
    rest = dict(given)
    k = rest.pop("k")
    is_chosen = k is None or (isinstance(k, str) and k == "auto")
    k = None if is_chosen else check_count("k", k)
    max_k = _optional_count("max_k", rest.pop("max_k"))
    jobs = _optional_count("jobs", rest.pop("jobs"))
    max_shift = _check_max_shift(rest.pop("max_shift", 0))
    rest.pop("groups", None)  # which is checked with the arrays
    flags = {name: check_flag(name, rest.pop(name, False)) for name in _FLAGS}
    loss = check_choice("loss", rest.pop("loss"), LOSSES)
    match = rest.pop("match", None)
    values = {kind: kind.check(rest.pop(kind.option, None)) for kind in CONSTRAINTS}
    constraints = {kind: value for kind, value in values.items() if value is not None}
    name, algorithm, options = _check_algorithm(rest.pop("algorithm"), rest)

    asked = {flag for flag in flags if flags[flag]}
    asked |= {kind.option for kind in constraints if given.get(kind.option) is not None}
    if options.get("x0") is not None:
        asked.add("x0")
    if max_shift:
        asked.add("max_shift")
    if flags["robust"] and LOSSES[loss] not in ROBUST_FORMS:
        raise InputError(f"robust is not supported together with loss={loss!r}")

    arguments = Arguments(
        k=k,
        max_k=max_k,
        name=name,
        algorithm=algorithm,
        tol=options.get("tol", DEFAULT_TOL),
        normalize=options.get("normalize", True),
        loss=ROBUST_FORMS[LOSSES[loss]] if flags["robust"] else LOSSES[loss],
        max_shift=max_shift,
        asked=frozenset(asked),
        constraints=constraints,
        match=None if match is None else check_choice("match", match, MATCHES),
        jobs=jobs,
        **flags,
    )
    _refuse_clashes(arguments, f"loss={loss!r}")
    return arguments


def _check_max_shift(value: Any) -> float:
    if not is_real(value) or not 0 <= value < math.inf:
        raise InputError(f"max_shift must be a number of rows, 0 or more, not {value!r}")
    return float(value)


def _optional_count(name: str, value: Any) -> int | None:
    return None if value is None else check_count(name, value)


def _check_algorithm(algorithm: Any, given: dict[str, Any]) -> tuple[str, Solver, dict[str, Any]]:
    """Return the algorithm's name, its solver, and its checked options.

    The options of a user's function are its own affair, so none are returned for it.
    """
    if is_users_function(algorithm):
        function = UsersFunction(algorithm, given)
        return function.name, function, {}
    name = check_name(algorithm)
    options = check_options(name, given)
    return name, build_solver(name, options), options


def _refuse_clashes(arguments: Arguments, loss: str) -> None:
    """Each loss and constraint says what it needs, and what it does not go with."""
    asked = arguments.asked
    parts: dict[str, type[Loss] | type[Constraint]] = {loss: arguments.loss}
    parts |= {kind.option: kind for kind in arguments.constraints}

    if not can_search(arguments.algorithm):
        advice = "choose auto, swap or exact"
        if arguments.k is None:
            raise InputError(f"{arguments.name} does not support {_CHOSEN_K}; give k, or {advice}")
        needing = [name for name, part in parts.items() if part.needs_search]
        needing += sorted(asked & {"pool", "uncertainty", "robust"})
        if needing:
            raise InputError(f"{arguments.name} does not support {needing[0]}; {advice}")

    refusals = {name: part.refuses for name, part in parts.items()}
    if arguments.k is None:
        refusals[_CHOSEN_K] = ("x0",)
    if arguments.max_shift:
        refusals["max_shift"] = ("pool",)
    if arguments.shared:
        refusals["shared"] = ("pool", "max_shift", "x0")
    for name, refused in refusals.items():
        if clashes := [other for other in refused if other in asked]:
            raise InputError(f"{clashes[0]} is not supported together with {name}")
    if arguments.k is not None and (arguments.pool or arguments.max_k):
        option = "pool" if arguments.pool else "max_k"
        raise InputError(f"{option} is for choosing k, so leave k out")
