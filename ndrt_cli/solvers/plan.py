"""How hard the compiled search tries."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Plan:
    """Work is counted in entries of arrays. A core gets through some 4·10⁹ a second."""

    relax: bool  # also start from NNLS on all columns
    greedy: bool  # and from nothing
    local_work: float  # for the exchanges and escapes from one start
    proof_work: float = 0.0
    give_up: bool = True  # on a proof that gets nowhere
    most_steps: float = math.inf
    seconds: float = math.inf
