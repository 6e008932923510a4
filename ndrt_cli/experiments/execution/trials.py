"""One trial: draw its instance, run the algorithms on it, and report a row for each."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ndrt_cli.algorithms.fits.nnls import lawson_hanson
from ndrt_cli.common.errors import InputError, RunError
from ndrt_cli.experiments.config.instances import Instance, draw, solver_seed
from ndrt_cli.experiments.config.settings import AlgorithmConfig, Config, GridPoint, MatrixConfig
from ndrt_cli.experiments.config.user_files import UserFiles
from ndrt_cli.experiments.execution.solving import UnusableSolverError, solve
from ndrt_cli.experiments.execution.timed_solves import Answer, SolveRequest
from ndrt_cli.experiments.execution.traces import trace_of
from ndrt_cli.experiments.storage.rows import TIMEOUT, Row, has_oracle
from ndrt_cli.linalg.changes import matrix_of
from ndrt_cli.linalg.vectors import relative_error
from ndrt_cli.runtime.blas import one_blas_thread


class Task(NamedTuple):
    """All that a worker needs beside the config and the files that it names."""

    point: GridPoint
    trial: int
    labels: tuple[str, ...]


def run_task(config: Config, user_files: UserFiles, task: Task) -> list[Row]:
    """Draw one trial's problem, and give a row for each of the task's solvers."""
    with one_blas_thread():
        instance = draw_instance(config, user_files, task.point, task.trial)
        oracle = _oracle_error(instance, config.signed) if has_oracle(config) else math.nan
        blank = Row("", task.point, task.trial, oracle_error=oracle)
        algorithms = [algorithm for algorithm in config.algorithm if algorithm.label in task.labels]
        return [_score(config, user_files, algorithm, instance, blank) for algorithm in algorithms]


def draw_instance(config: Config, user_files: UserFiles, point: GridPoint, trial: int) -> Instance:
    """The A, y and true x of one trial at one point of the grid."""
    return draw(
        point.m,
        point.n,
        point.k,
        seed=config.seed,
        trial=trial,
        noise=point.noise,
        support=config.support,
        matrix=user_files.drawer(_matrix_at(config, point)),
        signal=user_files.signal(point.signal, config.signed),
        snr_db=point.snr_db,
        signed=config.signed,
    )


def _matrix_at(config: Config, point: GridPoint) -> MatrixConfig:
    return next(kind for kind in config.matrix if kind.label == point.matrix)


def _score(
    config: Config, user_files: UserFiles, algorithm: AlgorithmConfig, instance: Instance, row: Row
) -> Row:
    """The blank row with this algorithm's outcome."""
    row = row._replace(algorithm=algorithm.label)
    point = row.point
    request = SolveRequest(
        name=algorithm.name,
        options=algorithm.options,
        A=instance.A,
        y=instance.y,
        k=point.k,
        seed=solver_seed(point.m, point.n, point.k, config.seed, row.trial),
        is_signed=config.signed,
        is_traced=config.trace,
    )
    codes = user_files.programs
    is_operator = isinstance(instance.A, LinearOperator)
    matrix_code = codes[str(_matrix_at(config, point).name)] if is_operator else None
    try:
        answer = solve(request, algorithm.timeout, codes.get(algorithm.name), matrix_code)
        return _with_outcome(row, config, user_files, instance, answer)
    except TimeoutError:
        return row._replace(stop_reason=TIMEOUT, cpu_seconds=algorithm.timeout or math.nan)
    except (InputError, RunError) as error:
        return row._replace(error=str(error).removeprefix(f"{algorithm.name} raised "))
    except UnusableSolverError as error:
        raise RunError(f"a worker cannot load the solver: {error}") from error


def _with_outcome(
    row: Row, config: Config, user_files: UserFiles, instance: Instance, answer: Answer
) -> Row:
    """An answer that is not finite fails, and has no metrics."""
    if config.trace:
        trace: dict[str, Any] = trace_of(answer.snapshots, *instance)
        row = row._replace(**trace)
    row = row._replace(
        iterations=answer.iterations,
        stop_reason=answer.stop_reason,
        cpu_seconds=round(answer.seconds, 6),
        metrics=dict.fromkeys(config.metric_columns, math.nan),
    )
    if not np.isfinite(answer.x).all():
        return row
    truth = instance.x
    distance = relative_error(answer.x, truth)
    if config.success == "support":
        success = np.array_equal(answer.x != 0, truth != 0)
    else:
        success = distance <= config.success_tolerance
    metrics = {
        column: _rounded(user_files.measure(name, answer.x, truth))
        for column, name in config.metric_columns.items()
    }
    return row._replace(success=int(success), relative_error=_rounded(distance), metrics=metrics)


def _oracle_error(instance: Instance, is_signed: bool) -> float:
    """A yardstick and no solver: it is told the true support."""
    support = np.flatnonzero(instance.x)
    rows = matrix_of(instance.A, normalize=False).columns(support)
    if is_signed:
        fitted = np.linalg.lstsq(rows.T, instance.y)[0].astype(np.float64)
    else:
        fitted = lawson_hanson(rows, instance.y)
    return _rounded(relative_error(fitted, instance.x[support]))


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
