"""Notice a change of a user's matrix or signal, which a trial that succeeds would not show."""

import math

from ndrt_cli.experiments.config.identity import identity_of
from ndrt_cli.experiments.config.problems import Problems
from ndrt_cli.experiments.config.settings import Config, record_key
from ndrt_cli.experiments.config.user_files import UserFiles
from ndrt_cli.user_code.code import Host

Draws = dict[str, list[float]]  # as in `Config.draws`


def checksums_of_draws(config: Config, user_files: UserFiles, stored: Draws) -> Draws:
    """Draw once from each of the user's matrices and signals, at any sizes that are `stored`.

    A function that does not draw the same thing twice is left out.
    """
    draws = {}
    with Host() as host:
        problems = Problems(config, user_files, host)
        for part in identity_of(config).parts.values():
            if not (part.source and part.kind in ("matrix", "signal")):
                continue
            key = record_key(part.kind, part.label)
            point = next(each for each in config.points() if getattr(each, part.kind) == part.label)
            if key in stored:
                m, n, k = map(int, stored[key][:3])
                point = point._replace(m=m, n=n, k=k)
            checksum = problems.checksum(part.kind, point)
            if checksum == problems.checksum(part.kind, point):
                draws[key] = [point.m, point.n, point.k, checksum]
    return draws


def changed_draws(stored: Draws, draws: Draws) -> set[str]:
    """The keys of the checksums that differ by more than rounding."""
    shared = stored.keys() & draws.keys()
    return {key for key in shared if not math.isclose(stored[key][3], draws[key][3], rel_tol=1e-5)}
