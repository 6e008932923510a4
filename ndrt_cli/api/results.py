"""From sparse answers to a `Result`, shaped as y was."""

from itertools import pairwise
from typing import Any

import numpy as np

from ndrt_cli.api.solve import Solved
from ndrt_cli.common.limits import require_memory
from ndrt_cli.solvers.result import Result, StopReason


def to_result(solved: Solved, labels: tuple[Any, Any] = (None, None)) -> Result:
    answers, n, shape, tol, *_ = solved
    require_memory(8 * n * len(answers), f"x of shape {(n, len(answers))}")
    X = answers.as_sparse(n)
    positions, ends = X.indices.astype(np.intp), X.indptr.tolist()
    converged = np.zeros(len(answers), bool)
    for reason in StopReason:
        converged |= reason.converged and answers.reason == reason

    def numbers(values: Any) -> Any:
        return values.reshape(shape) if shape else values[0].item()

    def listed(items: list[Any]) -> Any:
        if len(shape) == 2:
            return [items[start : start + shape[1]] for start in range(0, len(items), shape[1])]
        return items if shape else items[0]

    def like_x(rows: Any) -> Any:
        return rows.T if len(shape) == 1 else rows.reshape(*shape, n)

    sampled = {
        name: like_x(
            np.array([np.zeros(n) if p is None else getattr(p, name) for p in answers.posterior])
        )
        for name in ("probability", "low", "high")
        if solved.is_sampled
    }
    return Result(
        x=like_x(X.T.toarray()),
        support=listed([positions[start:stop] for start, stop in pairwise(ends)]),
        residual_norm=numbers(answers.residual),
        iterations=numbers(answers.iterations),
        stop_reason=listed(answers.reason.tolist()),
        converged=numbers(converged),
        algorithm=listed(answers.method.tolist()),
        optimal=numbers(answers.is_optimal(tol)),
        lower_bound=numbers(answers.bound),
        k=numbers(answers.k),
        intercept=numbers(answers.intercept),
        deviance=numbers(np.nan_to_num(answers.deviance)) if solved.is_counts else None,
        _labels=labels,
        **sampled,
    )
