"""The paper's random problems (§4)."""

from typing import Literal, NamedTuple

import numpy as np

from ndrt_cli.solvers.linalg.vectors import Array, norm

Support = Literal["exact", "with-replacement"]


class Instance(NamedTuple):
    A: Array
    y: Array
    x: Array


def draw(
    m: int, n: int, k: int, seed: int, trial: int, noise: float = 0.0, support: Support = "exact"
) -> Instance:
    """A has N(0, 1/m) entries, x has |N(0, 1)| nonzeros, and y = Ax + e with ‖e‖ = `noise`.

    A, x and e have a random stream each, so the noise changes neither A nor x.
    """
    for_A, for_x, for_e = np.random.default_rng([seed, m, n, k, trial]).spawn(3)
    A = for_A.normal(scale=1 / np.sqrt(m), size=(n, m)).T  # columns lie contiguous in memory
    x = np.zeros(n)
    positions = np.unique(for_x.choice(n, size=k, replace=support == "with-replacement"))
    x[positions] = np.abs(for_x.standard_normal(positions.size))
    h = for_e.standard_normal(m)
    return Instance(A, A @ x + noise * h / norm(h), x)


def relative_error(estimate: Array, truth: Array) -> float:
    """‖estimate − truth‖ / ‖truth‖, or the absolute error if the truth is zero."""
    return norm(estimate - truth) / (norm(truth) or 1.0)
