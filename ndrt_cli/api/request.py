"""What the caller asks for, checked before any array is looked at."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ndrt_cli.api.custom import Custom, is_custom
from ndrt_cli.api.options import check_count, check_flag, check_name, check_options, check_positive
from ndrt_cli.api.pairing import MATCHES
from ndrt_cli.common.errors import InputError, unknown
from ndrt_cli.solvers.linalg.vectors import Indices
from ndrt_cli.solvers.method import SEARCHES, Method

LOSSES = ("squares", "poisson")

_CHOSEN, _POISSON = "a chosen k", "loss='poisson'"
_NEED_THE_SEARCH = (_CHOSEN, _POISSON, "keep", "pool", "uncertainty")
_CLASHES = (
    *((_POISSON, other) for other in ("weights", "total", "intercept", "x0")),
    (_CHOSEN, "x0"),
    ("uncertainty", "total"),
    ("pool", "total"),
)


@dataclass
class Request:
    """The arguments of `recover` but for A, y and who works. `options` holds the algorithm's."""

    k: Any
    algorithm: Any
    options: dict[str, Any]
    max_k: int | None = None
    loss: str = "squares"
    weights: Any = None
    skip_missing: bool = False
    keep: Any = ()
    exclude: Any = ()
    total: float | None = None
    intercept: bool = False
    pool: bool = False
    uncertainty: bool = False
    match: str | None = None

    def __post_init__(self) -> None:
        is_chosen = self.k is None or (isinstance(self.k, str) and self.k == "auto")
        self.k = None if is_chosen else check_count("k", self.k)
        self.max_k = None if self.max_k is None else check_count("max_k", self.max_k)
        self.total = None if self.total is None else check_positive("total", self.total)
        for name in ("skip_missing", "intercept", "pool", "uncertainty"):
            setattr(self, name, check_flag(name, getattr(self, name)))
        for name, known in (("loss", LOSSES), ("match", MATCHES)):
            value = getattr(self, name)
            if not (isinstance(value, str) and value in known) and (name, value) != ("match", None):
                raise InputError(unknown(name, value, known))
        self.keep, self.exclude = _listed(self.keep), _listed(self.exclude)
        self.custom = Custom.of(self.algorithm, self.options) if is_custom(self.algorithm) else None
        self.algorithm = self.custom.name if self.custom else check_name(self.algorithm)
        self.options = {} if self.custom else check_options(self.algorithm, self.options)
        self.x0 = self.options.pop("x0", None)
        self._refuse_clashes()

    def method(self, kept: Indices) -> Method:
        options = dict(self.options)
        shared = {
            key: options.pop(key)
            for key in ("tol", "normalize", "max_iter", "time_limit")
            if key in options
        }
        return Method(self.algorithm, self.k or 0, options=options, kept=kept, **shared)

    def _refuse_clashes(self) -> None:
        flags = ("keep", "total", "intercept", "pool", "uncertainty")
        asked = {name: bool(getattr(self, name)) for name in flags}
        asked |= {name: getattr(self, name) is not None for name in ("weights", "x0")}
        asked |= {_CHOSEN: self.k is None, _POISSON: self.loss == "poisson"}
        for name in _NEED_THE_SEARCH:
            if asked[name] and (self.custom or self.algorithm not in SEARCHES):
                way = "give k, or choose" if name == _CHOSEN else "choose"
                raise InputError(
                    f"{self.algorithm} does not support {name}; {way} auto, swap or exact"
                )
        for one, other in _CLASHES:
            if asked[one] and asked[other]:
                raise InputError(f"{other} is not supported together with {one}")
        if self.k is not None and (self.pool or self.max_k):
            raise InputError(
                f"{'pool' if self.pool else 'max_k'} is for choosing k, so leave k out"
            )


def positions_of(option: str, columns: list[Any], labels: list[Any] | None, n: int) -> Indices:
    """Each column by its label if A has that label, or else by its position from 0."""
    found = []
    for column in columns:
        is_whole = isinstance(column, int | np.integer) and not isinstance(column, bool)
        if isinstance(column, bool | np.bool_):
            raise InputError(f"{option} takes positions or labels, not a mask")
        if labels and column in labels:
            found += [j for j, label in enumerate(labels) if label == column]
        elif is_whole and 0 <= column < n:
            found.append(int(column))
        elif labels and not is_whole:
            raise InputError(unknown(f"column to {option}", column, map(str, labels)))
        else:
            raise InputError(f"{option} takes positions from 0 to {n - 1}, not {column!r}")
    return np.array(sorted(set(found)), dtype=np.intp)


def _listed(columns: Any) -> list[Any]:
    if columns is None:
        return []
    return [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
