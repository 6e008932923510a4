"""Compiled code is made once and kept, shown on a kernel that compiles in a moment."""

import os
import subprocess
import sys

import pytest

from tests.problems import ROOT

PROGRAM = """
import numpy as np
from ndrt_cli.common.compiled import Entry
from part import value

def _fill(x):
    x[0] = value()

Entry(_fill, "the test")(x := np.zeros(1))
print(x[0])
"""
PART = "from ndrt_cli.common.compiled import kernel\n\n@kernel\ndef value():\n    return {}\n"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "part.py").write_text(PART.format(1.0))
    env = os.environ | {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": str(tmp_path / "home")}
    env.pop("NUMBA_CACHE_DIR", None)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return lambda: subprocess.Popen([sys.executable, tmp_path / "program.py"], env=env, **pipes)


def outcome(process):
    out, err = process.communicate()
    return float(out), "Compiling the test" in err


def test_one_of_several_compiles_and_an_edit_or_damage_does_so_again(start, tmp_path):
    assert sorted(map(outcome, [start(), start()])) == [(1.0, False), (1.0, True)]
    (tmp_path / "part.py").write_text(PART.format(25.0))
    assert outcome(start()) == (25.0, True)
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert outcome(start()) == (25.0, True)


def test_the_cache_moves_home_if_it_cannot_be_beside_the_sources(start, tmp_path):
    (tmp_path / "__pycache__").write_text("no folder can be made here")
    assert [outcome(start()) for _ in range(2)] == [(1.0, True), (1.0, False)]
    assert any((tmp_path / "home").rglob("*.nbc"))
