"""Images as tables of bands by pixels, and back."""

import re
from typing import TYPE_CHECKING

import numpy as np

from ndrt_cli.common.errors import InputError
from ndrt_cli.solvers.linalg.vectors import Array, Indices

if TYPE_CHECKING:
    from ndrt_cli.files.table import Table


def unfold(cube: Array, bands: int | None) -> tuple[Array, tuple[int, int]]:
    """One pixel a column, row by row. The bands come last, unless only the first axis fits."""
    if cube.shape[0] == bands != cube.shape[2]:
        return cube.reshape(len(cube), -1), (cube.shape[1], cube.shape[2])
    return cube.reshape(-1, cube.shape[2]).T, (cube.shape[0], cube.shape[1])


def fold(y: "Table", shape: str | None) -> tuple[tuple[int, int] | None, Indices | None]:
    """The image that y's columns make up, and the order that puts them row by row, if another."""
    count = y.values.shape[1]
    if shape is None:
        return y.sheet.image if count == y.sheet.width else None, None
    if not (sizes := re.fullmatch(r"\s*(\d+)\s*[,x×]\s*(\d+)\s*", shape)):
        raise InputError(f"--shape {shape} is not of the form 95,95")
    height, width = map(int, sizes.groups())
    if height * width != count or y.sheet.image not in (None, (height, width)):
        own = (
            "is an image of {} × {}".format(*y.sheet.image)
            if y.sheet.image
            else f"has {count:,} signals"
        )
        raise InputError(f"--shape {shape} makes {height * width:,} pixels, but y {own}")
    if y.sheet.from_matlab and not y.sheet.image:
        return (height, width), np.arange(count).reshape(width, height).T.ravel()
    return (height, width), None
