"""A falling logistic curve through success counts, and the k at which it passes a given rate.

The fit carries Firth's penalty, which keeps the slope finite when every k has either all
successes or none. Intervals come from the profile of the plain likelihood, since the penalty would
rule out steep curves that a coarse grid cannot rule out.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import chdtrc, expit, log_expit, logit, xlogy

from ndrt_cli.linalg.vectors import Array

_HALF_CHI_SQUARE = 1.92073  # at 95%, with one degree of freedom
_LOG_SLOPES = (np.log(1e-2), np.log(1e4))  # across the whole grid
_POOR_FIT = 1e-3

Fit = tuple[float, float, float]  # the 50% point, the slope and the log-likelihood


class Crossing(NamedTuple):
    """A threshold with its 95% interval. An infinite value lies beyond that end of the grid."""

    value: float
    low: float
    high: float


class Logistic:
    """A success rate that falls with k, fitted to the `successes` out of `trials` at each k."""

    def __init__(self, k: Any, successes: Any, trials: Any) -> None:
        k, self._wins, self._trials = (np.asarray(v, dtype=float) for v in (k, successes, trials))
        self._first = float(k.min()) if k.size else 0.0
        self._span = float(k.max(initial=0.0)) - self._first
        self._x = (k - self._first) / (self._span or 1.0)

    @property
    def has_transition(self) -> bool:
        """Whether the grid has successes and failures, the former at the smaller k."""
        losses = self._trials - self._wins
        if not (self._span and self._wins.any() and losses.any()):
            return False
        return bool(np.average(self._x, weights=self._wins) < np.average(self._x, weights=losses))

    @property
    def fits_poorly(self) -> bool:
        """Whether the deviance is too large for the counts to follow a logistic curve."""
        expected = self._trials * self.rate(self._first + self._span * self._x)
        pairs = ((self._wins, expected), (self._trials - self._wins, self._trials - expected))
        deviance = 2 * sum(
            xlogy(seen, seen / np.maximum(mean, 1e-12)).sum() for seen, mean in pairs
        )
        informative = np.minimum(expected, self._trials - expected) > 0.05
        return bool(chdtrc(max(informative.sum() - 2, 1), deviance) < _POOR_FIT)

    @property
    def middle(self) -> float:
        """The 50% point, which is infinite if it lies beyond an end of the grid."""
        return float(self._first + self._span * _on_grid(self._penalised[0]))

    def rate(self, k: Array) -> Array:
        """The fitted success rate at each k."""
        middle, slope, _ = self._penalised
        return expit(slope * (middle - (k - self._first) / self._span))

    def crossing(self, rate: float) -> Crossing:
        """The k at which the curve has this success rate, with its 95% interval."""
        odds = logit(rate)
        fits = (self._penalised, self._plain)
        estimate, likeliest = (middle - odds / slope for middle, slope, _ in fits)
        start = min(max(likeliest, 0.0), 1.0)

        def excess(x: float) -> float:
            return self._profile(x, odds) - (self._plain[2] - _HALF_CHI_SQUARE * self._allowance)

        def end(edge: float, beyond: float) -> float:
            if excess(start) < 0:  # the whole interval is outside the grid
                return _on_grid(likeliest)
            return beyond if excess(edge) >= 0 else brentq(excess, start, edge, xtol=1e-5)

        x = _on_grid(estimate)
        found = (x, min(x, end(0.0, -np.inf)), max(x, end(1.0, np.inf)))
        return Crossing(*(float(self._first + self._span * x) for x in found))

    @cached_property
    def _allowance(self) -> float:
        """Where few trials fall within the transition, likelihood ratios run above chi-square."""
        rates = self.rate(self._first + self._span * self._x)
        return 1 + 0.5 / max(float(self._trials @ (rates * (1 - rates))), 1.0)

    @cached_property
    def _penalised(self) -> Fit:
        slopes = np.geomspace(1, 300, 8)
        middle = max(np.linspace(0, 1, 41), key=lambda x: self._likelihood(x, 0, slopes, 0.5).max())
        return self._maximise(middle, 10.0, penalty=0.5)

    @cached_property
    def _plain(self) -> Fit:
        return self._maximise(*self._penalised[:2], penalty=0.0)

    def _maximise(self, middle: float, slope: float, penalty: float) -> Fit:
        simplex = np.array([middle, np.log(slope)]) + np.array([[0, 0], [0.02, 0], [0, -0.5]])
        found = minimize(
            lambda p: -self._likelihood(p[0], 0.0, np.exp(p[1:]), penalty)[0],
            simplex[0],
            method="Nelder-Mead",
            bounds=[(-100, 100), _LOG_SLOPES],
            options={"xatol": 1e-5, "fatol": 1e-6, "initial_simplex": simplex},
        )
        return found.x[0], np.exp(found.x[1]), -found.fun

    def _profile(self, x: float, odds: float) -> float:
        """The best likelihood of a curve with these log-odds at x, on ever finer grids."""
        low, high = _LOG_SLOPES
        for _ in range(3):
            logs, step = np.linspace(low, high, 21, retstep=True)
            values = self._likelihood(x, odds, np.exp(logs), penalty=0.0)
            low, high = logs[values.argmax()] + np.array([-step, step])
        return float(values.max())

    def _likelihood(self, x: float, odds: float, slopes: Array, penalty: float) -> Array:
        """For each slope, with `penalty` times the log-determinant of the information."""
        eta = odds + slopes[:, None] * (x - self._x)
        of_win = log_expit(eta)
        of_loss = log_expit(-eta)
        plain = of_win @ self._wins + of_loss @ (self._trials - self._wins)
        if not penalty:
            return plain
        weights = self._trials * np.exp(of_win + of_loss) + 1e-150
        total = weights.sum(axis=1)
        spread = (weights * (self._x - (weights @ self._x / total)[:, None]) ** 2).sum(axis=1)
        return plain + penalty * (np.log(total) + np.log(spread + 1e-300))


def _on_grid(x: float) -> float:
    return x if 0 <= x <= 1 else np.sign(x) * np.inf
