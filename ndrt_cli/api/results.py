"""From sparse answers to a `Result`, shaped as y was."""

from typing import Any

import numpy as np

from ndrt_cli.api.solve import Solved
from ndrt_cli.common.limits import require_memory
from ndrt_cli.solvers.result import Result


def to_result(solved: Solved, labels: tuple[Any, Any] = (None, None)) -> Result:
    answers, n, shape, tol, *_ = solved
    require_memory(8 * n * len(answers), f"x of shape {(n, len(answers))}")
    used = (answers.supports >= 0) & (answers.values != 0)
    X = np.zeros((len(answers), n))
    X[np.nonzero(used)[0], answers.supports[used]] = answers.values[used]
    ascending, counts = np.sort(np.where(used, answers.supports, n)), used.sum(axis=1).tolist()
    reasons = answers.reason.tolist()
    converged = {reason: reason.converged for reason in set(reasons)}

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
        x=like_x(X),
        support=listed([row[:count] for row, count in zip(ascending, counts, strict=True)]),
        residual_norm=numbers(answers.residual),
        iterations=numbers(answers.iterations),
        stop_reason=listed(reasons),
        converged=numbers(np.array([converged[reason] for reason in reasons])),
        algorithm=listed(answers.method.tolist()),
        optimal=numbers(answers.is_optimal(tol)),
        lower_bound=numbers(answers.bound),
        k=numbers(answers.k),
        intercept=numbers(answers.intercept),
        deviance=numbers(np.nan_to_num(answers.deviance)) if solved.is_counts else None,
        _labels=labels,
        **sampled,
    )
