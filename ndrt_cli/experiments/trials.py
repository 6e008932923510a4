"""One trial: draw its instance, run the algorithms on it, and report a row for each."""

import math
from functools import cache
from importlib import import_module
from typing import NamedTuple

from ndrt_cli.api.recover import recover
from ndrt_cli.common.labels import for_terminal
from ndrt_cli.common.runtime import keep_freed_memory, one_blas_thread, solve_clock
from ndrt_cli.experiments.config import Config, Curve
from ndrt_cli.experiments.instances import Instance, draw, relative_error


class Task(NamedTuple):
    """All that a worker needs beside the config: no matrix travels."""

    k: int
    trial: int
    labels: tuple[str, ...]


class Row(NamedTuple):
    """A line of trials.csv. With an `error`, it is neither a success nor a failed recovery."""

    algorithm: str
    m: int
    n: int
    k: int
    trial: int
    success: int
    relative_error: float
    iterations: int
    stop_reason: str
    cpu_seconds: float
    error: str = ""

    @property
    def key(self) -> tuple[str, int, int]:
        return self.algorithm, self.k, self.trial


def run_task(config: Config, task: Task) -> list[Row]:
    _prepare_process()
    instance = draw(
        config.m, config.n, task.k, config.seed, task.trial, config.noise, config.support
    )
    curves = [curve for curve in config.algorithm if curve.label in task.labels]
    with one_blas_thread():
        return [_solve(config, task, curve, instance) for curve in curves]


def _solve(config: Config, task: Task, curve: Curve, instance: Instance) -> Row:
    """Each call of `recover` starts from the bare arrays, so no algorithm gets work for free."""
    identity = (curve.label, config.m, config.n, task.k, task.trial)
    began = solve_clock()
    try:
        result = recover(instance.A, instance.y, task.k, algorithm=curve.name, **curve.options)
    except Exception as exception:
        message = for_terminal(f"{type(exception).__name__}: {exception}")
        return Row(*identity, 0, math.nan, 0, "error", math.nan, message[:500])
    seconds = round(solve_clock() - began, 6)
    error = relative_error(result.x, instance.x)
    success = int(error <= config.success_tolerance)
    reason = result.stop_reason.value
    return Row(*identity, success, float(f"{error:.6g}"), result.iterations, reason, seconds)


@cache
def _prepare_process() -> None:
    """Pay once, off the clock, for what a first solve would otherwise be charged."""
    import_module("scipy.optimize")
    keep_freed_memory()
