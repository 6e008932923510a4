"""Every option of `recover` together, on awkward matrices, against exhaustive search.

`python -m tests.combinations FIRST LAST` checks the problems with those seeds. Only the public
interface is used, so this also runs against an earlier release.
"""

import faulthandler
import re
import sys
import traceback
import warnings
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator
from scipy.special import xlogy

from ndrt_cli import recover

DEADLINE = 300  # seconds for one problem, compilation included; only a hang comes near it
SEARCHES = ("auto", "swap", "exact")
OTHERS = ("rht", "rhtp", "nnomp", "nnsp", "ndrt", "ndrtp", "vamp", "nnls", "l1", "function")
FORMS = (np.asarray, np.asfortranarray, sparse.csr_array, aslinearoperator)
SPOKEN = {
    "a given k": "leave k out",
    'loss="poisson"': "poisson",
    "an algorithm without the search": "auto, swap or exact",
}
WITHOUT_X0 = ("nnomp", "vamp", "nnls", "l1")


class Case(NamedTuple):
    A: np.ndarray
    Y: np.ndarray
    k: int | None
    form: object
    options: dict


def draw_matrix(rng, m, n, is_signed):
    A = rng.random((m, n)) - is_signed * rng.choice([0, 0.5])
    for j in rng.permutation(n)[: rng.integers(4)]:
        other = A[:, rng.integers(n)].copy()
        kinds = {
            "constant": np.full(m, 0.7),
            "repeated": other * rng.choice([1, 3]),
            "zero": np.zeros(m),
            "complementary": other.max() + rng.choice([0.1, 100]) - other,
            "with zeros": other * (rng.random(m) < 0.5),
        }
        A[:, j] = kinds[rng.choice(list(kinds))]
    return A


def draw_case(seed):
    rng = np.random.default_rng(seed)

    def chance(probability):
        return rng.random() < probability

    m, n, p = rng.choice([1, 2, 3, 6, 12]), rng.integers(1, 7), rng.choice([1, 1, 2, 4])
    is_counts = chance(0.2)
    A = draw_matrix(rng, m, n, is_signed=not is_counts)
    Y = A @ (rng.random((n, p)) * (rng.random((n, p)) < 0.5))
    if is_counts:
        Y = rng.poisson(Y * rng.choice([2, 50, 1000])).astype(float)
    else:
        Y += rng.choice([0, 0.01, 1]) * rng.standard_normal((m, p))

    algorithm = rng.choice(SEARCHES if is_counts or chance(0.7) else OTHERS)
    searches = algorithm in SEARCHES
    k = None if searches and chance(0.3) else int(rng.integers(1, n + 2))
    order = rng.permutation(n).tolist()
    choices = {
        "loss": ("poisson", is_counts),
        "weights": (rng.integers(0, 4, (m, p) if chance(0.5) else m) / 2, chance(0.3)),
        "skip_missing": (True, chance(0.3)),
        "keep": (order[: rng.integers(1, 3)], chance(0.3 if searches else 0.02)),
        "exclude": (order[2 : rng.integers(3, 5)], chance(0.3)),
        "total": (rng.uniform(0.2, 3), chance(0.02 if is_counts else 0.3)),
        "intercept": (True, chance(0.35)),
        "max_k": (int(rng.integers(1, n + 2)), k is None and chance(0.3)),
        "pool": (True, k is None and chance(0.3)),
        "uncertainty": (True, searches and chance(0.06)),
        "x0": (rng.standard_normal(n), k is not None and algorithm != "function" and chance(0.1)),
        "normalize": (False, algorithm != "function" and chance(0.1)),
        "max_iter": (2, algorithm != "function" and chance(0.05)),
    }
    chosen = {name for name, (_, is_chosen) in choices.items() if is_chosen}
    later = np.random.default_rng([*seed, 1]).random(4)  # a stream of its own, for newer options
    choices |= {
        "robust": (True, searches and later[0] < 0.15),
        "max_shift": (1, m > 2 and later[1] < 0.04),
        "groups": (list(np.arange(n) % 2), later[2] < 0.1),
    }
    newest = np.random.default_rng([*seed, 2])
    choices |= {
        "free": (order[4:6] or order[3:4], newest.random() < 0.25 and "exclude" not in chosen),
        "baseline": (int(newest.integers(3)), newest.random() < 0.2),
        "shared": (True, newest.random() < 0.12),
    }
    if n > 4:
        choices["free"] = (order[4:], choices["free"][1] or newest.random() < 0.15)
    options = {name: value for name, (value, is_chosen) in choices.items() if is_chosen}
    options["algorithm"] = cut_nnls if algorithm == "function" else str(algorithm)
    form = FORMS[rng.integers(len(FORMS) - is_counts)]
    if "skip_missing" in options:
        Y[rng.random(Y.shape) < 0.15] = np.nan
        if form is not aslinearoperator:
            A[rng.random(A.shape) < 0.03] = np.nan
    return Case(A, Y, k, form, options)


