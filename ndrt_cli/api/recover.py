"""The front door."""

from collections.abc import Callable
from typing import Any

from ndrt_cli.api.frames import column_labels, in_column_order_of, labels_of_x, line_up
from ndrt_cli.api.options import check_count
from ndrt_cli.api.request import Request
from ndrt_cli.api.results import to_result
from ndrt_cli.api.solve import prepare
from ndrt_cli.common.batch import Crew
from ndrt_cli.common.errors import InputError
from ndrt_cli.solvers.result import Result


def recover(
    A: Any,
    y: Any,
    k: int | str | None = None,
    *,
    algorithm: str | Callable[..., Any] = "auto",
    max_k: int | None = None,
    loss: str = "squares",
    weights: Any = None,
    skip_missing: bool = False,
    keep: Any = (),
    exclude: Any = (),
    total: float | None = None,
    intercept: bool = False,
    pool: bool = False,
    uncertainty: bool = False,
    match: str | None = None,
    jobs: int | None = None,
    progress: Callable[[int], object] | None = None,
    **options: Any,
) -> Result:
    """Find x ≥ 0 with at most k nonzeros that makes ‖y − Ax‖ small.

    Args:
        A: An m × n array, DataFrame, SciPy sparse matrix or LinearOperator.
        y: A vector of length m, an m × p array with one signal a column, or an h × w × m image.
        k: The most nonzeros that x may have. None or "auto" chooses it for each signal. With
            k ≥ n every algorithm is plain NNLS.
        algorithm: "auto", one method by name, or your own function of A, y, k and the options,
            as itself or as "mine.py:solve".
        max_k: The largest k that may be chosen.
        loss: "squares", or "poisson" if y holds counts with mean Ax.
        weights: Minimise Σ wᵢrᵢ². One for each row, or one for each entry of y.
        skip_missing: NaN in y drops that row for that signal, and NaN in A drops it for all.
        keep: Columns, by label or position, that always take a place among the k.
        exclude: Columns that stay zero.
        total: What x must add up to.
        intercept: Also fit a constant, of either sign.
        pool: Learn from all signals which columns are common, while choosing k.
        uncertainty: Sample each entry's probability of being nonzero, and an interval for it.
        match: How rows of pandas objects are paired: by "labels", by "position", or with A
            brought onto y's numeric index ("interpolate"). By default, as the labels suggest.
        jobs: The most cores to use for many signals. By default, all.
        progress: For many signals, called with the number just finished.
        **options: `step` and `eps` (the paper's λ and ε), `max_iter`, `time_limit`, `tol`
            (relative), `x0`, `nnls` ("exact" or "gradient-projection") and `normalize` (solve
            with unit-norm columns; on by default). One that the algorithm lacks is an error.

    Raises:
        ValueError: For a bad argument or an unsupported pair, which the message names.
    """
    constraints = (weights, skip_missing, keep, exclude, total, intercept)
    request = Request(k, algorithm, options, max_k, loss, *constraints, pool, uncertainty, match)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {progress!r}")
    crew = Crew(None if jobs is None else check_count("jobs", jobs), progress)
    A, y, request.weights = line_up(A, y, weights, match)
    request.x0 = in_column_order_of(A, request.x0)
    return to_result(prepare(A, y, request, column_labels(A))(crew), labels_of_x(A, y))
