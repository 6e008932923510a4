"""The estimates of `recover` against a known x: a chosen k, `robust` and the shift.

`python -m tests.truth SEEDS SIGNALS` runs every check for so many seeds, with so many signals in
each problem. Only the public interface is used, so this also runs against an earlier release.
"""

import sys
import warnings
from itertools import product
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from ndrt_cli import recover

SHAPES = [
    (3, 3),
    (4, 3),
    (10, 10),
    (12, 8),
    (18, 18),
    (18, 21),
    (10, 30),
    (30, 60),
    (60, 20),
    (200, 12),
]
DENSITIES = ("one", "few", "half", "all but one", "all")
NOISES = ("white", "relative", "binomial", "rounding")


class Problem(NamedTuple):
    A: np.ndarray
    Y: np.ndarray
    X: np.ndarray
    options: dict


def fit(A, Y, k=None, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return recover(A, Y, k, jobs=1, **options)


def errors(result, X):
    return np.abs(result.x - X).sum(axis=0)


def draw_shares(rng, n, k, count):
    X = np.zeros((n, count))
    for x in X.T:
        x[rng.choice(n, k, replace=False)] = rng.dirichlet(np.full(k, 4.0))
    return X


def draw_matrix(rng, m, n, noise):
    """With entries from 0 to 1 for binomial noise, which makes each row of Ax a frequency."""
    kind = rng.choice(["gamma", "crosstalk", "signed"])
    if noise == "binomial":
        return rng.beta(0.3, 0.6, (m, n))
    if kind == "crosstalk" and m == n:
        return np.eye(n) + rng.gamma(0.3, 0.05, (m, n))
    return rng.standard_normal((m, n)) if kind == "signed" else rng.gamma(1.0, size=(m, n))


def with_noise(rng, clean, noise):
    if noise == "white":
        return rng.normal(clean, 0.02 * np.sqrt((clean**2).mean(axis=0)))
    if noise == "relative":
        return clean * rng.normal(1, 0.1, clean.shape)
    if noise == "binomial":
        return rng.binomial(500, clean.clip(0, 1)) / 500
    return np.vectorize(lambda value: float(f"{value:.3g}"))(clean)


def draw_options(rng, m):
    """Options that agree with the truth, whose shares add up to 1."""
    choices = {
        "total": (1.0, 0.25),
        "intercept": (True, 0.15 * (m > 20)),
        "weights": (rng.uniform(0.5, 2, m), 0.2),
        "normalize": (False, 0.1),
        "algorithm": ("swap", 0.15),
    }
    return {name: value for name, (value, chance) in choices.items() if rng.random() < chance}


def draw_problem(seed, shape, density, noise, count):
    m, n = shape
    rng = np.random.default_rng([seed, m, n, DENSITIES.index(density), NOISES.index(noise)])
    sizes = {"one": 1, "few": max(min(m, n) // 5, 2), "half": (n + 1) // 2, "all but one": n - 1}
    X = draw_shares(rng, n, sizes.get(density, n), count)
    A = draw_matrix(rng, m, n, noise)
    options = draw_options(rng, m)
    if density == "one":  # a total would leave nothing to estimate
        options.pop("total", None)
    if "total" not in options:
        X *= rng.uniform(0.3, 1, count)
    return Problem(A, with_noise(rng, A @ X, noise), X, options)


def ratios_to_nnls(seed, count, densities_if_wide=DENSITIES):
    """For each cell of the grid, the mean error with k chosen over that of NNLS."""
    ratios = {}
    for cell in product(SHAPES, DENSITIES, NOISES):
        m, n = cell[0]
        if n >= 2 * m and cell[1] not in densities_if_wide:
            continue
        A, Y, X, options = draw_problem(seed, *cell, count if n < 2 * m else count // 4)
        chosen, nnls = (errors(fit(A, Y, k, **options), X).mean() for k in (None, len(X)))
        ratios[cell] = chosen / nnls
    return ratios


def chosen_k_is_never_much_worse_than_nnls(seed, count):
    ratios = ratios_to_nnls(seed, count)
    yield from (f"{cell}: {ratio:.2f}" for cell, ratio in ratios.items() if not ratio <= 1.5)
    if not (overall := geometric_mean(ratios.values())) <= 0.73:  # it measures 0.71
        yield f"over the grid: {overall:.2f}"


def draw_lineages(rng, count):
    """Each lineage has its parent's mutations and a few more. Depths of sequencing differ."""
    A = np.zeros((150, 60))
    for j in range(1, 60):
        A[:, j] = A[:, rng.integers(j)]
        A[rng.choice(150, 3), j] = 1
    X = draw_shares(rng, 60, 4, count)
    depths = rng.lognormal(5, 1, 150).astype(int) + 5
    frequencies = (A @ X).clip(0, 1) * (1 - 2e-3) + 1e-3
    Y = rng.binomial(depths[:, None], frequencies) / depths[:, None]
    return Problem(A, Y, X, {"weights": np.sqrt(depths), "total": 1.0})


def harms_of_advice(seed, count):
    """The mean error with `robust` over that without, on the signals for which it is advised."""
    cells = product([(60, 20), (200, 12)], ("one", "few", "half", "all"), NOISES)
    problems = {cell: draw_problem(seed, *cell, count) for cell in cells}
    problems["lineages"] = draw_lineages(np.random.default_rng(seed), count)
    harms = {}
    for cell, (A, Y, X, options) in problems.items():
        plain = fit(A, Y, **options)
        advised = [bool({"outliers", "correlated"} & set(words)) for words in plain.diagnostics]
        if sum(advised) >= 10:  # or else the mean says little
            robust = fit(A, Y[:, advised], robust=True, **options)
            harms[cell] = errors(robust, X[:, advised]).mean() / errors(plain, X)[advised].mean()
    return harms


def our_advice_does_no_harm(seed, count):
    harms = harms_of_advice(seed, count)
    assert harms
    yield from (f"{cell}: {harm:.2f}" for cell, harm in harms.items() if not harm <= 1.25)


def bells(m, n, shift=0.0):
    centres = np.linspace(0.1 * m, 0.9 * m, n)
    return np.exp(-0.5 * ((np.arange(m)[:, None] - shift - centres) / 2.5) ** 2)


def what_carries_no_information_changes_nothing(seed, count):
    rng = np.random.default_rng(seed)
    for shape, noise in product([(10, 10), (20, 60), (60, 20)], ("white", "relative")):
        A, Y, _, options = draw_problem(seed, shape, "few", noise, min(count, 10))
        options = {name: value for name, value in options.items() if name != "intercept"}
        options["robust"] = bool(rng.integers(2))
        m, n = shape
        rows = np.sort(rng.choice(4 * m, m, replace=False))
        spread = np.eye(4 * m)[:, rows]
        weights = (
            {"weights": spread @ options["weights"] + ~spread.any(axis=1)}
            if "weights" in options
            else {}
        )
        frame = pd.DataFrame(A).assign(spare=np.float32(1), text="a", phase=1j)
        variants = {
            "rows of zeros": (spread @ A, spread @ Y, weights),
            "sparse rows of zeros": (sparse.csr_array(spread @ A), spread @ Y, weights),
            "a complex A": (A.astype(complex), Y, {}),
            "a complex y": (A, Y.astype(complex), {}),
            "excluded columns": (frame, Y, {"exclude": ["spare", "text", "phase"]}),
        }
        plain = fit(A, Y, **options)
        for name, (B, signals, more) in variants.items():
            try:
                other = fit(B, signals, **options | more)
            except ValueError as error:
                yield f"{name}, {shape}: {error}"
                continue
            if not np.allclose(other.x[:n], plain.x, atol=1e-6):
                yield f"{name}, {shape}, {noise}: another x"
            elif other.diagnostics != plain.diagnostics:
                yield f"{name}, {shape}, {noise}: other findings"

    A = bells(80, 12)
    Y = with_noise(rng, A @ draw_shares(rng, 12, 3, count), "white")
    for k in (3, None):
        plain, shifted = fit(A, Y, k), fit(A, Y, k, max_shift=3)
        unmoved = shifted.shift == 0
        if unmoved.mean() < 0.8 or not np.allclose(shifted.x[:, unmoved], plain.x[:, unmoved]):
            yield f"max_shift with k = {k}: {unmoved.mean():.0%} found no shift"


def the_size_of_an_outlier_does_not_matter(seed, count):
    rng = np.random.default_rng(seed)
    count = min(count, 12)
    shifted = bells(120, 15, shift=rng.uniform(-3, 3))
    settings = {
        "tall": (A := rng.gamma(1.0, size=(200, 20)), A, {}),
        "wide": (A := rng.standard_normal((60, 100)), A, draw_options(rng, 60)),
        "peaks": (A := bells(120, 15), A, {}),
        "shifted peaks": (A, shifted, {"max_shift": 4}),
        "counts": (A := 300 * rng.gamma(0.5, size=(100, 12)), A, {"loss": "poisson"}),
    }
    for (name, (A, source, options)), k in product(settings.items(), (3, None)):
        m, n = A.shape
        X = draw_shares(rng, n, 3, count)
        is_counts = name == "counts"
        Y = rng.poisson(source @ X) if is_counts else with_noise(rng, source @ X, "white")
        spoilt = Y.astype(float)
        for y in spoilt.T:
            rows = rng.choice(m, rng.integers(1, m // 20 + 1), replace=False)
            powers = rng.uniform(1, rng.choice([1, 3, 12]), rows.size)
            signs = 1 if is_counts else rng.choice([-1, 1], rows.size)
            y[rows] = np.ceil(10**powers * np.abs(y).max()) * signs
        clean, found = (fit(A, each, k, robust=True, **options) for each in (Y, spoilt))
        lost = ((clean.x > 0) & (X > 0) & (found.x == 0)).sum()
        ratio = errors(found, X).mean() / errors(clean, X).mean()
        moved = np.abs(found.shift - clean.shift).max()
        if lost or not ratio <= 1.5 or moved > 0.1:
            yield f"{name}, k = {k}: {lost} lost, {ratio:.3g} times the error, moved by {moved:.2f}"


def sharp_spectra(rng, m, n):
    """Ten narrow peaks in each."""
    at = np.linspace(0, 1, m)[:, None, None]
    peaks = np.exp(-0.5 * ((at - rng.uniform(0.03, 0.97, (n, 10))) / 0.004) ** 2)
    return (peaks * rng.uniform(0.3, 1, (n, 10))).sum(axis=2)


def robust_keeps_sharp_columns_under_a_smooth_misfit(seed, count, models=({}, {"baseline": 3})):
    rng = np.random.default_rng(seed)
    at = np.linspace(0, 1, 500)[:, None]
    for (n, k), height, options in product([(6, 6), (20, 3)], (0.1, 0.4), models):
        A = sharp_spectra(rng, 500, n)
        X = draw_shares(rng, n, k, count // 2)
        humps = height * np.exp(-0.5 * ((at - rng.uniform(0.2, 0.8, count // 2)) / 0.17) ** 2)
        Y = rng.normal(A @ X + humps, 0.002)
        robust = errors(fit(A, Y, robust=True, **options), X).mean()
        if not (ratio := robust / errors(fit(A, Y, n, **options), X).mean()) <= 1.15:
            yield f"{k} of {n}, a hump of {height}, {options}: {ratio:.2f}"


def robust_helps_under_correlated_noise(seed, count):
    rng = np.random.default_rng(seed)
    A = sharp_spectra(rng, 500, 20)
    X = draw_shares(rng, 20, 3, count)
    Y = A @ X + lfilter([1], [1, -0.9], rng.normal(0, 0.01, (500, count)), axis=0)
    plain, robust = (errors(fit(A, Y, robust=flag), X).mean() for flag in (False, True))
    if not robust < plain:
        yield f"{robust / plain:.2f} times the plain fit's error"


def a_chosen_k_does_not_fit_the_noise(seed, count):
    """Beside a constant of either sign, exponential decays can make up any y."""
    rng = np.random.default_rng(seed)
    A = toeplitz(0.96 ** np.arange(150), np.zeros(150))
    Y = rng.normal(A @ draw_shares(rng, 150, 5, count // 10) + 0.1, 0.01)
    for options in ({}, {"intercept": True}, {"baseline": 1}, {"intercept": True, "robust": True}):
        if not (k := fit(A, Y - 0.1 * (not options), **options).k.mean()) < 10:
            yield f"{list(options)}: k = {k:.0f}"


def relative_weights_name_the_carriers_of_pooled_tests(seed, count):
    rng = np.random.default_rng(seed)
    A = np.zeros((48, 384))
    for j in range(384):
        A[rng.integers(0, 8, 6) + 8 * np.arange(6), j] = 1
    X = np.zeros((384, count))
    for x in X.T:
        x[rng.choice(384, 2, replace=False)] = 16, 2
    Y = A @ X * 2 ** rng.normal(0, 0.5, (48, count))  # half a cycle of PCR
    if not (right := ((fit(A, Y, weights="relative").x > 0) == (X > 0)).all(axis=0).mean()) > 0.85:
        yield f"{right:.0%} of the plates are right"


def a_baseline_costs_little(seed, count):
    """Fitting it, as a polynomial or as free columns, against being given y without it."""
    rng = np.random.default_rng(seed)
    A = bells(150, 15)
    powers = np.vander(np.linspace(0, 1, 150), 3)
    X = draw_shares(rng, 15, 3, count)
    Y = with_noise(rng, A @ X, "white")
    raised = Y + powers @ rng.standard_normal((3, count))
    for k, robust in product((3, None), (False, True)):
        options = {"robust": robust} | draw_options(rng, 150)
        known = errors(fit(A, Y, k, **options), X).mean()
        polynomial = fit(A, raised, k, baseline=2, **options).x
        columns = fit(np.hstack([A, powers]), raised, k, free=[15, 16, 17], **options).x[:15]
        if not np.allclose(polynomial, columns, atol=1e-4):
            yield f"k = {k}, {list(options)}: baseline and free differ"
        if not (ratio := np.abs(polynomial - X).sum(axis=0).mean() / known) <= 1.5:
            yield f"k = {k}, {list(options)}: {ratio:.2f} times the error"


def shared_columns_are_the_true_ones(seed, count):
    rng = np.random.default_rng(seed)
    for noise, signals in product(("white", "binomial", "rounding"), (count // 4, 6 * count)):
        A = draw_matrix(rng, 60, 100, noise)
        true = np.sort(rng.choice(100, 6, replace=False))
        X = np.zeros((100, signals))
        X[true] = rng.dirichlet(np.full(6, 0.5), signals).T
        options = draw_options(rng, 60) | {"baseline": rng.choice([None, 1])}
        found = fit(A, with_noise(rng, A @ X, noise), shared=True, **options)
        if not np.array_equal(used := np.flatnonzero(found.x.any(axis=1)), true):
            yield f"{noise}, {signals} signals, {list(options)}: {used} for {true}"


CHECKS = [
    chosen_k_is_never_much_worse_than_nnls,
    our_advice_does_no_harm,
    what_carries_no_information_changes_nothing,
    the_size_of_an_outlier_does_not_matter,
    robust_keeps_sharp_columns_under_a_smooth_misfit,
    robust_helps_under_correlated_noise,
    a_chosen_k_does_not_fit_the_noise,
    relative_weights_name_the_carriers_of_pooled_tests,
    a_baseline_costs_little,
    shared_columns_are_the_true_ones,
]

if __name__ == "__main__":
    seeds, count = map(int, sys.argv[1:])
    failed = 0
    for check, seed in product(CHECKS, range(seeds)):
        faults = list(check(seed, count))
        failed += bool(faults)
        for fault in faults:
            print(f"{check.__name__}, seed {seed}: {fault}", flush=True)
    print(f"{len(CHECKS) * seeds - failed} passed, {failed} failed")
    sys.exit(failed > 0)
