"""A pool of local processes that survives a dead worker and leaves none behind."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, suppress
from typing import Any, TypeVar

import loky
import psutil

from ndrt_cli.common.errors import RunError
from ndrt_cli.runtime.memory import keep_freed_memory

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_DEATHS_IN_A_ROW = 3
_function: Callable[[Any], Any]  # set once in each worker, so that large state travels once


def core_count() -> int:
    """The cores that this process may use, given its affinity and any container quota."""
    return int(loky.cpu_count())


def map_unordered(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], jobs: int
) -> Generator[Outcome, None, None]:
    """Yield `function(task)` as each finishes, from `jobs` processes with one BLAS thread each.

    Tasks in flight when a worker dies run again. Closing the iterator kills the workers.
    """
    waiting = deque(tasks)
    deaths = 0
    while waiting:
        try:
            with closing(_drain(function, waiting, jobs)) as outcomes:
                for outcome in outcomes:
                    deaths = 0
                    yield outcome
        except BrokenExecutor as error:
            deaths += 1
            if deaths == _MOST_DEATHS_IN_A_ROW:
                raise RunError(
                    f"a worker died {deaths} times in a row; if memory is short, use fewer jobs"
                ) from error


def _drain(
    function: Callable[[Task], Outcome], waiting: deque[Task], jobs: int
) -> Generator[Outcome, None, None]:
    """Work off `waiting` with one pool. Unfinished tasks go back into it."""
    pool = loky.ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(function, os.getpid()), env=ONE_THREAD
    )
    running: dict[Future[Outcome], Task] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * jobs:
                future = pool.submit(_call, waiting[0])
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                del running[future]
                yield outcome
    finally:
        waiting.extendleft(running.values())
        pool.shutdown(kill_workers=True)


def _start_worker(function: Callable[[Any], Any], parent: int) -> None:
    global _function
    _function = function
    serve_parent(parent)


def serve_parent(parent: int) -> None:
    """Set up a process that lives only to work for another."""
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _call(task: Any) -> Any:
    return _function(task)


def _exit_with(parent: int) -> None:
    """End this worker when its parent is gone, as after `kill -9`."""
    try:
        _wait_for_end(psutil.Process(parent))
    finally:
        kill_with_children(os.getpid())
        os._exit(1)


def end_group_with_this_process() -> None:
    """See that the group which this process leads is killed with it, however it dies.

    A pool ends a worker by listing its descendants and then killing them, and so it misses one
    that starts in between. We therefore leave a guard in the group. Two forks make the guard an
    orphan, which keeps it off that list. Call this before any thread is started.
    """
    if not hasattr(os, "fork"):
        return
    leader = psutil.Process()
    if child := os.fork():
        os.waitpid(child, 0)
        return
    try:
        if os.fork() == 0:
            _guard_group_of(leader)
    finally:
        os._exit(0)


def _guard_group_of(leader: psutil.Process) -> None:
    os.closerange(0, 3)  # others learn of the leader's end when its pipes close
    try:
        _wait_for_end(leader)
    finally:
        os.killpg(leader.pid, signal.SIGKILL)


def _wait_for_end(process: psutil.Process) -> None:
    while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.5)


def kill_with_children(pid: int) -> None:
    """End a process, all that descend from it, and the group that it may lead."""
    processes = []
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        processes = [*process.children(recursive=True), process]
    for process in processes:
        if process.pid != os.getpid():
            with suppress(psutil.Error):
                process.kill()
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
