"""Run the trials that a folder still lacks."""

import random
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial

from ndrt_cli.experiments.backends import Backend
from ndrt_cli.experiments.config import Config
from ndrt_cli.experiments.store import Store
from ndrt_cli.experiments.trials import Task, run_task


def missing_tasks(config: Config, store: Store) -> Iterator[Task]:
    """One trial of every k, then the next, with the levels shuffled.

    So a partial run covers the whole grid, and the pace so far predicts the time left.
    """
    levels = random.Random(0).sample(config.k, len(config.k))
    labels = [curve.label for curve in config.algorithm]
    for trial in range(config.trials):
        for k in levels:
            if lacking := tuple(label for label in labels if not store.is_done(label, k, trial)):
                yield Task(k, trial, lacking)


def run_tasks(
    tasks: list[Task],
    store: Store,
    backend: Backend,
    advance: Callable[[int], object],
    warn: Callable[[str], None],
) -> None:
    """Store each task's rows as they arrive, and leave a current summary however it ends."""
    machines = backend.machines()
    cpus = sorted({str(machine.get("cpu")) for machine in store.provenance + machines})
    if len(cpus) > 1:
        warn(f"this run's timings are mixed: they come from different CPUs ({', '.join(cpus)})")
    store.start(machines)
    try:
        with closing(backend.run(partial(run_task, store.config), tasks)) as finished:
            for rows in finished:
                store.append(rows)
                advance(len(rows))
    except BaseException:
        with suppress(OSError):  # a full disk must not hide the first failure
            store.finish()
        raise
