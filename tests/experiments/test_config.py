"""Sweep configs and the instances that they stand for."""

import tomllib

import numpy as np
import pytest

from ndrt_cli.experiments.config import differences, resolve
from ndrt_cli.experiments.config_files import load_config, shipped_configs
from ndrt_cli.experiments.instances import draw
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
    config = load_config(shipped_configs() / "noiseless.toml")
    assert config.k == list(range(5, 401, 5)) and config.solves == 24_000
    assert (config.noise, config.success_tolerance, config.support) == (0, 1e-4, "exact")
    assert config.algorithm[4].options == {"step": 2, "eps": 0.1, "tol": 1e-10, "normalize": False}


@pytest.mark.parametrize("path", sorted(shipped_configs().glob("*.toml")), ids=lambda p: p.stem)
def test_shipped_configs_survive_being_stored(path):
    config = load_config(path)
    assert config.name == path.stem and resolve(config.model_dump()) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(tmp_path, encoding):
    text = SMALL_SWEEP.replace("\n", "\r\n").replace("ndrtp", "NDRTP")
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    assert load_config(tmp_path / "c.toml") == resolve(SETTINGS)


def test_differences_are_named():
    change = {"seed": 2, "trials": 9, "k": [3, 4], "algorithm": [{"name": "ndrtp", "step": 3}]}
    assert sorted(differences(resolve(SETTINGS), resolve(SETTINGS | change))) == [
        "algorithm has 'nnomp' only there",
        "k has 12, 25 only there",
        "k has 4 only here",
        "seed is 1 there and 2 here",
        "step of ndrtp is the default there and 3.0 here",
    ]


def test_instances_follow_the_protocol():
    clean, noisy = (draw(200, 500, 150, seed=1, trial=0, noise=noise) for noise in (0, 1e-4))
    assert np.array_equal(clean.A, noisy.A) and np.array_equal(clean.x, noisy.x)
    assert np.linalg.norm(noisy.y - clean.A @ clean.x) == pytest.approx(1e-4)
    assert clean.A.var() == pytest.approx(1 / 200, rel=0.02)
    assert (clean.x > 0).sum() == 150 == np.count_nonzero(clean.x)
    assert np.count_nonzero(draw(200, 500, 150, 1, 0, support="with-replacement").x) < 145
    assert not np.array_equal(clean.A, draw(200, 500, 150, seed=1, trial=1).A)
