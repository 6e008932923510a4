"""What a user's solver gives back, in either language."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ndrt_cli.common.errors import RunError


class Reply(NamedTuple):
    x: NDArray[np.float64]
    iterations: int  # 0 if the solver does not count them


def as_vector(name: str, answer: Any, n: int) -> NDArray[np.float64]:
    """The answer of the solver `name` as n floats. Anything but a real vector is a RunError."""
    try:
        x = np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer)
    except ValueError:
        x = np.array(None)
    if x.dtype.kind not in "biuf":
        found = f"{x.dtype.name} values" if x is answer else f"a {type(answer).__name__}"
        raise RunError(f"{name} returned {found}, not a vector of {n} real numbers")
    if x.shape not in ((n,), (n, 1)):
        raise RunError(f"{name} returned an array of shape {x.shape}, not ({n},)")
    return x.astype(np.float64).reshape(n)


def as_count(result: Any) -> int | None:
    """A solver's second result as a count of iterations, or None unless it is a whole number."""
    is_scalar = isinstance(result, int | float) or getattr(result, "shape", None) == ()
    if not is_scalar or np.asarray(result).dtype.kind not in "iuf":
        return None
    value = float(result)
    return int(value) if value >= 0 and value.is_integer() else None
