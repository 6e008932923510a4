"""The results of `ndrt recover`, as records for JSON and for the text."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ndrt_cli.api.request import Request
from ndrt_cli.api.solve import Solved
from ndrt_cli.common.labels import for_terminal
from ndrt_cli.experiments.instances import relative_error
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.vectors import Array, Mask


@dataclass(frozen=True)
class Solutions:
    """The answers for the columns of a 2-D y, with what is needed to tell of them."""

    solved: Solved
    request: Request
    seconds: float
    labels: list[str] | None
    signals: list[str] | None
    truth: Array | None
    image: tuple[int, int] | None  # the signals are its pixels, row by row

    @property
    def answers(self) -> Answers:
        return self.solved.answers

    @cached_property
    def X(self) -> Any:
        """Sparse, with one signal a column."""
        return self.answers.as_sparse(self.solved.n)

    @cached_property
    def shares(self) -> Any:
        """Each x over its sum."""
        shares, totals = self.X.copy(), np.abs(self.X).sum(axis=0)
        shares.data /= np.repeat(totals, np.diff(shares.indptr))
        return shares

    @cached_property
    def optimal(self) -> Mask:
        return self.answers.is_optimal(self.solved.tol)

    def main_columns(self, most: int) -> list[int]:
        """Those with the largest shares over all signals."""
        totals = self.shares.sum(axis=1)
        return [int(j) for j in np.argsort(-totals, kind="stable")[:most] if totals[j]]

    def name(self, j: int) -> str:
        return for_terminal(self.labels[j]) if self.labels else str(j)

    def signal_name(self, j: int) -> str:
        if self.image:
            return str(divmod(j, self.image[1]))
        return for_terminal(self.signals[j]) if self.signals else str(j)

    def as_json(self) -> Any:
        """One object, or a list of them for several signals."""
        records = [self.record(j) for j in range(len(self.answers))]
        return records if len(records) > 1 else records[0] | {"seconds": self.seconds}

    def record(self, j: int) -> dict[str, Any]:
        answers, x = self.answers, self.answers.x(j, self.solved.n)
        support, posterior = np.flatnonzero(x), answers.posterior[j]
        record = {
            "support": support.tolist(),
            "residual_norm": float(answers.residual[j]),
            "iterations": int(answers.iterations[j]),
            "stop_reason": str(answers.reason[j]),
            "converged": answers.reason[j].converged,
            "algorithm": answers.method[j],
            "optimal": bool(self.optimal[j]),
            "lower_bound": float(answers.bound[j]),
            "k": int(answers.k[j]),
            "intercept": float(answers.intercept[j]),
            "values": x[support].tolist(),
            "relative_residual": float(answers.residual[j] / (answers.size[j] or 1.0)),
        }
        if self.solved.is_counts:
            record["deviance"] = 0.0 if math.isnan(answers.deviance[j]) else answers.deviance[j]
        if posterior is not None:
            record |= {
                key: getattr(posterior, key).tolist() for key in ("probability", "low", "high")
            }
        if self.labels:
            record["labels"] = [self.labels[i] for i in support]
        if self.signals:
            record["column"] = self.signals[j]
        if self.image:
            record["pixel"] = divmod(j, self.image[1])
        if self.truth is not None:
            record["relative_error"] = relative_error(x, self.truth[:, j])
        return record
