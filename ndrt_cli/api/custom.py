"""A user's own solver: a plain function of A, y, k and its options."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ndrt_cli.common.batch import Crew
from ndrt_cli.common.errors import RunError
from ndrt_cli.common.programs import Program, check_call, describe_exception, names_a_function
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array, norm
from ndrt_cli.solvers.result import StopReason


def is_custom(algorithm: Any) -> bool:
    return callable(algorithm) or (isinstance(algorithm, str) and names_a_function(algorithm))


@dataclass(frozen=True)
class Custom:
    name: str
    function: Callable[..., Any]
    options: dict[str, Any]

    @classmethod
    def of(cls, algorithm: str | Program | Callable[..., Any], options: dict[str, Any]) -> "Custom":
        if isinstance(algorithm, str):
            algorithm = Program.find(algorithm, Path())
        if isinstance(algorithm, Program):
            name, function = algorithm.name, algorithm.load()
        else:
            name, function = getattr(algorithm, "__name__", type(algorithm).__name__), algorithm
        check_call(name, function, "A, y, k", options)
        return cls(name, function, options)

    def solve(self, plain: Any, A: Matrix, Y: Array, k: int, crew: Crew) -> Answers:
        """Each call gets its own copy of the `plain` A, and of its signal."""
        answers = Answers.blank(Y.shape[1])
        for j, y in enumerate(Y.T.astype(np.float64)):
            x = self(plain.copy() if hasattr(plain, "copy") else plain, y.copy(), k)
            if flaw := flaw_of(x, k):
                warnings.warn(f"an answer of {self.name} is {flaw}", stacklevel=8)
            known = {"size": norm(y), "residual": norm(y - A.matvec(x * A.units))}
            answers[[j]] = Answers.of(x, reason=StopReason.COMPLETED, method=self.name, **known)
            crew.advance(1)
        return answers

    def __call__(self, A: Any, y: Array, k: int) -> Array:
        """Its answer as it is, provided that this is a finite real vector of the right length."""
        try:
            answer = self.function(A, y, k, **self.options)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.name} raised {describe_exception(error)}") from error
        n = A.shape[1]
        try:
            x = np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer)
        except ValueError:
            x = np.array(None)
        if x.dtype.kind not in "biuf":
            found = f"{x.dtype.name} values" if x is answer else f"a {type(answer).__name__}"
            raise RunError(f"{self.name} returned {found}, not a vector of {n} real numbers")
        if x.shape not in ((n,), (n, 1)):
            raise RunError(f"{self.name} returned an array of shape {x.shape}, not ({n},)")
        if not np.isfinite(x).all():
            raise RunError(
                f"{self.name} returned NaN or infinity, in {(~np.isfinite(x)).sum()} entries"
            )
        return x.astype(np.float64).reshape(n)


def flaw_of(x: Array, k: int) -> str | None:
    """How an answer breaks the problem's rules, if it does."""
    flaws = {"negative": x.min() < 0, "too dense": np.count_nonzero(x) > k}
    return " and ".join(name for name, found in flaws.items() if found) or None
