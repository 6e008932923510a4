"""Refuse work that this machine cannot hold, before anything is allocated."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from ndrt_cli.common.errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**24


def memory_limit() -> int:
    """The least of physical memory, a container's limit and what `ulimit -v` leaves, in bytes."""
    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if sys.platform == "linux":
        process = psutil.Process()
        cap, _ = process.rlimit(psutil.RLIMIT_AS)
        if cap != psutil.RLIM_INFINITY:
            limits.append(max(cap - process.memory_info().vms, 0))
    return int(min(limits))


def require_memory(needed: int, what: str) -> None:
    """Raise an InputError with the estimate if `needed` bytes cannot fit."""
    if needed > _ALWAYS_FITS and needed > (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {format_bytes(needed)} of memory, "
            f"but only {format_bytes(limit)} can be used here"
        )


def format_bytes(count: int) -> str:
    size = float(min(count, 10**300))
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
