"""Compare a user's run with the published ones, which come with the package."""

from pathlib import Path
from typing import NamedTuple

from ndrt_cli.experiments.config.identity import Kind, identity_of
from ndrt_cli.experiments.config.loading import shipped
from ndrt_cli.experiments.config.settings import Config, GridPoint
from ndrt_cli.experiments.storage.runs import Run, is_run, read_record, read_run, runs_in


class Agreement(NamedTuple):
    """Of the solves that a run shares with a published one, how many have the same outcome."""

    name: str  # of the published run
    equal: int
    shared: int


def published_in_place_of(folder: Path) -> Path | None:
    """The published run by this name, unless the folder holds runs. It may hold their figures."""
    published = shipped("results") / folder
    return published if is_run(published) and not runs_in(folder) else None


def is_published(run: Run) -> bool:
    """Whether its trials are the published ones themselves, as in a clone's results/."""
    folder = shipped("results") / run.config.name
    return is_run(folder) and any(each in run.provenance for each in read_record(folder).provenance)


def agreement_with_published(run: Run, folder: Path) -> Agreement | None:
    """With the published run that shares the most solves, if any does. `folder` is the run's."""
    if is_published(run):
        return None
    others = [path for path in runs_in(shipped("results")) if not path.samefile(folder)]
    sizes = {path: _overlap(run.config, read_record(path).config) for path in others}
    if not any(sizes.values()):
        return None
    published = read_run(max(sizes, key=lambda path: (sizes[path], path.name == run.config.name)))
    labels = _same_parts("algorithm", run.config, published.config)
    points = _same_points(run.config, published.config)
    theirs = {row.key: row.success for row in published.rows if row.point in points}
    equal = [
        row.success == theirs[key]
        for row in run.rows
        if not row.error
        and (key := (labels.get(row.algorithm, ""), row.point, row.trial)) in theirs
    ]
    return Agreement(published.config.name, sum(equal), len(equal)) if equal else None


def _overlap(ours: Config, theirs: Config) -> int:
    """The number of solves that both configs ask for."""
    if identity_of(ours).protocol != identity_of(theirs).protocol:
        return 0
    solvers = _same_parts("algorithm", ours, theirs)
    return len(solvers) * len(_same_points(ours, theirs)) * min(ours.trials, theirs.trials)


def _same_parts(kind: Kind, ours: Config, theirs: Config) -> dict[str, str]:
    """For each of our solvers or matrices that they have too, their label by ours."""
    their_parts = identity_of(theirs).parts_of(kind)
    labels = {}
    for mine in identity_of(ours).parts_of(kind):
        settings = {key: value for key, value in mine.settings.items() if key != "timeout"}
        untimed = mine._replace(settings=settings)  # no published solver has a timeout
        for other in filter(untimed.equals, their_parts):
            labels[mine.label] = other.label
    return labels


def _same_points(ours: Config, theirs: Config) -> set[GridPoint]:
    matrices = _same_parts("matrix", ours, theirs)
    shared = set(ours.points()) & set(theirs.points())
    return {point for point in shared if matrices.get(point.matrix) == point.matrix}
