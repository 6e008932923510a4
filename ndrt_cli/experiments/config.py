"""A sweep's settings, and the checks that they must pass."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ndrt_cli.api.options import check_count, check_name, check_options
from ndrt_cli.common.errors import InputError, some, unknown
from ndrt_cli.common.labels import for_csv, for_terminal
from ndrt_cli.common.limits import require_memory
from ndrt_cli.experiments.instances import Support

_BYTES_A_ROW = 1000
_FOLDER_NAME = re.compile(r"\w([\w .+=,()-]{0,98}[\w)])?")

Count = Annotated[int, Field(ge=1)]


class Curve(BaseModel):
    """An algorithm with its options. Its label names its rows and its curve."""

    model_config = ConfigDict(strict=True, frozen=True, extra="allow")

    name: str
    label: str = ""

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Config(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    m: Count
    n: Count
    k: Annotated[list[Count], Field(min_length=1)]
    trials: Count = 50
    seed: Annotated[int, Field(ge=0)] = 1
    noise: Annotated[float, Field(ge=0)] = 0.0
    success_tolerance: Annotated[float, Field(gt=0)] = 1e-4
    support: Support = "exact"
    algorithm: Annotated[list[Curve], Field(min_length=1)]

    @property
    def solves(self) -> int:
        return len(self.k) * self.trials * len(self.algorithm)


def resolve(settings: Mapping[str, Any]) -> Config:
    """Check the settings, expand k, and fill in every default and label."""
    if "k" in settings:
        settings = {**settings, "k": _expand_levels(settings["k"])}
    try:
        config = Config.model_validate(settings)
    except ValidationError as error:
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_describe(first)) from error
    if not _FOLDER_NAME.fullmatch(config.name):
        raise InputError(
            f"name {config.name!r} must be a plain folder name: "
            "up to 100 letters, digits, spaces, dots and dashes"
        )
    if max(config.k) > config.n:
        raise InputError(f"k = {max(config.k)} is more than n = {config.n}")
    require_memory(_BYTES_A_ROW * config.solves, f"a sweep of {config.trials:,} trials a level")
    curves = _resolve_curves(config.algorithm)
    return config.model_copy(update={"k": sorted(set(config.k)), "algorithm": curves})


def differences(old: Config, new: Config) -> Iterator[str]:
    """Word each setting in which two configs differ, apart from the number of trials."""
    for key in Config.model_fields.keys() - {"trials", "algorithm", "k"}:
        if getattr(old, key) != getattr(new, key):
            yield f"{key} is {getattr(old, key)!r} there and {getattr(new, key)!r} here"
    before, after = ({c.label: c.model_dump() for c in x.algorithm} for x in (old, new))
    sets: list[tuple[str, set[Any], set[Any]]] = [
        ("k", set(old.k), set(new.k)),
        ("algorithm", set(before), set(after)),
    ]
    for key, there, here in sets:
        for place, only in (("there", there - here), ("here", here - there)):
            if only:
                yield f"{key} has {some(sorted(only))} only {place}"
    for label in before.keys() & after.keys():
        for option in before[label] | after[label]:
            was, now = (side[label].get(option, "the default") for side in (before, after))
            if was != now:
                yield f"{option} of {label} is {was} there and {now} here"


def _expand_levels(k: Any) -> Any:
    if not isinstance(k, dict):
        return k if isinstance(k, list) else [k]
    keys = ("start", "stop", "step")
    if stray := k.keys() - keys:
        raise InputError(unknown("key of k", min(stray), keys))
    start, stop, step = (check_count(f"k.{key}", ({"step": 1} | k).get(key)) for key in keys)
    if stop < start:
        raise InputError(f"k.stop = {stop} is below k.start = {start}")
    count = (stop - start) // step + 1
    require_memory(_BYTES_A_ROW * count, f"a sweep of {count:,} levels of k")
    return list(range(start, stop + 1, step))


def _resolve_curves(curves: list[Curve]) -> list[Curve]:
    names = [check_name(curve.name) for curve in curves]
    resolved = []
    for name, curve in zip(names, curves, strict=True):
        if "x0" in curve.options:
            raise InputError("x0 is not an option of a sweep, whose runs all start from zero")
        options = check_options(name, {"normalize": False} | curve.options, also=("name", "label"))
        own = [f"{key}={value}" for key, value in curve.options.items() if names.count(name) > 1]
        label = curve.label.strip() or " ".join([name, *own])
        if for_terminal(label) != label:
            raise InputError(f"label {label!r} holds a control character")
        options = {key: value for key, value in options.items() if value is not None}
        resolved.append(Curve(name=name, label=label, **options))
    label, count = Counter(for_csv(curve.label) for curve in resolved).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} algorithms have the label {label!r}; give each its own `label`")
    return resolved


def _describe(problem: Mapping[str, Any]) -> str:
    where = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        return unknown("key", where, Config.model_fields)
    if problem["type"] == "missing":
        return f"the key {where!r} is missing"
    if where == "algorithm":
        return "give each algorithm as an [[algorithm]] table with a name"
    return f"{where} = {problem['input']!r}: {problem['msg'].replace('Input', 'it', 1)}"
