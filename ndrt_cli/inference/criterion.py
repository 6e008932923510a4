"""What a column must gain to be worth its place: an extended BIC."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from ndrt_cli.solvers.linalg.vectors import Array


@dataclass(frozen=True)
class Criterion:
    """The i-th column that is searched for costs log m + 2·log((n − i + 1)/i).

    Together that is k·log m + 2·log C(n, k), which allows for the search among n columns. Where
    the noise level is learnt from the same m rows, the i-th cost grows by m/(m − i): fewer rows
    are left to tell a gain from chance. Near k = m that is still less than the best of C(n, k)
    supports gains on pure noise, about 2·log C(n, k)·m/(m − k), so this is the floor.
    """

    rows: int
    columns: int
    kept: int  # these are not searched for, and cost nothing
    learns_noise: bool

    def penalty(self, k: Any) -> Array:
        i = np.arange(1, np.max(k, initial=self.kept) - self.kept + 1)
        search = 2 * np.log(np.maximum((self.columns - self.kept - i + 1) / i, 1.0))
        inflation = self.inflation(i + self.kept)
        costs = np.cumsum((np.log(max(self.rows, 2)) + search) * inflation)
        totals = np.append(0.0, np.maximum(costs, np.cumsum(search) * inflation))
        return totals[np.maximum(k - self.kept, 0)]

    def costs(self, prior: Array) -> Array:
        """Of each column, if it is present with these probabilities."""
        return np.maximum(np.log(max(self.rows, 2)) - 2 * logit(prior), 1e-3)

    def inflation(self, k: Any) -> Any:
        return self.rows / np.maximum(self.rows - k, 0.5) if self.learns_noise else 1.0
