"""Figures quoted from the paper. Nothing here was measured by this project."""

from ndrt_cli.api.options import defaults_of
from ndrt_cli.experiments.config import Config, Curve

CITATION = "Bian, Sun, Zhao, Zhou and Meng, arXiv:2602.15880, Table 1"

_TABLE_1 = {
    "rht": {90: 235, 80: 240, 50: 255},
    "rhtp": {90: 290, 80: 295, 50: 305},
    "nnomp": {90: 130, 80: 155, 50: 175},
    "nnsp": {90: 270, 80: 275, 50: 285},
    "ndrt": {90: 250, 80: 255, 50: 270},
    "ndrtp": {90: 310, 80: 320, 50: 335},
}


def published_levels(config: Config, curve: Curve) -> dict[int, int] | None:
    """The paper's levels, if this curve follows its protocol, with any NNLS or support."""
    protocol = (config.m, config.n, config.noise, config.success_tolerance)
    if protocol != (600, 2000, 0.0, 1e-4) or curve.name not in _TABLE_1:
        return None
    settings = defaults_of(curve.name) | {"normalize": False, "nnls": curve.options.get("nnls")}
    if curve.name == "ndrtp":
        settings["step"] = 8
    as_published = all(settings.get(key) == value for key, value in curve.options.items())
    return _TABLE_1[curve.name] if as_published else None
