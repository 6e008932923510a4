"""Fit the terms of either sign by projecting them out of y and of every column."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndrt_cli.constraints.constraint import AlwaysInPlace, Change
from ndrt_cli.core.problem import Problem
from ndrt_cli.core.solution import Solution
from ndrt_cli.linalg.vectors import Array

_EPSILON = float(np.finfo(np.float64).eps)
_DEPENDENT = 1e-9  # of a vector's length: what must be left of it beside the earlier ones


class Projection(AlwaysInPlace):
    """With P the projection onto the problem's basis, fit (I − P)y by (I − P)A.

    For any x, the best coefficients of the basis leave exactly that residual. So the best support
    is the same, and a bound carries over.
    """

    def change(self, problem: Problem) -> Change:
        if problem.basis is None:
            return Change(problem)
        weights = np.ones((1, problem.m)) if problem.weights is None else problem.weights
        Q, to_basis, lengths = orthonormal_basis(problem)
        duals = Q * weights[:, None]
        of_A = np.stack([problem.A.transposed_times(dual) for dual in duals.swapaxes(0, 1)], axis=1)
        of_y = np.vecdot(duals, problem.Y[:, None])

        def in_basis(coefficients: Array) -> Array:
            return (to_basis @ coefficients[:, :, None])[:, :, 0]

        # What is subtracted takes its digits with it, and leaves its rounding behind.
        of_the_sum = 4 * np.sqrt(problem.m) * _EPSILON
        stored = _EPSILON if problem.precision is None else problem.precision
        rounding = (2 * stored + of_the_sum) * (lengths[:, None] @ np.abs(to_basis @ of_A))[:, 0]
        Y = problem.Y - (of_y[:, None] @ Q)[:, 0]
        Y[problem.norms(Y) <= of_the_sum * np.vecdot(np.abs(in_basis(of_y)), lengths)] = 0.0

        def restore(found: Solution) -> Solution:
            used = np.take_along_axis(of_A, found.supports[:, None], axis=2)
            return replace(found, free=in_basis(of_y - np.vecdot(used, found.values[:, None])))

        A = problem.A.minus_products(Q, of_A)
        return Change(replace(problem, A=A, Y=Y, rounding=rounding, basis=None), restore)


def fitted_free_terms(problem: Problem) -> Array:
    """The weighted least-squares fit of Y by the problem's basis alone, p × m."""
    if problem.basis is None:
        return np.zeros(problem.Y.shape)
    weights = 1.0 if problem.weights is None else problem.weights
    Q = orthonormal_basis(problem).vectors
    coefficients = np.vecdot(Q, (weights * problem.Y)[:, None])
    return (coefficients[:, None] @ Q)[:, 0]


def without_free_terms(problem: Problem) -> Array:
    """Y less `fitted_free_terms`."""
    return problem.Y if problem.basis is None else problem.Y - fitted_free_terms(problem)


class Orthonormal(NamedTuple):
    """A basis of f vectors, made orthonormal under each of w rows of weights."""

    vectors: Array  # w × f × m; one that depends on the earlier ones is zero
    to_basis: Array  # w × f × f; column j combines the given basis into vector j
    lengths: Array  # w × f, of the given vectors


def orthonormal_basis(problem: Problem) -> Orthonormal:
    """The problem's basis after Gram–Schmidt, twice over."""
    basis = problem.basis
    assert basis is not None
    lengths = np.array([problem.norms(vector[None]) for vector in basis]).T
    count, size = lengths.shape
    weights = 1.0 if problem.weights is None else problem.weights
    Q = np.zeros((count, size, problem.m))
    to_basis = np.zeros((count, size, size))
    for j, vector in enumerate(basis):
        Q[:, j] = vector
        to_basis[:, j, j] = 1.0
        for _ in range(2 if j else 0):
            overlaps = Q[:, :j] @ (weights * Q[:, j])[:, :, None]
            Q[:, j] -= (overlaps.swapaxes(1, 2) @ Q[:, :j])[:, 0]
            to_basis[:, :, j] -= (to_basis[:, :, :j] @ overlaps)[:, :, 0]
        left = problem.norms(Q[:, j])
        left[left <= _DEPENDENT * lengths[:, j]] = np.inf
        Q[:, j] /= left[:, None]
        to_basis[:, :, j] /= left[:, None]
    return Orthonormal(Q, to_basis, lengths)
