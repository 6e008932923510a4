"""What the chains of one signal say of each column."""

from dataclasses import dataclass, replace

import numpy as np

from ndrt_cli.linalg.vectors import Array, Indices

_SETTLED = 0.1  # the largest standard error of a probability, judged between the chains
_RARE = 0.02  # a probability below which the 95% interval is that of zero alone
_ENDS = (0.025, 0.975)  # of the 95% interval
_DOUBTFUL, _RIVAL = 0.95, 0.1


@dataclass(frozen=True)
class Posterior:
    """One signal's probabilities and intervals, for each column that a chain has visited."""

    columns: Indices
    probability: Array
    low: Array
    high: Array
    is_settled: bool
    rivals: dict[int, list[int]]  # for a doubtful column, those that step in when it is absent
    of_groups: "Posterior | None" = None  # the same, with groups for its columns
    free_draws: Array | None = None  # of the coefficients of the problem's basis, one in each row

    def renumbered(self, columns: Indices) -> "Posterior":
        """For the larger matrix in which column j is `columns[j]`."""
        rivals = {int(columns[j]): columns[others].tolist() for j, others in self.rivals.items()}
        return replace(self, columns=columns[self.columns], rivals=rivals)

    def with_free(self, places: Indices, draws: Array | None) -> "Posterior":
        """With the terms of either sign as columns that are certainly present.

        Args:
            places: For each of the last terms of the basis, the column that it adds to, or −1.
            draws: As `free_draws`.
        """
        if draws is None or not (places >= 0).any():
            return self
        columns = np.unique(places[places >= 0])
        sums = draws[:, -places.size :] @ (places[:, None] == columns)
        low, high = np.quantile(sums, _ENDS, axis=0)
        return replace(
            self,
            columns=np.append(self.columns, columns),
            probability=np.append(self.probability, np.ones(columns.size)),
            low=np.append(self.low, low),
            high=np.append(self.high, high),
        )

    def without(self, column: int) -> "Posterior":
        """The posterior of the other columns."""
        rest = self.columns != column
        rivals = {
            j: [other for other in others if other != column]
            for j, others in self.rivals.items()
            if j != column
        }
        return replace(
            self,
            columns=self.columns[rest],
            probability=self.probability[rest],
            low=self.low[rest],
            high=self.high[rest],
            rivals=rivals,
        )


def summarise(supports: Indices, weights: Array, n: int) -> Posterior:
    """From the support and the weights at each step of each chain."""
    chains, steps, slots = supports.shape
    ordered = np.sort(supports)
    is_first = (ordered >= 0) & (np.diff(ordered, prepend=-1) > 0)  # a group may take several slots
    visits = [
        np.bincount(chain[first], minlength=n)
        for chain, first in zip(ordered, is_first, strict=True)
    ]
    by_chain = np.array(visits) / steps
    probability = by_chain.mean(axis=0)
    error = by_chain.std(axis=0, ddof=1).max() / np.sqrt(chains)
    supports = supports.reshape(-1, slots)
    weights = weights.reshape(-1, slots)
    low, high = np.zeros((2, n))
    rivals = {}
    for j in np.flatnonzero(probability > _RARE).tolist():
        holds = supports == j
        low[j], high[j] = np.quantile((weights * holds).sum(axis=1), _ENDS)
        if _RIVAL < probability[j] < _DOUBTFUL:
            others = supports[~holds.any(axis=1)]
            without = np.bincount(others[others >= 0], minlength=n) / len(others)
            lift = (without - probability) / probability[j]  # its chance without j, less that with
            rivals[j] = [int(i) for i in np.argsort(-lift)[:3] if lift[i] > _RIVAL]
    seen = np.flatnonzero(probability)
    return Posterior(
        seen, probability[seen], low[seen], high[seen], bool(error <= _SETTLED), rivals
    )
