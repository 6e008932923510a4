"""Many small jobs in Python: start here, and hand over to processes once that is seen to pay."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_WORKERS_PAY_FROM = 4.0  # seconds of work left; starting them takes about one and a half
_SAMPLE_SECONDS = 0.3
_CHUNK_SECONDS = 0.2


@dataclass(frozen=True)
class Crew:
    """How many cores may work, and who hears of each signal that is finished."""

    jobs: int | None = 1
    progress: Callable[[int], object] | None = None

    def cores(self, count: int) -> int:
        if self.jobs == 1 or count < 2:
            return 1
        from ndrt_cli.common.workers import core_count

        return min(self.jobs or core_count(), count)

    def advance(self, count: int) -> None:
        if self.progress and count:
            self.progress(int(count))


ALONE = Crew()


def map_items(
    function: Callable[[Item], Outcome], items: Sequence[Item], workers: int
) -> Iterator[tuple[int, Outcome]]:
    """Each item's position and outcome, in any order. Work done here first fills shared caches."""
    may_hand_over = workers > 1 and not current_process().daemon  # which may not start others
    began = 0.0
    for i in range(len(items)):
        yield i, function(items[i])
        began = began or time.perf_counter()  # the first may have waited for the compiler
        elapsed, left = time.perf_counter() - began, len(items) - i - 1
        worthwhile = elapsed > _SAMPLE_SECONDS and elapsed * left > _WORKERS_PAY_FROM * i
        if may_hand_over and worthwhile and left > 1:
            from ndrt_cli.common.workers import map_unordered

            size, rest = max(1, int(_CHUNK_SECONDS * i / elapsed)), range(i + 1, len(items))
            chunks = ([(j, items[j]) for j in rest[at : at + size]] for at in range(0, left, size))
            for outcomes in map_unordered(
                partial(_map_chunk, function), chunks, min(workers, left)
            ):
                yield from outcomes
            return


def _map_chunk(function: Callable[[Any], Any], chunk: list[tuple[int, Any]]) -> list[Any]:
    return [(i, function(item)) for i, item in chunk]
