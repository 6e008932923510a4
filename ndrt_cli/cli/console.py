"""Everything but results goes to stderr."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ndrt_cli.common.labels import for_terminal


def note(message: str) -> None:
    from tqdm import tqdm

    tqdm.write(for_terminal(message), file=sys.stderr)  # steps around a bar that is showing


def warn(message: str) -> None:
    note(f"warning: {message}")


@contextmanager
def relayed_warnings() -> Iterator[None]:
    """Show the library's warnings as our own, each once and with its count."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for message, count in Counter(str(entry.message) for entry in caught).items():
        warn(message + f" ({count:,} times)" * (count > 1))


def progress_bar(
    total: int, unit: str, done: int = 0, delay: float = 0.0, hidden: bool = False
) -> Any:
    """A bar whose time left rests on the mean pace. In a log it writes twice a minute."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 30.0
    return tqdm(
        total=total,
        initial=done,
        unit=f" {unit}",
        smoothing=0,
        delay=delay,
        disable=hidden,
        mininterval=interval,
        maxinterval=60,
        dynamic_ncols=True,
    )
