"""What the benchmarks share: a clock, tables, and a line about the machine."""

import sys
import time

from threadpoolctl import threadpool_limits

from ndrt_cli.experiments.provenance import cpu_name
from tests.problems import DATA


def timed(function, *args, **kwargs):
    """The function's value, and the CPU seconds that it took."""
    began = time.process_time()
    value = function(*args, **kwargs)
    return value, time.process_time() - began


def run(*parts, needs_data=False):
    """On one BLAS thread. Names on the command line pick some of the parts."""
    if needs_data and not DATA.is_dir():
        print("Skipped: this benchmark needs the data that docs/choosing.md lists.")
        return
    with threadpool_limits(1):
        for part in parts:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()


def table(title, *header):
    print(f"\n{title} ({cpu_name()})\n")
    row(*header)
    row(*["---"] * len(header))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
