"""Split the signals into blocks that share their rows and weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.vectors import Array, Indices

_BLOCK_ENTRIES = 2**23  # of y, so that the copies made for a block stay small


class Block(NamedTuple):
    Y: Array
    weights: Array | None  # 0 where a row is missing
    X0: Array | None = None
    fit: Answers | None = None  # of one signal, when that is to be refitted or sampled
    prior: Array | None = None


@dataclass(frozen=True)
class Signals:
    Y: Array  # m × p, of any real type, with NaN where an entry is missing
    weights: Array | None  # m × 1 or m × p
    X0: Array | None
    gaps: Indices  # the signals with a missing entry

    def block(self, which: Indices) -> Block:
        is_run = which[-1] - which[0] + 1 == which.size
        columns: Any = slice(which[0], which[-1] + 1) if is_run else which
        X0 = None if self.X0 is None else self.X0[:, columns]
        return Block(self.Y[:, columns], self._weights_of(int(which[0])), X0)

    def groups(self, most: int | None) -> Iterator[Indices]:
        """Signals that can be solved together, at `most` so many at a time."""
        m, count = self.Y.shape
        if most == 1 or (self.weights is not None and self.weights.shape[1] > 1):
            yield from np.arange(count)[:, None]
            return
        by_pattern: dict[bytes, list[int]] = {}
        for j in self.gaps.tolist():
            by_pattern.setdefault(np.packbits(np.isnan(self.Y[:, j])).tobytes(), []).append(j)
        size = min(max(_BLOCK_ENTRIES // max(m, 128), 1), most or count)
        for group in (np.delete(np.arange(count), self.gaps), *map(np.array, by_pattern.values())):
            yield from (group[start : start + size] for start in range(0, group.size, size))

    def _weights_of(self, j: int) -> Array | None:
        weights = (
            None if self.weights is None else self.weights[:, min(j, self.weights.shape[1] - 1)]
        )
        if self.gaps.size and (missing := np.isnan(self.Y[:, j])).any():
            return np.where(missing, 0.0, 1.0 if weights is None else weights)
        return weights


class Lazy(Sequence[Block]):
    """Blocks that are made only when they are asked for."""

    def __init__(self, make: Any, groups: list[Indices]) -> None:
        self._make, self._groups = make, groups

    def __len__(self) -> int:
        return len(self._groups)

    def __getitem__(self, i: Any) -> Any:
        return self._make(self._groups[i])
