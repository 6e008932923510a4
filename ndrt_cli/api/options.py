"""Check an algorithm's name and options, for `recover` and for sweep configs alike."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ndrt_cli.common.errors import InputError, unknown
from ndrt_cli.solvers.fits.fitting import NNLS_METHODS
from ndrt_cli.solvers.method import AUTO, DEFAULT_TOL, EXACT, SEARCHES, SWAP
from ndrt_cli.solvers.registry import ALGORITHMS

NAMES = (AUTO, *ALGORITHMS, SWAP, EXACT)


def check_name(algorithm: Any) -> str:
    if not isinstance(algorithm, str) or algorithm.strip().lower() not in NAMES:
        raise InputError(unknown("algorithm", algorithm, NAMES))
    return algorithm.strip().lower()


def defaults_of(name: str) -> dict[str, Any]:
    """Every option that this algorithm has, with its default."""
    defaults: dict[str, Any] = {"max_iter": None, "tol": DEFAULT_TOL, "normalize": True}
    if name in SEARCHES or ALGORITHMS[name].takes_x0:
        defaults["x0"] = None
    if name == EXACT:
        defaults["time_limit"] = None
    return defaults if name in SEARCHES else ALGORITHMS[name].defaults | defaults


def check_options(name: str, given: Mapping[str, Any], also: Iterable[str] = ()) -> dict[str, Any]:
    """All options of algorithm `name`, with the given ones checked. None asks for the default.

    `also` lists the caller's own keys, which a misspelt one may have meant.
    """
    options = defaults_of(name)
    for option, value in given.items():
        if option not in options:
            owners = [other for other in NAMES if option in defaults_of(other)]
            if not owners:
                raise InputError(unknown("option", option, [*options, *also]))
            if value is not None:
                raise InputError(
                    f"{name} has no option {option!r}; "
                    f"choose an algorithm that has: {', '.join(owners)}"
                )
        elif value is not None:
            options[option] = _check_value(option, value)
    return options


def check_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def check_positive(name: str, value: Any) -> float:
    if not _is_real(value) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive finite number, not {value!r}")
    return float(value)


def _check_value(option: str, value: Any) -> Any:
    match option:
        case "step" | "eps" | "time_limit":
            return check_positive(option, value)
        case "max_iter":
            return check_count(option, value)
        case "tol":
            if not _is_real(value) or not 0 <= value < 1:
                raise InputError(f"tol must be at least 0 and below 1, not {value!r}")
            return float(value)
        case "nnls" if not isinstance(value, str) or value not in NNLS_METHODS:
            raise InputError(unknown("nnls method", value, NNLS_METHODS))
        case "normalize":
            return check_flag(option, value)
    return value


def _is_real(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
