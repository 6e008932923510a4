"""Say where the data contradicts the model, or cannot tell two columns apart."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ndrt_cli.api.ambiguity import exchangeable_columns
from ndrt_cli.constraints.constraint import Constraint
from ndrt_cli.core.problem import Problem
from ndrt_cli.core.solution import Solution
from ndrt_cli.inference.model import Model
from ndrt_cli.linalg.vectors import Array, Indices, Mask

FINDINGS = ("outliers", "correlated", "overdispersed", "worse-than-zero", "ambiguous", "unshared")


def diagnose(
    problem: Problem,
    model: Model,
    on_columns: Sequence[Constraint],
    fit: Solution,
    fitted: Array,
    is_worse_than_zero: Mask,
) -> tuple[Indices, Counter[tuple[int, int]]]:
    """For each signal, a bit for each of the `FINDINGS`, and all pairs of exchangeable columns.

    The first of a pair is in a support, and the second is not. A pair counts once for each signal.
    """
    findings = model.loss.findings(problem, fit, fitted)
    findings["worse-than-zero"] = is_worse_than_zero

    plain = model.least_squares(problem, fit)
    triples = exchangeable_columns(plain, fit, model.equations(problem))
    for constraint in on_columns:  # an excluded column would not serve
        others = Solution.of(triples[:, 2:], np.ones((len(triples), 1)))
        triples = triples[constraint.holds(others, np.inf)]
    findings["ambiguous"] = np.isin(np.arange(len(fit)), triples[:, 0])

    codes = np.zeros(len(fit), np.intp)
    for name, holds in findings.items():
        codes[holds] |= 1 << FINDINGS.index(name)
    return codes, Counter((j, other) for _, j, other in {*map(tuple, triples.tolist())})


def has_finding(codes: Indices, name: str) -> Mask:
    return codes & (1 << FINDINGS.index(name)) > 0


def as_words(codes: Indices) -> list[tuple[str, ...]]:
    words = [
        tuple(name for bit, name in enumerate(FINDINGS) if code >> bit & 1)
        for code in range(codes.max() + 1)
    ]
    return [words[code] for code in codes.tolist()]
