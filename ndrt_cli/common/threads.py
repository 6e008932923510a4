"""Run compiled work on threads, so that Ctrl-C and a time limit reach it."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from queue import SimpleQueue

import numpy as np
from numpy.typing import NDArray

STOP, NOW = range(2)  # the entries of the array that compiled code watches
Shared = NDArray[np.float64]
Worker = Callable[[Shared, Iterator[slice]], None]

BRIEF = 1e9  # entries of arrays: work that ends within a fraction of a second needs no thread

_TICK = 0.01  # seconds
_CHUNK_SECONDS = 0.1
_LARGEST_CHUNK = 4096


def run_in_threads(
    worker: Worker,
    count: int,
    threads: int,
    progress: Callable[[slice], object] | None,
    is_brief: bool,
    timed: bool = False,
) -> None:
    """Each thread's worker takes slices of range(count) until none is left."""
    shared, lock, taken = np.array([0.0, time.monotonic()]), threading.Lock(), 0
    finished: SimpleQueue[slice] = SimpleQueue()

    def chunks() -> Iterator[slice]:
        nonlocal taken
        size = 1
        while not shared[STOP]:
            with lock:
                size = min(size, -((taken - count) // (2 * threads)))
                part, taken = slice(taken, taken + size), taken + size
            if not size:
                return
            began = time.monotonic()
            yield part
            finished.put(part)
            is_quick = time.monotonic() - began < _CHUNK_SECONDS
            size = min(2 * size, _LARGEST_CHUNK) if is_quick else max(size // 2, 1)

    def report() -> None:
        while progress and not finished.empty():
            progress(finished.get())

    if is_brief or (threads == 1 and not (timed or _hears_ctrl_c() or (progress and count > 1))):
        worker(shared, chunks())
        report()
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            running = {pool.submit(worker, shared, chunks()) for _ in range(threads)}
            while running:
                done, running = wait(running, _TICK, FIRST_EXCEPTION)
                shared[NOW] = time.monotonic()
                for future in done:
                    future.result()
                report()
        finally:
            shared[STOP] = 1.0


def _hears_ctrl_c() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and callable(signal.getsignal(signal.SIGINT))
