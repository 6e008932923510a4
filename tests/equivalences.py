"""Two ways of saying the same thing give the same answer, under random other options.

`python -m tests.equivalences FIRST LAST` checks every rule with those seeds. Only the public
interface is used, so this also runs against an earlier release.
"""

import json
import sys
import tempfile
import traceback
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ndrt_cli import recover
from tests.combinations import FORBIDDEN

FREE = ["slope", "wave"]  # the columns of A that may take either sign


@dataclass(frozen=True)
class Call:
    A: pd.DataFrame
    y: pd.DataFrame
    k: int | None
    options: dict

    def with_options(self, **options):
        return replace(self, options=self.options | options)

    def run(self):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return recover(self.A, self.y, self.k, jobs=1, **self.options)


def draw_call(rng, needs=(), without=()):
    """Spectra of three out of ten peaks, with all the faults that the drawn options allow for."""
    k = 3 if rng.random() < 0.5 else None
    chances = {"robust": 0.35, "baseline": 0.35, "intercept": 0.2, "free": 0.2, "total": 0.2}
    chances |= {"max_shift": 0.2, "shared": 0.2, "pool": 0.15, "uncertainty": 0.08}
    chances |= {'loss="poisson"': 0.2, "weights": 0.25, "keep": 0.15, "exclude": 0.15}
    asked = {"a given k" if k else "a chosen k"}
    for name in [
        *needs,
        *(name for name in rng.permutation(list(chances)) if rng.random() < chances[name]),
    ]:
        is_forbidden = any({one, other} <= asked | {name} for one, other in FORBIDDEN)
        if not is_forbidden and name not in without:
            asked.add(name)

    m = rng.choice([70, 130])
    count = 80 if "shared" in asked and rng.random() < 0.5 else 3  # 80 are averaged in clusters
    if count > 3:
        asked.discard("uncertainty")  # which would take long
    rows = np.arange(m)
    shift = 1.5 if "max_shift" in asked else 0.0
    centres = np.linspace(0.1, 0.9, 10) * m + rng.uniform(-1, 1, 10)

    def peaks(at):
        return np.exp(-0.5 * ((at[:, None] - centres) / (m / 30)) ** 2) + 0.01

    used = rng.choice(10, 3, replace=False)
    X = np.zeros((10, count))
    X[used] = rng.dirichlet([8, 8, 8], count).T
    Y = peaks(rows - shift) @ X
    if 'loss="poisson"' in asked:
        Y = rng.poisson(2000 * Y + 5 * ("intercept" in asked)).astype(float)
    else:
        Y += 0.004 * rng.standard_normal(Y.shape)
    if "robust" in asked:
        Y[rng.integers(m, size=count), range(count)] += np.round(Y.max() * rng.choice([1, 50]))

    axis = 400 + 2.0 * rows
    if "max_shift" not in asked and rng.random() < 0.5:
        axis = np.round(1e5 / axis, 6)  # uneven, and falling
    names = [f"c{j}" for j in range(10)]
    A = pd.DataFrame(peaks(rows), axis, names)
    if "free" in asked:
        A = A.assign(slope=rows / m, wave=np.cos(rows / 3))
    values = {"baseline": int(rng.integers(3)), "free": FREE, "total": 1.0, "max_shift": 3}
    values |= {"weights": pd.Series(rng.uniform(0.5, 2, m), axis), "keep": [names[used[0]]]}
    values |= {"exclude": [names[np.delete(np.arange(10), used)[0]]]}
    options = {name: values.get(name, True) for name in asked & chances.keys()}
    if options.pop('loss="poisson"', False):
        options["loss"] = "poisson"
    return Call(A, pd.DataFrame(Y, axis, [f"s{i}" for i in range(count)]), k, options)


