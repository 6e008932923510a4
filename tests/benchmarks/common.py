"""What the benchmarks share: a clock, tables, and a line about the machine."""

import time

from ndrt_cli.experiments.provenance import cpu_name


def timed(function, *args, **kwargs):
    """The function's value, and the CPU seconds that it took."""
    began = time.process_time()
    value = function(*args, **kwargs)
    return value, time.process_time() - began


def table(title, *header):
    print(f"\n{title} ({cpu_name()})\n")
    row(*header)
    row(*["---"] * len(header))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
