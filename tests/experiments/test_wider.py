"""What other papers need: seeds, signed signals, metrics, operators, shards and Python."""

import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ndrt_cli
from ndrt_cli.experiments.config.resolving import resolve
from ndrt_cli.experiments.execution import cluster
from ndrt_cli.experiments.storage.provenance import describe_machine, differences_in_timing
from ndrt_cli.runtime import clocks
from ndrt_cli.user_code.python.live import LiveFunction
from tests.commands import outcomes, rows_of, typed, without_workers

GRID = "m = 30\nn = 60\nk = [2, 4]\ntrials = 2\n"
SWEEP = "sweep --config s.toml --out run"
OWN = """
import os, random, time
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

calls = []

def guess(A, y, k, rng):
    print("λ")
    if not calls:
        began = time.process_time()
        while time.process_time() < began + 0.7:  # as a compiler would
            pass
    calls.append(k)
    return np.eye(A.shape[1])[0] * (rng.random() + np.random.rand() + random.random())

def omp(A, y, k):
    A, chosen, r = A @ np.eye(A.shape[1]), [], y
    for _ in range(k):
        chosen.append(np.abs(A.T @ r).argmax())
        w = np.linalg.lstsq(A[:, chosen], y)[0]
        r = y - A[:, chosen] @ w
    x = np.zeros(A.shape[1])
    x[chosen] = w
    return x

class Dense(LinearOperator):
    def __init__(self, A):
        super().__init__(float, A.shape)
        self.A = A
    def _matvec(self, x): return self.A @ x
    def _rmatvec(self, r): return self.A.T @ r

plain = lambda rng, m, n: rng.standard_normal((m, n))
operator = lambda rng, m, n: Dense(plain(rng, m, n))
compressed = lambda rng, m, n: sparse.csr_array(plain(rng, m, n))
imaginary = lambda rng, m, n: 1j * plain(rng, m, n)
negative = lambda rng, n, k: -np.eye(n)[0]
negatives = lambda found, true: (true < 0).sum()
broken = lambda found, true: {}["boom"]
"""


@pytest.fixture
def run(shell):
    shell.write("own.py", OWN)
    return shell.folder / "run"


@pytest.mark.slow
def test_a_solver_is_seeded_and_not_charged_for_its_first_call(shell, run, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    shell.write("s.toml", GRID + "algorithm = [{name = 'own.py:guess', timeout = 0.3}]")
    assert "lambda" in shell.run(SWEEP)[1]
    rows = rows_of(run / "trials.csv")
    assert max(float(row["cpu_seconds"]) for row in rows) < 0.3  # a timeout would be charged 0.3
    assert len({row["relative_error"] for row in rows}) == 4
    shell.run("sweep --config s.toml --out part --shard 2/2")
    assert all(row in outcomes(run) for row in outcomes(shell.folder / "part"))


def test_a_solver_that_a_worker_cannot_import_ends_the_sweep(shell):
    shell.write("s.py", "import os\nos.mkdir('seen')\nsolve = lambda A, y, k: A[0]")
    shell.write("s.toml", GRID + "algorithm = ['s.py:solve']")
    _, err = shell.run(SWEEP, code=1)
    assert "cannot load the solver: s.py:solve fails on import" in err and "resume" not in err


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("signal = 'own.py:negative'", "signed = true allows that"),
        ("matrix = 'own.py:imaginary'", "must be real"),
        ("metrics = ['own.py:broken']", "KeyError: 'boom'"),
        ("metrics = ['psnr']", "must name a function"),
        ("metrics = ['own.py:success']", "rename the metric"),
    ],
)
def test_what_cannot_work_is_refused_before_a_folder_is_made(shell, run, setting, message):
    shell.write("s.toml", f"{GRID}{setting}\nalgorithm = ['ndrtp']")
    assert message in shell.refusal(SWEEP) and not run.exists()


@pytest.mark.slow
def test_signed_nnomp_is_omp_on_every_form_of_matrix(shell, run):
    shell.write(
        "s.toml",
        "m = 30\nn = 60\nk = [3, 14]\ntrials = 3\nsigned = true\ntrace = true\nsnr_db = 200\n"
        "matrix = ['own.py:plain', 'own.py:operator', 'own.py:compressed']\n"
        "metrics = ['own.py:negatives']\nalgorithm = ['nnomp', 'own.py:omp']",
    )
    assert "negative" not in shell.run(SWEEP)[1]
    stored = ndrt_cli.load_run(run)
    wins = stored.trials.pivot(index=["k", "trial"], columns=["matrix", "algorithm"]).success
    assert wins.nunique(axis=1).max() == 1 and 0 < wins.mean(axis=None) < 1
    assert stored.trials.oracle_error.max() < 1e-8 and stored.trials.negatives.max() > 3
    assert {"mean_negatives", "median_negatives"} < set(stored.summary)
    assert "twice the columns" in " ".join(stored.figure("cpu_time").get_suptitle().split())
    assert stored.figure("negatives").axes[0].get_ylabel().startswith("Median negatives")