def forbidden_pairs():
    """From the manual's table, as pairs of the words by which `what_is_asked` knows them."""
    manual = (Path(__file__).parents[1] / "docs/models.md").read_text("utf-8")
    table = manual.partition("| This | Cannot be combined with |")[2].partition("\n\n")[0]
    rows = [line.replace("`", "").strip("| ").split(" | ") for line in table.splitlines()[2:]]
    return {(one.lower(), other.lower()) for one, others in rows for other in others.split(", ")}


FORBIDDEN = forbidden_pairs()


def what_is_asked(case):
    options = case.options
    asked = {name for name, value in options.items() if not (isinstance(value, list) and not value)}
    asked.add("a chosen k" if case.k is None else "a given k")
    if options.get("loss") == "poisson":
        asked.add('loss="poisson"')
    if options["algorithm"] not in SEARCHES:
        asked.add("an algorithm without the search")
    if case.form is aslinearoperator:
        asked.add("a linearoperator")
    return asked


def expected_refusals(case):
    """A pattern for each reason that there is to refuse this call."""
    m, n = case.A.shape
    options = case.options
    asked = what_is_asked(case)
    patterns = []
    for one, other in FORBIDDEN:
        if {one, other} <= asked:  # the refusal names both
            words = [SPOKEN.get(each, each) for each in (one, other)]
            patterns.append("(?i)" + "".join(f"(?=.*({word}))" for word in words))
    if len(options.get("keep", [])) > (case.k or options.get("max_k") or n):
        patterns.append("more than (max_)?k")
    if len({*options.get("exclude", []), *options.get("free", [])}) == n:
        patterns.append("leaves no column")
    if options.get("baseline", -1) >= m:
        patterns.append("needs more than . rows")
    if "x0" in options and options["algorithm"] in WITHOUT_X0:
        patterns.append("has no option 'x0'")
    return patterns


def draw_mostly_allowed_case(seed):
    """Four in five of the cases that would be refused are drawn again."""
    case = draw_case([seed, 0])
    for attempt in range(1, 100 if seed % 5 else 1):
        if not expected_refusals(case):
            break
        case = draw_case([seed, attempt])
    return case


def cut_nnls(A, y, k):
    dense = A @ np.eye(A.shape[1])
    x = nnls(dense, y, maxiter=1000)[0]
    dense[:, np.argsort(-x)[k:]] = 0
    return nnls(dense, y, maxiter=1000)[0]


def supports(n, k, keep, exclude):
    allowed = [j for j in range(n) if j not in exclude]
    for size in range(min(k, n) + 1):
        yield from (list(S) for S in combinations(allowed, size) if len({*S, *keep}) <= k)


