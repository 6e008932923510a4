"""Settings of the process that decide a solve's speed: BLAS threads and the allocator."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_THREADS_PAY_FROM = 10**7  # entries of a dense A

# glibc hands freed blocks back to the system, so each new work array would fault its pages in
# again. Freeing one untouched block just under 32 MiB raises the size that it keeps for reuse
# (the dynamic threshold of mallopt(3)). With other allocators this does nothing.
np.empty(2**25 - 2**16, dtype=np.uint8)


def one_blas_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")


def blas_threads_for(dense_entries: int) -> AbstractContextManager[Any]:
    """One thread, unless A is large.

    NumPy and SciPy each bring a BLAS with its own spinning threads. Short calls that alternate
    between the two make them fight over the cores.
    """
    return nullcontext() if dense_entries >= _THREADS_PAY_FROM else one_blas_thread()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
