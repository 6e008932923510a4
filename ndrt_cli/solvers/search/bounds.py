"""Lower bounds on the misfit that hold in spite of rounding.

Any vector v with Aᵀv ≤ 0 on the allowed columns shows that ‖y − Ax‖ ≥ vᵀy / ‖v‖ for all x ≥ 0. The
residual of NNLS is the best such v, but its products with the fitted columns are zero only up to
rounding. So NNLS runs with Aᵀy raised a little, which leaves them clearly negative. They are then
computed afresh and checked, and no bound rests on the accuracy of a factor.
"""

import math
from typing import NamedTuple

from ndrt_cli.common.compiled import kernel
from ndrt_cli.solvers.linalg.vectors import Array
from ndrt_cli.solvers.search.state import Factor, Search
from ndrt_cli.solvers.search.vectors import copy, row_of, subtract

NUDGE = 100  # times the Gram matrix's rounding
_GAP = 1e-6  # a fit counts as the best if none is better by this share of its residual norm


class Residual(NamedTuple):
    """Of v = y − Bw."""

    along_y: float  # vᵀy
    squares: float  # vᵀv
    size: float  # 1 + ‖w‖₁, which scales the rounding of these and of Aᵀv


@kernel
def cutoff(s: Search) -> float:
    """The misfit that a better fit would have to beat. It leaves most of the gap unused."""
    residual = s.residual
    return max(residual - max(_GAP * residual, s.tol) / 4, 0.0) ** 2


@kernel
def measure(s: Search, fit: Factor, w: Array, products: Array) -> Residual:
    """The residual of these weights, with Aᵀv in `products`, straight from the Gram matrix."""
    copy(s.b, products)
    along_y, size = 1.0, 1.0
    for q in range(fit.size):
        subtract(products, w[q], s.gram.rows[row_of(s.gram, fit.members[q])])
        along_y, size = along_y - w[q] * s.b[fit.members[q]], size + abs(w[q])
    squares = along_y
    for q in range(fit.size):
        squares -= w[q] * products[fit.members[q]]
    s.work += (fit.size + 2) * (products.size + 50)
    return Residual(along_y, squares, size)


@kernel
def distance_shown(s: Search, v: Residual) -> float:
    """(vᵀy)² / vᵀv, rounded down."""
    along_y = max(v.along_y - s.gram.error * v.size, 0.0)
    return along_y**2 / (max(v.squares, 0.0) + 2 * s.gram.error * v.size**2)


@kernel
def certify(s: Search, v: Residual, products: Array) -> float:
    """A bound on the misfit of every allowed x, or 0 if v does not prove one."""
    for j in range(products.size):
        if s.allowed[j] and not products[j] < -s.gram.error * v.size:
            return 0.0
    return distance_shown(s, v)


@kernel
def blend(
    s: Search, near: Residual, far: Residual, across: float, goal: float
) -> tuple[float, float]:
    """The least share of `far` with which a mix of two residuals shows the misfit `goal`.

    `across` is their product. Also returns the mix's size, which is infinite if no share will do.
    """
    share = 2.0**-24
    while share < 1:
        rest = 1 - share
        mix = Residual(
            rest * near.along_y + share * far.along_y,
            rest**2 * near.squares + 2 * rest * share * across + share**2 * far.squares,
            rest * near.size + share * far.size,
        )
        if distance_shown(s, mix) >= goal:
            return share, mix.size
        share *= 1.5
    return 1.0, math.inf
