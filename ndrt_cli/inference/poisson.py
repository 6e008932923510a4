"""Counts: y is Poisson with mean Ax, and the misfit is the deviance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from ndrt_cli.inference.criterion import Criterion
from ndrt_cli.inference.losses import Quadratic
from ndrt_cli.solvers.answers import Answers
from ndrt_cli.solvers.linalg.dense import DenseMatrix
from ndrt_cli.solvers.linalg.matrix import Matrix
from ndrt_cli.solvers.linalg.vectors import Array, Indices, norm, scatter
from ndrt_cli.solvers.method import SWAP, Method
from ndrt_cli.solvers.plan import Plan
from ndrt_cli.solvers.result import StopReason
from ndrt_cli.solvers.searching import plan_for, search

_TINY = 1e-12  # of the mean count: a fitted mean of 0 under a count costs much, but not infinity
_SMOOTHING = 0.1  # of a count, added to each variance, so that no row gets a wild weight
_WORK_A_COLUMN = 3000.0  # for the escapes of a quick search
_REWEIGHTINGS = 4
_NEWTON_STEPS = 50


@dataclass
class Poisson:
    """One signal. Least squares, weighted by a fit's inverse means, proposes the supports."""

    A: Matrix
    Y: Array
    method: Method
    columns: Array  # of A in the caller's units, as rows

    def __post_init__(self) -> None:
        self.y = self.Y[:, 0].astype(np.float64)
        self._weighted: tuple[bytes, Quadratic] | None = None

    @property
    def criterion(self) -> Criterion:
        return Criterion(self.A.m, self.A.n, self.method.kept.size, learns_noise=False)

    def solve(self, k: int, which: Indices, start: Answers | None = None) -> Answers:
        """Reweight by each new fit, while that leads to a better one."""
        method = replace(self.method, k=min(k, self.A.n))
        best, plan = start, plan_for(self.A, method)
        around = start or self._propose(replace(method, k=self.A.n), self._plan(), None)
        for _ in range(_REWEIGHTINGS):
            found = self._propose(method, plan, around)
            if best and not found.deviance[0] < best.deviance[0] - 1e-9:
                break
            around = best = found
        return best or found

    def refine(self, k: int, which: Indices, start: Answers, cost: Array | None = None) -> Answers:
        return self._propose(replace(self.method, name=SWAP, k=k), self._plan(), start, cost)

    def misfit(self, answers: Answers) -> Array:
        return answers.deviance

    def misfit_of_squares(self, squares: Array) -> Array:
        return squares

    def quadratic(self, j: int, fit: Answers | None) -> Quadratic:
        mean = self.y + 1 if fit is None else self._mean(fit)
        if self._weighted is None or self._weighted[0] != mean.tobytes():
            scale = self.scale_of(mean)
            weighted = DenseMatrix((self.columns * scale).T, normalize=False)
            self._weighted = mean.tobytes(), Quadratic(weighted, self.y * scale, 1.0, scale)
        return self._weighted[1]

    def scale_of(self, mean: Array) -> Array:
        """A row that a poor fit has left without a mean is weighted by its count."""
        smoothing = _SMOOTHING * min(self.y[self.y > 0].min(initial=1.0), 1.0)
        return (np.maximum(mean, self.y / 10) + smoothing) ** -0.5

    def _mean(self, fit: Answers) -> Array:
        support = fit.support(0)
        return fit.values[0, : support.size] @ self.columns[support]

    def _plan(self) -> Plan:
        return Plan(True, False, _WORK_A_COLUMN * self.A.n)

    def _propose(
        self, method: Method, plan: Plan, around: Answers | None, cost: Array | None = None
    ) -> Answers:
        A, y, *_ = self.quadratic(0, around)
        cost = None if cost is None else cost / (y @ y or 1.0)
        starts = around.supports if around else None
        found = search(A, y[:, None], method, plan, starts, cost=cost)
        support = (
            np.arange(A.n) if self.method.k >= A.n else np.union1d(found.support(0), method.kept)
        )
        w, deviance = fit_counts(self.columns[support], self.y, found.x(0, A.n)[support])
        residual, size = norm(self.y - w @ self.columns[support]), norm(self.y)
        reason = StopReason.RESIDUAL if residual <= method.tol * size else StopReason.COMPLETED
        known = {"size": size, "residual": residual, "deviance": deviance, "reason": reason}
        name = "nnls" if self.method.k >= A.n else SWAP if self.method.name != "exact" else "exact"
        return Answers.of(
            scatter(w, support, A.n), iterations=found.iterations, method=name, **known
        )


def deviance_of(y: Array, mean: Array) -> float:
    return max(2 * float((xlogy(y, y / mean) - y + mean).sum()), 0.0)


def fit_counts(rows: Array, y: Array, w: Array) -> tuple[Array, float]:
    """The w ≥ 0 of least deviance for the mean w @ rows, by Newton steps that are each an NNLS."""
    from scipy.optimize import nnls  # slow to import

    if not y.any():
        return np.zeros(w.size), 0.0
    floor = _TINY * y.mean()
    if (w @ rows)[y > 0].min() < floor and w.size:  # start inside, where the deviance is smooth
        w = w + 1e-3 * y.sum() / w.size / np.maximum(rows.sum(axis=1), 1e-300) * rows.any(axis=1)
    least = deviance_of(y, mean := w @ rows + floor)
    for _ in range(_NEWTON_STEPS if w.size else 0):
        root = np.sqrt(np.maximum(y, 0.01 * np.minimum(mean, y.max())) + floor) / np.maximum(
            mean, 1e-6 * y.mean()
        )
        try:
            target = nnls((rows * root).T, root * (mean - floor) + (y / mean - 1) / root)[0]
        except RuntimeError:  # its iteration limit
            break
        for step in 0.5 ** np.arange(30):
            trial = target if step == 1 else w + step * (target - w)
            if (deviance := deviance_of(y, trial_mean := trial @ rows + floor)) <= least:
                break
        else:
            break
        gain, w, mean, least = least - deviance, trial, trial_mean, deviance
        if gain <= 1e-9 * least:
            break
    return w, least
