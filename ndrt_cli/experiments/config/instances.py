"""Random problems. The defaults are the paper's (§4)."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ndrt_cli.experiments.config.families import SIGNALS, gaussian
from ndrt_cli.linalg.vectors import Array, norm

Support = Literal["exact", "with-replacement"]
Drawer = Callable[[np.random.Generator, int, int], Any]


class Instance(NamedTuple):
    A: Any  # dense, sparse or an operator
    y: Array
    x: Array


def draw(
    m: int,
    n: int,
    k: int,
    seed: int,
    trial: int,
    noise: float = 0.0,
    support: Support = "exact",
    *,
    matrix: Drawer = gaussian,
    signal: str | Drawer = "half-normal",
    snr_db: float | None = None,
    noise_std: float | None = None,
    signed: bool = False,
) -> Instance:
    """y = Ax + e, where ‖e‖ is `noise`, or lies `snr_db` below ‖Ax‖.

    With `noise_std`, each entry of e is normal with that deviation instead.
    A, x and e have a random stream each, so the choice of one changes neither of the others.
    With `signed`, each nonzero of one of our signals gets a random sign.
    """
    for_A, for_x, for_e = np.random.default_rng([seed, m, n, k, trial]).spawn(3)
    A = matrix(for_A, m, n)
    if callable(signal):
        x = signal(for_x, n, k)
    else:
        x = np.zeros(n)
        positions = np.unique(for_x.choice(n, size=k, replace=support == "with-replacement"))
        x[positions] = SIGNALS[signal](for_x, positions.size)
        if signed:
            x[positions] *= for_x.choice([-1.0, 1.0], positions.size)
    clean = A @ x
    h = for_e.standard_normal(m)
    if noise_std is not None:
        return Instance(A, clean + noise_std * h, x)
    if snr_db is not None:
        noise = norm(clean) * 10 ** (-snr_db / 20)
    return Instance(A, clean + noise * h / norm(h), x)


def solver_seed(m: int, n: int, k: int, seed: int, trial: int) -> int:
    """The seed for the solvers of a trial, from a fourth stream beside those of `draw`."""
    return int(np.random.SeedSequence([seed, m, n, k, trial], spawn_key=[3]).generate_state(1)[0])