def assert_same(one, other, fields=("k", "shift", "residual_norm", "diagnostics"), digits=5):
    """Of two results. x is compared by its labels."""
    mine, theirs = one.to_pandas().align(other.to_pandas(), fill_value=0.0)
    np.testing.assert_allclose(mine, theirs, atol=10.0**-digits * mine.abs().max(axis=None))
    if one.probability is not None:  # the chains may part ways over rounding
        chances = (pd.DataFrame(each.probability, each.to_pandas().index) for each in (one, other))
        np.testing.assert_allclose(*next(chances).align(next(chances), fill_value=0.0), atol=0.15)
    for name in fields:
        if name == "diagnostics":
            assert one.diagnostics == other.diagnostics
        else:
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=10.0**-digits)


def an_absent_row_is_a_missing_one_is_one_without_weight(rng):
    call = draw_call(rng)
    start = rng.integers(5, len(call.y) - 20)
    is_kept = np.ones(len(call.y), bool)
    is_kept[start : start + rng.integers(1, 12)] = False
    is_kept[rng.integers(len(call.y), size=2)] = False

    absent = replace(call, y=call.y[is_kept]).run()
    gaps = call.y.where(np.broadcast_to(is_kept[:, None], call.y.shape))
    missing = replace(call, y=gaps).with_options(skip_missing=True).run()
    weights = call.options.get("weights", 1.0) * pd.Series(is_kept * 1.0, call.y.index)
    unweighted = replace(call, y=gaps.fillna(1e6)).with_options(weights=weights).run()
    for other in (missing, unweighted):
        assert_same(absent, other)
        if "baseline" in call.options:
            np.testing.assert_allclose(absent.baseline, other.baseline[is_kept], atol=1e-5)


def neither_a_gap_nor_the_order_moves_a_row_under_interpolation(rng):
    """Two exceptions. Rows at the ends of y's axis leave no trace, so only inner ones go. And
    rows that are absent all along a stretch are a coarser axis, so these make one gap.
    """
    call = draw_call(rng, needs=["max_shift"], without=["weights"])
    call = replace(call, y=call.y.set_axis(call.y.index + 0.5)).with_options(match="interpolate")
    is_kept = ~np.isin(np.arange(len(call.y)), rng.integers(5, 50) + np.arange(6))
    gaps = call.y.where(np.broadcast_to(is_kept[:, None], call.y.shape))
    missing = replace(call, y=gaps).with_options(skip_missing=True).run()
    assert_same(replace(call, y=call.y[is_kept]).run(), missing)
    assert_same(replace(call, y=call.y[is_kept].sample(frac=1, random_state=0)).run(), missing)


def the_order_of_labelled_rows_is_only_that_of_the_answer(rng):
    """An exception: neighbours among A's rows decide a shift and a correlation, so A stays."""
    call = draw_call(rng)
    order = rng.permutation(len(call.y))
    plain = call.run()
    shuffled = replace(call, y=call.y.iloc[order]).run()
    assert_same(plain, shuffled)
    if "baseline" in call.options:
        np.testing.assert_allclose(shuffled.baseline, plain.baseline[order], atol=1e-6)
    if not {"max_shift", "robust"} & call.options.keys():
        assert_same(plain, replace(call, A=call.A.iloc[order]).run(), fields=["k"])


def what_a_free_term_can_fit_changes_nothing_else(rng):
    """Two exceptions: counts, whose background adds noise, and the digits that the sum loses."""
    term = rng.choice(["intercept", "baseline", "free"])
    call = draw_call(rng, needs=[term, *["shared"] * rng.integers(2)], without=['loss="poisson"'])
    gaps = call.y.mask(rng.random(call.y.shape) < rng.choice([0, 0.05]))
    call = replace(call, y=gaps).with_options(skip_missing=True)
    if term == "free":
        terms = call.A[FREE].to_numpy()
    else:
        axis = call.A.index.to_numpy()
        degree = call.options["baseline"] if term == "baseline" else 0
        terms = np.vander((axis - axis.mean()) / np.ptp(axis), degree + 1)
    added = (
        terms @ rng.standard_normal((terms.shape[1], call.y.shape[1])) * 10.0 ** rng.integers(-1, 6)
    )

    plain = call.run()
    raised = replace(call, y=call.y + added).run()
    if "free" in call.options:
        raised.x[-2:] = plain.x[-2:]
    assert_same(plain, raised, digits=4)


