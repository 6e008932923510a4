"""Sweep configs and the instances that they stand for."""

import tomllib

import numpy as np
import pytest

from ndrt_cli.experiments.config.changes import conflicts
from ndrt_cli.experiments.config.families import MATRICES, SIGNALS
from ndrt_cli.experiments.config.instances import draw
from ndrt_cli.experiments.config.loading import load_config, shipped
from ndrt_cli.experiments.config.resolving import resolve
from ndrt_cli.experiments.config.settings import Config
from tests.commands import SMALL_SWEEP

SETTINGS = tomllib.loads(SMALL_SWEEP)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trails": 3}, "did you mean 'trials'"),
        ({"m": 0}, "m = 0"),
        ({"m": "30"}, "integer"),
        ({"noise": float("nan")}, "noise"),
        ({"support": "any"}, "with-replacement"),
        ({"k": []}, "k = "),
        ({"k_over_m": 0.5}, "not both"),
        ({"noise": 1, "snr_db": 20}, "not both"),
        ({"matrix": "gausian"}, "did you mean 'gaussian'"),
        ({"matrix": {"name": "correlated", "rho": 1}}, "rho must be"),
        ({"matrix": "dct", "m": 81}, "only n = 80 rows"),
        ({"matrix": {"file": "nothing.csv"}}, "No such file"),
        ({"signal": "unifrom"}, "did you mean 'uniform'"),
        ({"m": {"start": 1, "stop": 10**5}, "n": {"start": 30, "stop": 10**5}}, "needs about"),
        ({"algorithm": [{"name": "nothing.py:solve"}]}, "there is no file"),
        ({"algorithm": [{"name": "rht", "step": []}]}, "empty list"),
        ({"algorithm": [{"name": "rht", "timeout": 0}]}, "timeout"),
        ({"k": [81]}, "more than n"),
        ({"k": {"start": 1, "stpo": 5}}, "did you mean 'stop'"),
        ({"k": {"start": 1, "stop": 5, "step": 0}}, "k.step"),
        ({"k": {"start": 1, "stop": 10**15}}, "needs about"),
        ({"trials": 10**12}, "needs about 6 PB"),
        *(({"name": name}, "plain folder") for name in ("../up", "/abs", "..", "a\\b", "C:", "")),
        ({"algorithm": "ndrt"}, r"\[\[algorithm\]\]"),
        ({"algorithm": [{"name": "ndrt", "lable": "a"}]}, "did you mean 'label'"),
        ({"algorithm": [{"name": "rht", "eps": 1}]}, "no option 'eps'"),
        ({"algorithm": [{"name": "rht", "label": "a\nb"}]}, "control character"),
        ({"algorithm": [{"name": "rht"}, {"name": "RHT"}]}, "its own `label`"),
    ],
)
def test_a_bad_config_is_explained(change, message):
    with pytest.raises(ValueError, match=message):
        resolve(SETTINGS | change)


def test_defaults_are_the_papers():
    config, _ = load_config(shipped("configs") / "noiseless.toml")
    assert config.k == list(range(5, 401, 5)) and config.solves == 24_000
    assert (config.noise, config.success_tolerance, config.support) == ([0], 1e-4, "exact")
    assert config.algorithm[4].options == {"step": 2, "eps": 0.1, "tol": 1e-10, "normalize": False}


@pytest.mark.parametrize("path", sorted(shipped("configs").glob("*.toml")), ids=lambda p: p.stem)
def test_shipped_configs_survive_being_stored(path):
    config, _ = load_config(path)
    assert config.name == path.stem and Config.model_validate(config.as_stored()) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(tmp_path, encoding):
    text = SMALL_SWEEP.replace("\n", "\r\n").replace("ndrtp", "NDRTP")
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    assert load_config(tmp_path / "c.toml")[0] == resolve(SETTINGS)


def test_differences_are_named():
    change = {"seed": 2, "trials": 9, "k": [3, 4], "algorithm": [{"name": "ndrtp", "step": 3}]}
    assert sorted(conflicts(resolve(SETTINGS), resolve(SETTINGS | change))) == [
        "algorithm has 'nnomp' only there (--rerun nnomp drops that solver's trials)",
        "k has 12, 25 only there",
        "seed is 1 there and 2 here",
        "step of ndrtp is the default there and 3.0 here "
        "(--rerun ndrtp replaces that solver's trials)",
    ]


def test_lists_and_ranges_span_a_grid():
    grid = {"m": [40, 20], "k_over_m": {"start": 0.1, "stop": 0.3, "step": 0.1}, "snr_db": [20, 40]}
    algorithms = [{"name": "ndrtp", "step": [5, 8]}, {"name": "rht", "label": "a", "step": [1]}]
    config = resolve({"name": "g", "n": 80, "algorithm": algorithms} | grid)
    assert config.k_over_m == [0.1, 0.2, 0.3] and config.solves == 2 * 3 * 2 * 50 * 3
    assert [point.k for point in config.points() if point.snr_db == 20] == [2, 4, 6, 4, 8, 12]
    assert [c.label for c in config.algorithm] == ["ndrtp step=5", "ndrtp step=8", "a step=1"]


@pytest.mark.parametrize("name", MATRICES)
def test_a_family_has_columns_of_about_unit_norm(name):
    A = draw(200, 300, 5, 1, 0, matrix=MATRICES[name]).A
    assert A.shape == (200, 300) and np.abs(np.linalg.norm(A, axis=0) - 1).max() < 0.2


def test_the_families_are_what_they_say():
    cosines, alike = (draw(300, 400, 5, 1, 0, matrix=MATRICES[n]).A for n in ("dct", "correlated"))
    np.testing.assert_allclose(cosines @ cosines.T, np.eye(300) * 4 / 3, atol=1e-12)
    assert (alike.T @ alike).diagonal(2).mean() == pytest.approx(0.81, abs=0.02)
    for signal in SIGNALS:
        A, y, x = draw(20, 50, 7, 1, 0, signal=signal, snr_db=30)
        assert (x > 0).sum() == 7
        assert np.linalg.norm(A @ x) / np.linalg.norm(y - A @ x) == pytest.approx(10**1.5)


def test_instances_follow_the_protocol():
    clean, noisy = (draw(200, 500, 150, seed=1, trial=0, noise=noise) for noise in (0, 1e-4))
    assert np.array_equal(clean.A, noisy.A) and np.array_equal(clean.x, noisy.x)
    assert np.linalg.norm(noisy.y - clean.A @ clean.x) == pytest.approx(1e-4)
    assert clean.A.var() == pytest.approx(1 / 200, rel=0.02)
    assert (clean.x > 0).sum() == 150 == np.count_nonzero(clean.x)
    assert np.count_nonzero(draw(200, 500, 150, 1, 0, support="with-replacement").x) < 145
    assert not np.array_equal(clean.A, draw(200, 500, 150, seed=1, trial=1).A)


def test_deep_nesting_is_refused_by_name(shell):
    shell.write("deep.toml", "m = " + "[" * 5000 + "]" * 5000)
    assert "nested too deeply" in shell.refusal("sweep --config deep.toml")
