"""How sure each entry of x is.

A priori a column is absent, or present with an exponentially distributed weight. The mean of that
weight and the level of Gaussian noise are taken from the best fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ndrt_cli.common.references import flattened
from ndrt_cli.common.threads import BRIEF, Shared, run_in_threads
from ndrt_cli.inference.chain import Chain, walk
from ndrt_cli.inference.losses import Loss, Quadratic
from ndrt_cli.inference.poisson import Poisson
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.vectors import Array, Indices, norm, scatter
from ndrt_cli.solvers.plan import Plan
from ndrt_cli.solvers.searching import dictionary_of

_CHAINS = 4
_STEPS_A_SLOT, _FEWEST_STEPS = 50, 2000  # of each chain, after half as many to warm up
_SETTLED = 0.1  # the largest standard error of a probability, judged between the chains
_LEAST_VARIANCE = 1e-12  # of ‖y‖²: the Gram matrix resolves no less
_DOUBTFUL, _RIVAL = 0.95, 0.1


class Posterior(NamedTuple):
    probability: Array
    low: Array
    high: Array
    settled: bool
    rivals: dict[int, list[int]]  # for a doubtful column, those that step in when it is absent

    def spread_over(self, among: Indices, n: int) -> "Posterior":
        """For all n columns, of which this one knows only those `among`."""
        rivals = {int(among[j]): among[others].tolist() for j, others in self.rivals.items()}
        probability, low, high = (scatter(values, among, n) for values in self[:3])
        return Posterior(probability, low, high, self.settled, rivals)


class Model(NamedTuple):
    """Weights are in the units of the quadratic's A and y."""

    quadratic: Quadratic
    presence: Array  # each column's prior chance
    slab_means: Array
    slots: int  # the most columns that a support may have
    kept: Indices
    counts: Array  # y under the Poisson loss, or else empty


def posterior_of(loss: Loss, fit: Answers, slots: int, prior: Array | None) -> Posterior:
    """For the only signal of `loss`."""
    A, _, variance, _ = quadratic = loss.quadratic(0, fit)
    is_counts = isinstance(loss, Poisson)
    units = A.units / (1.0 if is_counts else fit.size[0] or 1.0)
    x, count = fit.x(0, A.n) * units, max(fit.counts[0], 1)
    lengths = loss.columns.sum(axis=1) if isinstance(loss, Poisson) else A.column_norms
    typical = x @ lengths / count or 3 * np.sqrt(variance) or 1.0
    presence = np.full(A.n, count / (A.n + 1)) if prior is None else prior.copy()
    presence[loss.method.kept] = np.maximum(presence[loss.method.kept], 0.5)
    counts = loss.y if isinstance(loss, Poisson) else np.empty(0)
    means = typical / np.where(lengths, lengths, 1.0)
    found = sample(Model(quadratic, presence, means, slots, loss.method.kept, counts), x)
    return found._replace(low=found.low / units, high=found.high / units)


def sample(model: Model, x: Array) -> Posterior:
    """Run several chains from x."""
    (A, y, variance, scale), size = model.quadratic, norm(model.quadratic.y)
    if not size:
        return Posterior(np.zeros(A.n), np.zeros(A.n), np.zeros(A.n), True, {})
    dictionary, start = dictionary_of(A), np.flatnonzero(x)
    norms, padding = dictionary.norms[: A.n], (0, dictionary.n - A.n)
    units = np.where(norms, norms, 1.0) / size
    variance, rates = max(variance / size**2, _LEAST_VARIANCE), 1 / (model.slab_means * units)
    steps = max(_FEWEST_STEPS, _STEPS_A_SLOT * model.slots)
    supports = np.full((_CHAINS, steps, model.slots), -1)
    weights = np.zeros(supports.shape)

    def state(shared: Shared) -> Chain:
        search = dictionary.workspace(
            model.slots, Plan(False, False, 0.0), 0.0, model.kept, None, shared
        )
        search.b, search.deadline = (
            search.gram.columns @ (y / size) - np.pad(variance * rates, padding),
            np.inf,
        )
        log_odds = logit(model.presence) + np.log(rates)
        scratch = np.zeros(A.n), np.zeros(A.m)
        return Chain(search, variance, log_odds, model.counts, scale, size, x * units, *scratch)

    def work(shared: Shared, chunks: Iterator[slice]) -> None:
        for seed in (seed for part in chunks for seed in range(_CHAINS)[part]):
            walk(flattened(state(shared)), seed, start, steps // 2, supports[seed], weights[seed])

    if not walk.is_ready:
        walk.prepare(flattened(state(np.zeros(2))), 0, start, 0, supports[0], weights[0])
    run_in_threads(
        work, _CHAINS, 1, None, is_brief=steps * (model.slots + 100) * A.n * _CHAINS < BRIEF
    )
    return _summarise(supports, weights / units[supports], A.n)


def _summarise(supports: Indices, weights: Array, n: int) -> Posterior:
    chains, steps, slots = supports.shape
    by_chain = np.array([np.bincount(chain[chain >= 0], minlength=n) for chain in supports]) / steps
    probability, (low, high) = by_chain.mean(axis=0), np.zeros((2, n))
    supports, weights, rivals = supports.reshape(-1, slots), weights.reshape(-1, slots), {}
    for j in np.flatnonzero(probability > 0.02).tolist():
        holds = supports == j
        low[j], high[j] = np.quantile((weights * holds).sum(axis=1), [0.025, 0.975])
        if _RIVAL < probability[j] < _DOUBTFUL:
            others = supports[~holds.any(axis=1)]
            without = np.bincount(others[others >= 0], minlength=n) / len(others)
            lift = (without - probability) / probability[j]  # its chance without j, less that with
            rivals[j] = [int(i) for i in np.argsort(-lift)[:3] if lift[i] > _RIVAL]
    error = by_chain.std(axis=0, ddof=1).max() / np.sqrt(chains)
    return Posterior(probability, low, high, bool(error <= _SETTLED), rivals)
