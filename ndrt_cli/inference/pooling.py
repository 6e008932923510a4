"""Learn from a cohort which columns are common, and use that as each signal's prior."""

import numpy as np
from scipy.special import betaln

from ndrt_cli.inference.losses import Loss
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.vectors import Array, Indices
from ndrt_cli.solvers.result import StopReason

MOST_ROUNDS = 5
_STRENGTHS = np.geomspace(0.5, 1e6, 60)


class Cohort:
    """Each column has its own rate of use, drawn from one beta distribution that is fitted too.

    If the signals are unrelated, that distribution is narrow and every column gets the same prior.
    """

    def __init__(self, answers: Answers, among: Indices, n: int) -> None:
        self._uses = np.bincount(answers.supports[answers.supports >= 0], minlength=n)
        self._signals = count = int(np.count_nonzero(answers.size))
        uses = self._uses[among]
        self._rate = rate = (uses.sum() + 0.5) / (count * among.size + 1)
        a, b = _STRENGTHS[:, None] * rate, _STRENGTHS[:, None] * (1 - rate)
        likelihoods = (betaln(a + uses, b + count - uses) - betaln(a, b)).sum(axis=1)
        self._strength = _STRENGTHS[likelihoods.argmax()]

    def prior(self, own: Indices) -> Array:
        """Each column's chance to be present, from all signals but the one with this support."""
        others = self._uses.astype(np.float64)
        others[own] -= 1
        chances = (others + self._strength * self._rate) / (self._signals - 1 + self._strength)
        return np.clip(chances, self._rate / (4 * max(self._signals, 1)), 1 - 1e-3)


def refit_with_prior(loss: Loss, fit: Answers, prior: Array, fewest: int, most: int) -> Answers:
    """One signal's fit under these chances of each column."""
    kept, criterion = loss.method.kept, loss.criterion
    if fit.reason[0] == StopReason.RESIDUAL:
        return fit
    costs = criterion.costs(prior) * criterion.inflation(fit.counts[0])
    costs[kept] = 0.0

    def score(answers: Answers) -> float:
        return float(loss.misfit(answers)[0] + costs[answers.support(0)].sum())

    found = loss.refine(most, np.zeros(1, np.intp), fit, costs)
    found.k[:] = np.union1d(found.support(0), kept).size
    found.bound[:] = 0.0
    is_new = set(found.support(0)) != set(fit.support(0))
    return found if is_new and found.k[0] >= fewest and score(found) < score(fit) else fit
