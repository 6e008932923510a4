"""How a user's solver is called: the order of its arguments, its results, and its compiling."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from ndrt_cli import recover, sweep
from ndrt_cli.experiments.execution.compiling import CompilingWatch, ProblemKind
from tests.commands import write_files

A = np.eye(3)
Y = np.array([1.0, 0, 0])
GRID = {"m": 8, "n": 6, "k": [1, 2], "trials": 2}


@pytest.mark.parametrize(
    "solver", [lambda y, Phi, K: y, lambda A, y, tol, k=3: y, lambda k, A, y: y]
)
def test_arguments_that_have_changed_places_are_refused(solver):
    with pytest.raises(ValueError, match=r"called with \(A, y, k\), in that order"):
        recover(A, Y, 1, algorithm=solver)


@pytest.mark.parametrize("solver", [lambda A, y, steps, k=3: y, lambda A, y, tol: y])
def test_one_doubtful_name_gets_a_warning(solver):
    with pytest.warns(UserWarning, match="unless this is what you mean"):
        assert recover(A, Y, 1, algorithm=solver).x[0] == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "solver",
    [
        lambda X, b, K: b,
        lambda K, y, s, b=1: y,
        partial(lambda A, y, s, k: y, k=2),
        lambda *a: a[1],
    ],
)
def test_other_names_pass(solver):
    assert recover(A, Y, 1, algorithm=solver).x[0] == 1


@pytest.mark.parametrize(
    ("answer", "iterations"),
    [((Y, 7), 7), ((list(Y), np.int32(7), {}), 7), ((Y, 0.5), 0), ((Y, True), 0), ((1, 0, 0), 0)],
)
def test_a_whole_second_result_counts_the_iterations(answer, iterations):
    result = recover(A, Y, 1, algorithm=lambda A, y, k: answer)
    assert result.x.tolist() == [1, 0, 0]
    assert result.iterations == iterations


@pytest.mark.slow
def test_a_solver_without_iterates_is_left_off_the_convergence_figure(here):
    write_files(
        {"mine.py": "import numpy\nsolve = lambda A, y, k: (numpy.linalg.lstsq(A, y)[0], 7)"}
    )
    config = GRID | {"trace": True, "algorithm": ["nnomp", "mine.py:solve"]}
    figure = sweep(config, "run").figure("convergence")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["NNOMP"]
    assert "lack of iterates: mine.py:solve" in " ".join(figure.get_suptitle().split())


def simulated(compiled_for, seconds=0.01, compiling=0.05):
    """The times that a solver is charged on a grid, and how often it is called."""
    watch = CompilingWatch()
    compiled = set()
    charged = []
    calls = 0
    for kind in [ProblemKind(m, k) for m in range(4) for k in range(10)]:
        first = seconds if compiled_for(kind) in compiled else seconds + compiling
        compiled.add(compiled_for(kind))
        is_repeated = watch.suspects(kind, first)
        watch.record(kind, *([seconds, first] if is_repeated else [first]))
        charged.append(seconds if is_repeated else first)
        calls += 2 if is_repeated else 1
    return charged, calls


@pytest.mark.parametrize(
    ("compiled_for", "most_calls"),
    [
        (lambda kind: None, 44),
        (lambda kind: kind.k, 52),
        (lambda kind: kind.matrix, 46),
        (lambda kind: kind.k.bit_length(), 52),
        (lambda kind: kind, 80),
    ],
    ids=["once", "each k", "each shape", "each power of two", "each pair"],
)
def test_compiling_is_never_charged_and_few_other_solves_are_repeated(compiled_for, most_calls):
    charged, calls = simulated(compiled_for)
    assert charged == [0.01] * 40
    assert calls <= most_calls


@pytest.mark.slow
def test_a_solver_that_compiles_for_each_k_keeps_within_its_timeout(here):
    source = """
import time
import numpy as np
compiled = set()

def solve(A, y, k):
    began = time.process_time()
    while k not in compiled and time.process_time() < began + 0.6:
        pass
    compiled.add(k)
    return np.linalg.lstsq(A, y)[0]
"""
    Path("mine.py").write_text(source)
    config = GRID | {"k": [2, 3], "algorithm": [{"name": "mine.py:solve", "timeout": 0.4}]}
    assert sweep(config, "run").trials.success.tolist() == [1] * 4


@pytest.mark.slow
def test_a_solver_that_caches_by_its_input_is_timed_on_another(here):
    source = (
        "def solve(A, y, k):\n    print(hash(A.tobytes()), file=open('seen', 'a'))\n    return A[0]"
    )
    Path("mine.py").write_text(source)
    with pytest.warns(UserWarning, match="too dense"):
        sweep(GRID | {"k": 1, "algorithm": ["mine.py:solve"]}, "run", trials=1)
    first, second = Path("seen").read_text().split()
    assert first != second
