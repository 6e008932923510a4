"""A Markov chain over supports and weights.

A step empties one of a fixed number of slots. It refills the slot with any column or none, in
proportion to the evidence under a quadratic model, and draws all weights anew from that model. The
Metropolis rule then corrects for what the model lacks: nonnegativity, and a Poisson likelihood.
Where the model is poor, most such steps fail, so a small step on the weights alone follows.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndrt_cli.common.compiled import Entry, kernel
from ndrt_cli.common.references import referrer
from ndrt_cli.solvers.linalg.vectors import Array, Indices
from ndrt_cli.solvers.search.factor import back_substitute, clear, drop, must_stop, places_used
from ndrt_cli.solvers.search.gram_fits import add, border
from ndrt_cli.solvers.search.state import Search
from ndrt_cli.solvers.search.vectors import copy, fill, subtract

_HEAT = 6.0  # times the variance, at the start of the warm-up, so that chains part ways
_FREE = -1e300  # the correction of a state that any feasible step may leave
_STRIDE = 0.5  # of a small step, in standard deviations of the model
_REFRESH = 256  # steps after which the factor is made anew


@dataclass
class Chain:
    search: Search  # whose b is Aᵀy less what the prior on the weights pulls them down by
    variance: float
    log_odds: Array  # of each column's presence, with its slab's density at zero
    counts: Array  # y under the Poisson loss, or else empty
    scale: Array  # of each row in the quadratic model
    norm: float  # of y in that model
    x: Array
    odds: Array
    mean: Array


_as_chain = referrer(Chain)


@kernel
def _positive_normal(centre: float) -> float:
    """A draw from N(centre, 1) given that it is positive, by Robert's method in the tail."""
    rate = (math.sqrt(centre**2 + 4) - centre) / 2
    while True:
        if centre > 0:
            draw = centre + np.random.standard_normal()
            if draw > 0:
                return draw
        else:
            draw = -math.log(1 - np.random.random()) / rate
            if np.random.random() < math.exp(-((draw - centre - rate) ** 2) / 2):
                return draw


@kernel
def _pick(chain: Chain, slots: int, variance: float) -> int:
    """A column for the empty slot, or -1."""
    s, odds = chain.search, chain.odds
    fit, is_full = s.fit, places_used(s, s.fit) >= s.places
    top = none = math.log(slots - fit.size)
    for j in range(odds.size):
        odds[j] = -math.inf
        if s.allowed[j] and not fit.inside[j] and (s.kept[j] or not is_full):
            distance = max(fit.distance[j], s.gram.error)
            t = fit.rest[j] / math.sqrt(variance * distance)
            tail = (
                t * t / 2 + math.log(math.erfc(-t / math.sqrt(2)) / 2)
                if t > -20
                else -math.log(-t * math.sqrt(2 * math.pi))
            )
            odds[j] = chain.log_odds[j] + math.log(2 * math.pi * variance / distance) / 2 + tail
            top = max(top, odds[j])
    total = math.exp(none - top)
    for j in range(odds.size):
        odds[j] = math.exp(odds[j] - top) if odds[j] > top - 40 else 0.0
        total += odds[j]
    left = np.random.random() * total
    for j in range(odds.size):
        left -= odds[j]
        if left < 0:
            return j
    return -1


@kernel
def _correction(chain: Chain, members: Indices, w: Array) -> float:
    """The log of the true density over the quadratic model's."""
    for q in range(members.size):
        if not w[q] > 0:
            return -math.inf
    total, mean = 0.0, chain.mean
    if chain.counts.size:
        fill(mean, 0.0)
        for q, j in enumerate(members):
            subtract(mean, -w[q] * chain.norm, chain.search.gram.columns[j])
        for i, count in enumerate(chain.counts):
            rate = mean[i] / chain.scale[i]
            total += (
                count * math.log(rate + 1e-300) - rate + (count * chain.scale[i] - mean[i]) ** 2 / 2
            )
    return total


@kernel
def _accept(chain: Chain, log_ratio: float) -> bool:
    """The Metropolis rule, for the weights in `target`."""
    fit, is_accepted = chain.search.fit, math.log(1 - np.random.random()) < log_ratio
    for q in range(fit.size * is_accepted):
        chain.x[fit.members[q]] = fit.target[q]
    return is_accepted


@kernel
def _step(chain: Chain, slots: int, variance: float, current: float) -> float:
    """Return the correction of the state that the chain is in afterwards."""
    s, fit, width = chain.search, chain.search.fit, math.sqrt(variance)
    slot, leaving = int(np.random.random() * slots), -1
    if slot < fit.size:
        leaving = fit.members[slot]
        drop(s, fit, slot)
    size, entering = fit.size, _pick(chain, slots, variance)
    for q in range(size):
        fit.target[q] = fit.z[q] + width * np.random.standard_normal()
    if entering >= 0:
        fit.distance[entering] = max(fit.distance[entering], s.gram.error)
        border(fit, entering)
        fit.target[size] = width * _positive_normal(fit.z[size] / width)
    back_substitute(fit, fit.target)
    proposed = _correction(chain, fit.members[: fit.size], fit.target)
    is_accepted = _accept(chain, proposed - current)
    fit.size, filling = size, entering if is_accepted else leaving
    if filling >= 0:
        add(s, fit, filling, s.gram.error)
    return proposed if is_accepted else current


@kernel
def _nudge(chain: Chain, variance: float, current: float) -> float:
    """A preconditioned Crank–Nicolson step: it leaves the quadratic model's law as it is."""
    fit, stay = chain.search.fit, math.sqrt(1 - _STRIDE**2)
    members, width = fit.members[: fit.size], _STRIDE * math.sqrt(variance)
    for q in range(fit.size):
        fit.target[q] = (1 - stay) * fit.z[q] + width * np.random.standard_normal()
    back_substitute(fit, fit.target)
    for q, j in enumerate(members):
        fit.target[q] += stay * chain.x[j]
    proposed = _correction(chain, members, fit.target)
    return proposed if _accept(chain, proposed - current) else current


def _walk(
    state: Any, seed: int, start: Indices, warm_up: int, supports: Indices, weights: Array
) -> None:
    """Fill a row of `supports` and `weights` after each step. `x` holds the start's weights."""
    chain = _as_chain(state)
    s, slots = chain.search, supports.shape[1]
    fit, members, size, current = s.fit, s.scratch.before, start.size, 0.0
    np.random.seed(seed)
    copy(start, members)
    for step in range(-warm_up, len(supports)):
        if (step + warm_up) % _REFRESH == 0:
            if must_stop(s):
                return
            clear(fit, s.b, 1 + s.gram.error)
            for q in range(size):
                add(s, fit, members[q], s.gram.error)
                fit.spare[q] = chain.x[members[q]]
            current = _correction(chain, members[:size], fit.spare)
        heat = max(1.0, _HEAT ** (-2 * step / warm_up - 1))
        current, size = _step(chain, slots, heat * chain.variance, current), fit.size
        current = _nudge(chain, heat * chain.variance, current)
        if heat > 1:  # corrected, a hot chain would be caught where the model is worst
            current = _FREE
        copy(fit.members[:size], members)
        for q in range(size * (step >= 0)):
            supports[step, q], weights[step, q] = members[q], chain.x[members[q]]


walk = Entry(_walk, "the sampler")
