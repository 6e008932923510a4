"""Data that the model does not describe: diagnostics, robust fits, shifts, groups, complex data."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ndrt_cli import recover
from tests.commands import rows_of

RNG = np.random.default_rng(5)
A = RNG.gamma(0.5, size=(200, 12))
X = np.zeros(12)
X[[1, 4, 9]] = 1, 2, 0.5
NOISE = 0.02 * RNG.standard_normal(200)
SPIKES = np.where(np.arange(200) % 25 == 0, 30.0, 0)


def bells(shift=0.0):
    return np.exp(-(((np.arange(200)[:, None] - shift - np.linspace(25, 175, 12)) / 3) ** 2))


@pytest.mark.parametrize(
    ("y", "options", "findings"),
    [
        (A @ X, {}, ()),
        (A @ X + NOISE, {}, ()),
        (A @ X + NOISE + SPIKES / 30, {}, ("outliers",)),
        (A @ X + NOISE + 0.1 * np.sin(np.arange(200) / 9), {}, ("correlated",)),
        (RNG.poisson(100 * A @ X), {"loss": "poisson"}, ()),
        (
            RNG.poisson(100 * A @ X * RNG.gamma(9, 1 / 9, 200)),
            {"loss": "poisson"},
            ("overdispersed",),
        ),
    ],
)
def test_what_the_residual_shows(y, options, findings):
    assert recover(A, y, 3, **options).diagnostics == findings


def test_a_total_in_other_units_warns():
    with pytest.warns(UserWarning, match="proportions"):
        assert "worse-than-zero" in recover(A, 1e-3 * A @ X, 3, total=1).diagnostics


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_parallel_column_makes_a_fit_ambiguous_unless_it_is_excluded(form):
    repeated = form(np.column_stack([A, 3 * A[:, 4]]))
    assert recover(repeated, A @ X, 3).diagnostics == ("ambiguous",)
    assert recover(repeated, A @ X, 3, exclude=[12]).diagnostics == ()


@pytest.mark.parametrize("m", [10, 100, 2000])
@pytest.mark.parametrize("loss", ["squares", "poisson"])
def test_false_alarms_are_rare(m, loss):
    rng = np.random.default_rng(m)
    B = rng.gamma(0.5, size=(m, 6))
    means = B[:, :2] @ rng.uniform(20, 50, (2, 300))
    Y = rng.poisson(means) if loss == "poisson" else rng.normal(means)
    assert np.mean([bool(found) for found in recover(B, Y, 2, loss=loss).diagnostics]) < 0.05


@pytest.mark.parametrize("k", [3, None])
def test_robust_sees_past_outliers_and_leaves_plain_noise_alone(k):
    Y = np.column_stack([A @ X + NOISE + SPIKES, A @ X + NOISE])
    plain, robust = recover(A, Y, k), recover(A, Y, k, robust=True)
    assert np.abs(plain.x[:, 0] - X).max() > 0.2 > 0.02 > np.abs(robust.x[:, 0] - X).max()
    assert not robust.optimal[0]
    np.testing.assert_allclose(robust.x[:, 1], plain.x[:, 1])


def test_robust_counts_do_not_pay_for_overdispersion_with_columns():
    rng = np.random.default_rng(1)
    Y = rng.poisson((1000 * A @ X)[:, None] * rng.gamma(50, 1 / 50, (200, 10)))
    plain, robust = (recover(A, Y, loss="poisson", robust=flag) for flag in (False, True))
    assert robust.k.mean() < 4 < plain.k.mean()


def test_robust_intervals_widen_with_the_dispersion():
    rng = np.random.default_rng(1)
    y = rng.poisson(1000 * A @ X * rng.gamma(50, 1 / 50, 200))
    plain, robust = (
        recover(A, y, 3, loss="poisson", uncertainty=True, robust=flag) for flag in (False, True)
    )
    assert (robust.high - robust.low)[4] > 2 * (plain.high - plain.low)[4]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_each_signal_gets_its_shift(form):
    shifts = [-4.3, 0, 2.5]
    r = recover(form(bells()), np.column_stack([bells(s) @ X for s in shifts]), 3, max_shift=6)
    np.testing.assert_allclose(r.shift, shifts, atol=0.03)
    np.testing.assert_allclose(r.x.T, [X] * 3, atol=0.01)


def test_a_shift_at_its_limit_is_named():
    with pytest.warns(UserWarning, match="max_shift"):
        assert recover(bells(), bells(4) @ X, 3, max_shift=2).shift == 2


def test_groups_change_the_report_and_not_the_fit():
    names = [f"c{j}" for j in range(12)]
    groups = {name: "early" if j < 6 else "late" for j, name in enumerate(names)}
    r = recover(pd.DataFrame(A, columns=names), A @ X, 3, groups=groups)
    np.testing.assert_allclose(r.x, X, atol=1e-9)
    assert dict(zip(r.groups.names, r.groups.x, strict=True)) == pytest.approx(
        {"early": 3, "late": 0.5}
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("algorithm", ["auto", "ndrtp", "nnomp"])
def test_complex_data_has_a_real_x(form, algorithm):
    B = np.exp(2j * np.pi * np.random.default_rng(0).random((20, 12)))
    r = recover(form(B), B @ X, 3, algorithm=algorithm)
    assert r.x.dtype == np.float64
    np.testing.assert_allclose(r.x, X, atol=1e-8)


def test_a_sparse_y_gives_the_same_x():
    Y = np.outer(A @ X + NOISE, [1, 0, 2])
    r = recover(A, sparse.csc_array(Y), 3, sparse_x=True)
    np.testing.assert_allclose(r.x.toarray(), recover(A, Y, 3).x)


def test_the_command_names_findings_and_writes_the_fit_and_the_groups(shell):
    rows = pd.Index([f"g{i}" for i in range(200)], name="gene")
    pd.DataFrame(A, rows, [f"c{j}" for j in range(12)]).to_csv(shell.folder / "A.csv")
    pd.DataFrame({"s": A @ X + NOISE + SPIKES}, rows).to_csv(shell.folder / "y.csv")
    shell.write("groups.csv", "".join(f"c{j},{'early' if j < 6 else 'late'}\n" for j in range(12)))

    out, _ = shell.run("recover A.csv y.csv --k 3")
    assert "outliers" in out and "--robust" in out and "(proved)\n" not in out

    line = "recover A.csv y.csv --k 3 --robust --groups groups.csv --out x.csv --fit fit.csv --json"
    assert "outliers" in json.loads(shell.run(line)[0])["diagnostics"]
    x = pd.read_csv(shell.folder / "x.csv", index_col=0).iloc[:, 0]
    assert x.to_dict() == pytest.approx({"early": 3, "late": 0.5}, abs=0.03)
    label, y, fitted, residual = rows_of(shell.folder / "fit.csv")[25].values()
    assert label == "g25" and float(y) - float(fitted) == pytest.approx(float(residual))
    assert float(residual) == pytest.approx(30, abs=0.2)
