"""The axes along which success changes, and the scale on which it falls along each."""

import numpy as np

from ndrt_cli.experiments.config.settings import Config
from ndrt_cli.linalg.vectors import Array

AXES = ("k", "m", "n", "snr_db", "noise")  # in the order in which one is picked
_EASIER_WHEN_LARGER = ("m", "snr_db")


def main_axis(config: Config) -> str:
    """The first that has several values."""
    values = vars(config) | {"k": config.k or config.k_over_m}
    return next((axis for axis in AXES if len(values[axis] or ()) > 1), "k")


def difficulty(axis: str, values: Array) -> Array:
    """The values on a scale along which success falls. No noise at all is at −∞."""
    if axis == "noise":
        with np.errstate(divide="ignore"):
            return np.log(values)
    return -values if axis in _EASIER_WHEN_LARGER else values


def from_difficulty(axis: str, value: float) -> float:
    """The inverse of `difficulty`, for one value."""
    if axis == "noise":
        return float(np.exp(value)) if np.isfinite(value) else value
    return -value if axis in _EASIER_WHEN_LARGER else value
