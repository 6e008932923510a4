"""Whether a config continues a stored run. It may add algorithms, grid points and trials."""

import shlex
from collections.abc import Collection, Iterable, Iterator

from ndrt_cli.common.errors import some
from ndrt_cli.experiments.config.resolving import with_defaults
from ndrt_cli.experiments.config.settings import AlgorithmConfig, Config, MatrixConfig

FIXED = ("seed", "support", "signed", "success", "success_tolerance")  # what makes a trial
LISTS = ("m", "n", "k", "k_over_m", "noise", "snr_db", "signal")


def with_stored_labels(old: Config, new: Config) -> Config:
    """An algorithm whose option has become one of a list keeps the label that its rows have."""
    algorithms = {algorithm.label: algorithm for algorithm in new.algorithm}
    for stored in (algorithm for algorithm in old.algorithm if algorithm.label not in algorithms):
        for label, algorithm in algorithms.items():
            renamed = algorithm.model_copy(update={"label": stored.label})
            is_same = (renamed.name, renamed.options) == (
                stored.name,
                with_defaults(stored).options,
            )
            if label.startswith(f"{stored.label} ") and is_same:
                algorithms[label] = renamed
    return new.model_copy(update={"algorithm": list(algorithms.values())})


def variants_of(name: str, algorithms: Iterable[AlgorithmConfig]) -> set[str]:
    """The labels that are this name, alone or with the options that tell its variants apart."""
    labels = set()
    for algorithm in algorithms:
        prefixes = tuple(f"{name} {option}=" for option in algorithm.options)
        if algorithm.label == name or algorithm.label.startswith(prefixes):
            labels.add(algorithm.label)
    return labels


def conflicts(old: Config, new: Config, afresh: Collection[str] = ()) -> Iterator[str]:
    """Word each difference that is no mere addition. The labels in `afresh` may differ freely."""
    for key in FIXED:
        if getattr(old, key) != getattr(new, key):
            yield f"{key} is {getattr(old, key)!r} there and {getattr(new, key)!r} here"
    for key in LISTS:
        there = getattr(old, key) or []
        here = getattr(new, key) or []
        if len(there) == len(here) == 1 and there != here:
            yield f"{key} is {there[0]!r} there and {here[0]!r} here"
        elif lost := [value for value in there if value not in here]:
            yield f"{key} has {some(lost)} only there"
        elif here and not there:
            yield f"{key} is given only here"
    for name, digest in (old.signal_sha256 or {}).items():
        if (new.signal_sha256 or {}).get(name, digest) != digest:
            yield f"the source of {name} has changed, and rows are never mixed"
    for column, name in old.metric_columns.items():
        if column in afresh:
            continue
        if name not in (new.metrics or ()):
            yield f"metrics has {name!r} only there"
        elif (old.metric_sha256 or {})[name] != (new.metric_sha256 or {})[name]:
            yield f"the source of {name} has changed (--rerun {column} runs every trial again)"
    yield from _of_entries("matrix", old.matrix, new.matrix, ())
    yield from _of_entries("algorithm", [*map(with_defaults, old.algorithm)], new.algorithm, afresh)


def _of_entries(
    key: str,
    old: list[AlgorithmConfig] | list[MatrixConfig],
    new: list[AlgorithmConfig] | list[MatrixConfig],
    afresh: Collection[str],
) -> Iterator[str]:
    """How the matrices or the algorithms of two configs differ, apart from additions."""
    before, after = (
        {e.label: e.model_dump(exclude_none=True) for e in side} for side in (old, new)
    )
    if lost := before.keys() - after.keys() - set(afresh):
        yield f"{key} has {some(sorted(lost))} only there"
    for label in sorted((before.keys() & after.keys()) - set(afresh)):
        rerun = (
            f" (--rerun {shlex.quote(label)} replaces that solver's trials)"
            if key == "algorithm"
            else ""
        )
        for option in before[label] | after[label]:
            was, now = (side[label].get(option, "the default") for side in (before, after))
            if was != now and option == "sha256":
                yield f"the source of {label} has changed, and rows are never mixed{rerun}"
            elif was != now:
                yield f"{option} of {label} is {was} there and {now} here{rerun}"
