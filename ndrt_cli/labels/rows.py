"""Where each row of a fit stands in A, in y and on their axis, once the rows have been paired."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ndrt_cli.labels.comparison import LabelSet
from ndrt_cli.labels.pairing import Pairing
from ndrt_cli.linalg.vectors import Array, Indices


class Rows(NamedTuple):
    """The m rows of a fit, as some of the rows of a grid.

    The grid is A's rows as they were given. If A is resampled, it is y's rows with any gaps filled.
    """

    in_grid: Indices  # m places, which ascend
    axis: Array  # a value for each row of the grid: A's numeric label, or else the row's number
    in_y: Indices  # m places
    rows_of_y: int
    A_on_grid: Callable[[], Any] | None = None  # if the grid has rows that the fit lacks

    @classmethod
    def by_position(cls, m: int, labels: LabelSet | None = None) -> "Rows":
        """For an A and a y whose m rows go together as they are. `labels` are A's."""
        return cls(np.arange(m), _axis_of(labels, m), np.arange(m), m)

    @classmethod
    def of(
        cls, pairing: Pairing, labels: LabelSet, rows_of_y: int, values_of_A: Callable[[], Any]
    ) -> "Rows":
        """For rows that are paired by label. `labels` and `values_of_A` have all A's rows."""
        if pairing.grid is None:
            is_whole = pairing.of_A.size == len(labels)
            axis = _axis_of(labels, len(labels))
            return cls(
                pairing.of_A, axis, pairing.of_y, rows_of_y, None if is_whole else values_of_A
            )

        axis, resampling, in_grid = pairing.grid
        if axis.size == in_grid.size:
            return cls(in_grid, axis, pairing.of_y, rows_of_y)
        return cls(in_grid, axis, pairing.of_y, rows_of_y, lambda: resampling @ values_of_A())

    @property
    def scaled_axis(self) -> Array:
        """The axis of the whole grid, moved and scaled so that the fit's rows span −1 to 1."""
        used = self.axis[self.in_grid]
        half = np.ptp(used) / 2
        return (self.axis - used.min() - half) / (half or 1.0)

    def only(self, chosen: Indices, values_of_A: Callable[[], Any]) -> "Rows":
        """With just some of the fit's rows. `values_of_A` is A on all of the fit's rows."""
        if len(chosen) == len(self.in_grid):
            return self
        on_grid = self.A_on_grid or values_of_A
        return self._replace(
            in_grid=self.in_grid[chosen], in_y=self.in_y[chosen], A_on_grid=on_grid
        )

    def like_y(self, curves: Any) -> Any:
        """p × m values on the fit's rows, laid out on y's. A row without a partner gets NaN."""
        if np.array_equal(self.in_y, np.arange(self.rows_of_y)):
            return curves
        laid_out = np.full((len(curves), self.rows_of_y), np.nan, curves.dtype)
        laid_out[:, self.in_y] = curves
        return laid_out


def _axis_of(labels: LabelSet | None, m: int) -> Array:
    """The numbers that label m rows, unless most of them repeat, or else the rows' positions."""
    numbers = labels.axis if labels is not None and len(labels) == m else None
    is_axis = numbers is not None and 2 * len(set(numbers)) > m
    return np.array(numbers if is_axis else range(m), np.float64)