def residual_on(B, y, constant, total):
    """Least squares on independent columns, or infinity if a weight would be negative."""
    scales = np.linalg.norm(B, axis=0)
    if total and not B.shape[1]:
        return np.inf
    if total:
        y, B = y - total * B[:, -1], B[:, :-1] - B[:, -1:]
        scales = scales[:-1] + scales[-1]
    design = np.column_stack([B, *constant])
    scales = np.append(scales, [np.linalg.norm(c) for c in constant])
    if not scales.all():
        return np.inf
    w, _, _, singular = np.linalg.lstsq(design / scales, y)
    x = (w / scales)[: B.shape[1]]
    is_independent = np.count_nonzero(singular > 1e-9) == design.shape[1]
    is_feasible = (x >= 0).all() and x.sum() <= (total or np.inf)
    return np.linalg.norm(y - design @ (w / scales)) if is_independent and is_feasible else np.inf


def deviance(y, mean, weights):
    """With the floor that the manual puts under the mean of a count."""
    mean = mean + 1e-12 * np.average(y, weights=weights) * (y > 0)
    return 2 * (xlogy(y, y) - xlogy(y, mean) - y + mean) @ weights


def least_deviances(A, y, weights, candidates, intercept):
    """By EM on all supports at once. Each is the deviance of an actual x, so none is too low."""
    A = np.column_stack([A, np.full(len(A), float(intercept))])
    X = np.array([np.isin(np.arange(A.shape[1]), [*S, A.shape[1] - 1]) for S in candidates], float)
    totals = np.maximum(weights @ A, 1e-300)
    for _ in range(150):
        X *= (weights * y / np.maximum(X @ A.T, 1e-200)) @ A / totals
    return deviance(y, X @ A.T, weights)


def check(case):
    A, Y, k, form, options = case
    refusals = expected_refusals(case)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = recover(form(A), Y, k, jobs=1, **options)
    except ValueError as error:
        if not any(re.search(pattern, str(error)) for pattern in refusals):
            raise
        return
    assert not refusals, f"a forbidden call has been answered: {refusals}"
    assert k is None or (result.k == k).all(), "a given k is not reported as given"
    if "groups" in options:
        first = list(range(0, A.shape[1], 2))
        members = [j for j in first if j not in options.get("free", [])] or first
        np.testing.assert_allclose(result.groups.x[0], result.x[members].sum(axis=0))
    if "max_shift" in options:  # the rows are then others than those that are checked below
        assert np.abs(result.shift).max() <= 1 and result.x.min() >= 0
        assert ((result.x > 0).sum(axis=0) <= result.k).all()
        return
    exclude = options.get("exclude", [])
    if "shared" in options:
        used = np.delete(result.x, options.get("free", []), axis=0).any(axis=1)
        assert used.sum() <= result.k.max() <= (k or len(used))
    best_totals = {}  # for each set of columns, what all signals' best fits on it leave
    found_total = 0.0
    weights = np.broadcast_to(options.get("weights", np.ones(len(A))).reshape(len(A), -1), Y.shape)
    is_missing = np.isnan(Y) | np.isnan(np.delete(A, exclude, axis=1)).any(axis=1)[:, None]
    for i, used in enumerate(((weights > 0) & ~is_missing).T):
        if used.any():
            signal = np.nan_to_num(A[used]), Y[used, i], weights[used, i]
            found, on_supports = check_signal(*signal, used, options, result, i)
            found_total += found
            for columns in on_supports:
                within = (value for S, value in on_supports.items() if columns >= S)
                best_totals[columns] = best_totals.get(columns, 0.0) + min(within)
        else:
            assert result.stop_reason[i] == "no_data" and not result.x[:, i].any()
    # For a single signal `shared` does nothing, and of the searches only exact promises the best.
    thorough = SEARCHES if Y.shape[1] > 1 else ["exact"]
    is_exhaustive = options["algorithm"] in thorough and not {"max_iter", "robust"} & options.keys()
    if "shared" in options and is_exhaustive and best_totals:
        assert found_total <= min(best_totals.values()), "shared has missed the best columns"