def test_a_metric_is_added_to_a_run_and_never_mixed_with_its_edit(shell, run):
    shell.write("s.toml", GRID + "algorithm = ['ndrtp']")
    shell.run(SWEEP)
    shell.write("s.toml", GRID + "metrics = ['own.py:negatives']\nalgorithm = ['ndrtp']")
    assert "4 solves, 4 new" in shell.run(SWEEP)[0] and "0 new" in shell.run(SWEEP)[0]
    shell.write("own.py", OWN + "negatives = lambda found, true: 7")
    assert "--rerun negatives" in shell.refusal(SWEEP)
    shell.run(f"{SWEEP} --rerun negatives")
    assert {row["negatives"] for row in rows_of(run / "trials.csv")} == {"7.0"}


def test_an_option_may_be_a_range():
    steps = {"start": 0.1, "stop": 0.3, "step": 0.1}
    entry = {"name": "rht", "step": steps, "max_iter": {"start": 1, "stop": 2}}
    config = resolve({"name": "r", "m": 9, "n": 9, "k": 1, "algorithm": [entry]})
    assert [each.label for each in config.algorithm][-2:] == [
        "rht step=0.3 max_iter=1",
        "rht step=0.3 max_iter=2",
    ]


NOTEBOOK = """
import numpy as np
SCALE = {}

def helper(A, y):
    return np.maximum(A.T @ y, 0) * SCALE

def solve(A, y, k):
    return helper(A, y) * (np.arange(A.shape[1]) < k)
"""


@pytest.mark.slow
def test_a_sweep_from_python_with_functions_from_a_notebook(tmp_path):
    def config(solve):
        return {
            "m": 20,
            "n": np.int64(40),
            "k": range(2, 5, 2),
            "matrix": lambda rng, m, n: rng.standard_normal((m, n)),
            "metrics": [typed("def largest(found, true): return found.max()", "largest")],
            "algorithm": ["ndrtp", solve],
        }

    run = ndrt_cli.sweep(config(typed(NOTEBOOK.format(1))), tmp_path, trials=2, jobs=1)
    assert set(run.trials.algorithm) == {"ndrtp", "solve"} and isinstance(run.figure(), Figure)
    for name in ("trials", "summary"):
        assert list(getattr(run, name)) == list(pd.read_csv(tmp_path / f"{name}.csv"))
    with pytest.raises(ValueError, match="did you mean 'largest'"):
        run.figure("larges")
    edited = config(typed(NOTEBOOK.format(0)))
    with without_workers():
        with pytest.raises(ValueError, match="source of solve has changed"):
            ndrt_cli.sweep(edited, tmp_path, trials=2)
        again = ndrt_cli.sweep(edited, tmp_path, trials=2, rerun="solve")
    assert set(again.trials.query("algorithm == 'solve'").largest) == {0}


def test_a_functions_hash_follows_what_it_computes():
    def sha256(source, **bound):
        return LiveFunction.of("f", partial(typed(source), **bound)).sha256

    source = NOTEBOOK.format("np.ones(3)")
    assert sha256(source) == sha256(f"# typed again\n\n{source}")
    edits = [
        source.replace(*pair) for pair in (("ones", "zeros"), ("@ y", "@ -y"), ("< k", "<= k"))
    ]
    assert len({*map(sha256, [source, *edits]), sha256(source, k=1)}) == 5


def test_a_published_run_loads_by_name():
    thresholds = ndrt_cli.load_run("convergence").thresholds
    assert list(thresholds.paper_k_50) == [255, 305, 175, 285, 270, 335]


def test_other_systems_as_far_as_they_can_be_simulated(monkeypatch):
    here = describe_machine()
    with monkeypatch.context() as patch:
        patch.setattr(clocks, "sys", type("sys", (), {"platform": "win32"}))
        assert "wall time" in differences_in_timing([here, describe_machine()])[0]
    assert sys.platform == "darwin" or cluster._describe_worker(None)[1] is None
    monkeypatch.setattr(cluster, "sys", type("sys", (), {"platform": "darwin"}))
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    assert "VECLIB_MAXIMUM_THREADS" in cluster._describe_worker(None)[1]