def an_excluded_column_is_a_deleted_one(rng):
    call = draw_call(rng, without=["exclude"])
    column = rng.choice(
        [name for name in call.A.columns[:10] if [name] != call.options.get("keep")]
    )
    deleted = replace(call, A=call.A.drop(columns=column)).run()
    assert_same(call.with_options(exclude=[column]).run(), deleted)


def one_signal_shares_with_itself(rng):
    call = draw_call(rng, needs=["shared"])
    call = replace(call, y=call.y[["s1"]])
    assert_same(call.run(), call.with_options(shared=False).run())


def signals_that_use_the_same_columns_anyway_share_them(rng):
    """Two exceptions. Alone, a signal may take a further column that fits its noise, and then the
    rule does not apply. And reweighting stops near its end, so that a robust fit has few digits.
    """
    call = draw_call(rng, needs=["shared"])
    alone = call.with_options(shared=False).run()
    if len({tuple(support) for support in alone.support}) == 1:
        digits = 2 if "robust" in call.options else 5
        assert_same(call.run(), alone, fields=["k"], digits=digits)


def files_are_dataframes(rng):
    from tests.commands import call_here

    call = draw_call(rng)
    call = replace(call, y=call.y.drop(call.y.index[20:24]).sample(frac=1, random_state=0))
    with tempfile.TemporaryDirectory() as folder:
        line = [
            "recover",
            "A.csv",
            "y.csv",
            "--json",
            "--fit",
            "fit.csv",
            "--k",
            str(call.k or "auto"),
        ]
        call.A.rename_axis("nm").to_csv(Path(folder, "A.csv"))
        call.y.rename_axis("nm").to_csv(Path(folder, "y.csv"))
        for name, value in call.options.items():
            line.append(f"--{name.replace('_', '-')}")
            if name == "weights":
                value.rename_axis("nm").rename("weight").to_csv(Path(folder, "w.csv"))
                line.append("w.csv")
            elif value is not True:
                line.append(",".join(value) if isinstance(value, list) else str(value))
        status, out, err = call_here(line, folder)
        assert status == 0, err
        curves = pd.read_csv(Path(folder, "fit.csv"), index_col=0)

    result = call.run()
    for i, (signal, record) in enumerate(zip(call.y, json.loads(out), strict=True)):
        assert record["support"] == result.support[i].tolist()
        np.testing.assert_allclose(record["values"], result.x[result.support[i], i], rtol=1e-6)
        assert (record["k"], record["shift"]) == (result.k[i], result.shift[i])
        if "baseline" in call.options:
            np.testing.assert_allclose(record["baseline"], result.baseline[:, i], atol=1e-8)
        np.testing.assert_allclose(curves.index, call.y.index)
        weights = call.options.get("weights", pd.Series(1.0, call.A.index))[call.y.index]
        squares = weights.to_numpy() * curves[f"{signal} residual"] ** 2
        np.testing.assert_allclose(np.sqrt(squares.sum()), result.residual_norm[i], rtol=1e-6)


RULES = [
    an_absent_row_is_a_missing_one_is_one_without_weight,
    neither_a_gap_nor_the_order_moves_a_row_under_interpolation,
    the_order_of_labelled_rows_is_only_that_of_the_answer,
    what_a_free_term_can_fit_changes_nothing_else,
    an_excluded_column_is_a_deleted_one,
    one_signal_shares_with_itself,
    signals_that_use_the_same_columns_anyway_share_them,
    files_are_dataframes,
]


def failures(rule, seeds):
    """Print each seed with which a rule fails, and count them."""
    count = 0
    for seed in seeds:
        try:
            rule(np.random.default_rng([seed, RULES.index(rule)]))
        except Exception as error:
            count += 1
            frames = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in frames if frame.filename == __file__][-1]
            print(
                f"{rule.__name__}, seed {seed}: {type(error).__name__} in {place.line}", flush=True
            )
    return count


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:]))
    failed = sum(failures(rule, seeds) for rule in RULES)
    print(f"{len(RULES) * len(seeds) - failed} passed, {failed} failed")
    sys.exit(failed > 0)
