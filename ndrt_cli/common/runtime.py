"""Settings of the process that decide a solve's speed and its clock."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_THREADS_PAY_FROM = 10**7  # entries of a dense A

# A cluster's worker may run other threads, so a solve is timed by its own thread's clock. On
# Windows that one ticks every 15.6 ms, and the wall clock is the better measure.
solve_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


def keep_freed_memory() -> None:
    """For our own processes only, since it cannot be undone.

    glibc hands freed blocks back to the system, so each new work array would fault its pages in
    again. Freeing one untouched block just under 32 MiB raises the size that it keeps for reuse
    (the dynamic threshold of mallopt(3)). With other allocators this does nothing.
    """
    np.empty(2**25 - 2**16, dtype=np.uint8)


class _SharedLimit:
    """The limit belongs to the process: the first thread in sets it, and the last out lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


one_blas_thread = _SharedLimit()


def blas_threads_for(dense_entries: int) -> AbstractContextManager[None]:
    """One thread, unless A is large.

    NumPy and SciPy each bring a BLAS with its own spinning threads. Short calls that alternate
    between the two make them fight over the cores.
    """
    return nullcontext() if dense_entries >= _THREADS_PAY_FROM else one_blas_thread()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
