"""An algorithm with all that it needs but A and y."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ndrt_cli.solvers.linalg.vectors import Indices

AUTO, SWAP, EXACT = SEARCHES = ("auto", "swap", "exact")  # these use the compiled search
DEFAULT_TOL = 1e-10


@dataclass(frozen=True)
class Method:
    name: str
    k: int
    tol: float = DEFAULT_TOL
    normalize: bool = True
    max_iter: int | None = None
    time_limit: float | None = None
    options: dict[str, Any] = field(default_factory=dict)  # the generator's own
    kept: Indices = field(default_factory=lambda: np.empty(0, np.intp))