def check_signal(A, y, weights, used, options, result, i):
    """Return the fit's misfit less its slack, and the least misfit on each allowed support."""
    x, k, total = result.x[:, i].copy(), result.k[i], options.get("total")
    keep, free = options.get("keep", []), options.get("free", [])
    exclude = options.get("exclude", []) + free
    beside = A[:, free] @ x[free] + (result.baseline[used, i] if "baseline" in options else 0)
    extent = np.abs(A[:, free]) @ np.abs(x[free]) + np.abs(beside) + abs(result.intercept[i])
    x[free] = 0
    has_intercept = options.get("intercept", False)
    assert x.min() >= 0 and len({*np.flatnonzero(x), *keep}) <= k <= options.get("max_k", k)
    assert not x[exclude].any() and (has_intercept or result.intercept[i] == 0)
    assert total is None or np.isclose(x.sum(), total, rtol=1e-12)
    assert (x * np.abs(A).max(axis=0)).max() < 1e9, "x has run away"
    roots = np.sqrt(weights)
    mean = A @ x + result.intercept[i] + beside
    size = np.linalg.norm(roots * y)
    rounding = 1e-13 * (size + np.linalg.norm(roots * (np.abs(A) @ x + extent)))
    residual = np.linalg.norm(roots * (y - mean))
    assert abs(result.residual_norm[i] - residual) <= 1e-9 * residual + rounding
    if result.probability is not None:
        chances, low, high = result.probability[:, i], result.low[:, i], result.high[:, i]
        assert chances.min() >= 0 and chances.max() <= 1 + 1e-12
        assert not chances[options.get("exclude", [])].any() and (chances[free] == 1).all()
        assert (np.delete(low, free) >= 0).all() and (low <= high).all() and np.isfinite(high).all()

    candidates = list(supports(A.shape[1], k, keep, exclude))
    if options.get("loss") == "poisson":
        rows = np.delete(A, exclude, axis=1).any(axis=1) | has_intercept
        if not rows.any():
            return 0.0, {}
        found = deviance(y[rows], mean[rows], weights[rows])
        misfits = least_deviances(A[rows], y[rows], weights[rows], candidates, has_intercept)
        best = min(misfits)
        slack = 3e-6 * found + 1e-10 * (y @ weights)
        assert abs(result.deviance[i] - found) <= slack and result.intercept[i] >= 0
        least_misfit = found - slack
    else:
        degree = options.get("baseline", has_intercept - 1)
        powers = np.vander(np.linspace(-1, 1, used.size)[used], degree + 1)
        vectors = np.column_stack([powers, A[:, free]]) * roots[:, None]
        lengths = np.linalg.norm(vectors, axis=0)
        constant = (
            list(orth(vectors[:, lengths > 0] / lengths[lengths > 0], 1e-9).T)
            if lengths.any()
            else []
        )
        B = A * roots[:, None]
        misfits = np.square([residual_on(B[:, S], y * roots, constant, total) for S in candidates])
        best = np.sqrt(min(misfits))
        found, slack = residual, max(1e-6 * residual, 1e-10 * size) + rounding
        least_misfit = max(found - 10 * slack, 0.0) ** 2
        assert result.lower_bound[i] <= best * (1 + 1e-9) + rounding, "a false bound"
    assert not result.optimal[i] or found <= best + slack, "a false proof"
    if (
        options["algorithm"] == "exact"
        and not {"max_iter", "pool", "robust", "shared"} & options.keys()
    ):
        assert found <= best + slack, "exact has missed the best fit"
    return least_misfit, dict(zip(map(frozenset, candidates), misfits, strict=True))


def failures(seeds):
    """Print each seed whose problem fails, and count them. A hang ends the process."""
    count = 0
    for seed in seeds:
        faulthandler.dump_traceback_later(DEADLINE, exit=True)
        try:
            check(draw_mostly_allowed_case(seed))
        except Exception as error:
            count += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            print(f"seed {seed}: {error!r} in {place.name}: {place.line}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    return count


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    seeds = range(*map(int, sys.argv[1:]))
    failed = failures(seeds)
    print(f"{len(seeds) - failed} passed, {failed} failed")
    sys.exit(failed > 0)
