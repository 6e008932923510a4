"""A sweep's settings as a run's folder stores them, and the grid that they span."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from ndrt_cli.experiments.config.instances import Support

Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[Positive, Field(le=1e6)]

# The keys of `Config` that a sweep fills in, and no user writes.
RECORDED_KEYS = ("metric_sha256", "signal_sha256", "file_sha256", "draws", "rounded_edits")

_SOME = Field(min_length=1)
_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_ONE_AS_ITSELF = PlainSerializer(lambda values: values if values[1:] else values[0])


class _WithOptions(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="allow")

    label: str = ""
    sha256: str | None = None  # of a user's source or file

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class AlgorithmConfig(_WithOptions):
    """An algorithm with its options. Its label names its rows, and its line in a figure."""

    name: str
    timeout: Annotated[Positive, Field(le=1e6)] | None = None


class MatrixConfig(_WithOptions):
    """A family or a user's function, by `name`, or else a `file`, which has a `shape`."""

    name: str | None = None
    file: str | None = None
    shape: list[int] | None = None


class GridPoint(NamedTuple):
    """A point of the grid."""

    matrix: str
    signal: str
    n: int
    m: int
    noise: float
    snr_db: float | None
    noise_std: float | None
    k: int


class Config(BaseModel):
    """A sweep's settings, with every default filled in. Each axis is a list of its values."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    m: Annotated[list[Count], _SOME, _AS_LIST, _ONE_AS_ITSELF] | None = None
    m_over_n: Annotated[list[Share], _SOME, _AS_LIST] | None = None
    n: Annotated[list[Count], _SOME, _AS_LIST, _ONE_AS_ITSELF]
    k: Annotated[list[Count], _SOME, _AS_LIST] | None = None
    k_over_m: Annotated[list[Share], _SOME, _AS_LIST] | None = None
    trials: Count = 50
    seed: Annotated[int, Field(ge=0)] = 1
    noise: Annotated[list[Annotated[float, Field(ge=0)]], _SOME, _AS_LIST, _ONE_AS_ITSELF] = [0.0]
    snr_db: Annotated[list[Annotated[float, Field(ge=-300)]], _SOME, _AS_LIST] | None = None
    noise_std: Annotated[list[Annotated[float, Field(ge=0)]], _SOME, _AS_LIST] | None = None
    matrix: Annotated[list[MatrixConfig], _SOME] = [MatrixConfig(name="gaussian", label="gaussian")]
    signal: Annotated[list[str], _SOME, _AS_LIST, _ONE_AS_ITSELF] = ["half-normal"]
    success: Literal["error", "support"] = "error"
    success_tolerance: Positive = 1e-4
    support: Support = "exact"
    signed: bool = False
    metrics: Annotated[list[str], _AS_LIST] | None = None
    metric_sha256: dict[str, str] | None = None  # of the source of each
    trace: bool = False
    save_x: bool = False
    signal_sha256: dict[str, str] | None = None  # of the source of each signal that is a user's
    algorithm: Annotated[list[AlgorithmConfig], _SOME]
    # Both are by `record_key`: a hash of each file of a user's function, and for a user's matrix
    # or signal the m, n, k and checksum of one draw.
    file_sha256: dict[str, dict[str, str]] | None = None
    draws: dict[str, list[float]] | None = None
    rounded_edits: list[str] | None = None  # labels whose trials were kept, but round otherwise

    @property
    def labels(self) -> list[str]:
        """The solvers' labels."""
        return [algorithm.label for algorithm in self.algorithm]

    @property
    def solves(self) -> int:
        """The number of rows in a complete run."""
        return sum(1 for _ in self.points()) * self.trials * len(self.algorithm)

    @property
    def further_axes(self) -> list[str]:
        """The axes beside m, n and k that have a column in the run's files."""
        varied = [key for key in ("matrix", "signal", "noise") if getattr(self, key)[1:]]
        optional = ("snr_db", "noise_std", "k_over_m", "m_over_n")
        return varied + [key for key in optional if getattr(self, key)]

    @property
    def metric_columns(self) -> dict[str, str]:
        """Each metric's name in the config, by its column, which is named after its function."""
        return {re.split("[:.]", name)[-1]: name for name in self.metrics or ()}

    def points(self) -> Iterator[GridPoint]:
        """Every point of the grid, in the order of the run's files."""
        ratios: list[Any] = self.snr_db or [None]
        deviations: list[Any] = self.noise_std or [None]
        for kind, signal in product(self.matrix, self.signal):
            sizes = [(n, m) for n in self.n for m in self.row_counts(n)]
            for n, m in [kind.shape[::-1]] if kind.shape else sizes:
                for noise, snr_db, noise_std in product(self.noise, ratios, deviations):
                    for k in self.sparsities(m):
                        yield GridPoint(
                            matrix=kind.label,
                            signal=signal,
                            n=n,
                            m=m,
                            noise=noise,
                            snr_db=snr_db,
                            noise_std=noise_std,
                            k=k,
                        )

    def row_counts(self, n: int) -> dict[int, float | None]:
        """Each m, with the share of n that it stands for if the config gives shares."""
        return dict.fromkeys(self.m) if self.m else _rounded_shares(self.m_over_n or [], n)

    def sparsities(self, m: int) -> dict[int, float | None]:
        """Each k, with the share of m that it stands for if the config gives shares."""
        return dict.fromkeys(self.k) if self.k else _rounded_shares(self.k_over_m or [], m)

    def axis_values(self, point: GridPoint) -> dict[str, Any]:
        """What the columns `further_axes` hold for this point."""
        values = point._asdict()
        if self.k_over_m:
            values["k_over_m"] = self.sparsities(point.m).get(point.k)
        if self.m_over_n:
            values["m_over_n"] = self.row_counts(point.n).get(point.m)
        return {key: values[key] for key in self.further_axes}

    def with_only(self, labels: Collection[str]) -> "Config":
        """This config with just the solvers that have these labels."""
        algorithms = [each for each in self.algorithm if each.label in labels]
        return self.model_copy(update={"algorithm": algorithms})

    def relabelled(self, labels: Mapping[str, str]) -> "Config":
        """This config with new labels for some of its solvers, given by their present ones."""
        algorithms = [
            each.model_copy(update={"label": labels.get(each.label, each.label)})
            for each in self.algorithm
        ]
        keys = {
            record_key("algorithm", old): record_key("algorithm", labels[old]) for old in labels
        }
        hashes = {keys.get(key, key): files for key, files in (self.file_sha256 or {}).items()}
        return self.model_copy(update={"algorithm": algorithms, "file_sha256": hashes or None})

    def as_stored(self) -> dict[str, Any]:
        """The settings as plain values, for run.json."""
        return self.model_dump(exclude_none=True)


def record_key(kind: str, label: str) -> str:
    """How run.json names one of a config's solvers, matrices, signals or metrics."""
    return f"{kind} {label}"


def _rounded_shares(shares: list[float], whole: int) -> dict[int, float | None]:
    """Each share of a whole by its rounded count. Of shares that round alike, the nearest stays."""
    farthest_first = sorted(shares, key=lambda share: -abs(share * whole - round(share * whole)))
    return dict(sorted({max(1, round(share * whole)): share for share in farthest_first}.items()))
