"""A call leaves the host's process as it found it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ndrt_cli import recover
from ndrt_cli.common import limits
from ndrt_cli.common.runtime import one_blas_thread
from tests.problems import gaussian

FREED_MEMORY = """
import numpy as np, psutil
from ndrt_cli import recover
recover(np.eye(3), np.ones(3), 2, algorithm="ndrtp")
before = psutil.Process().memory_info().rss
arrays = [np.ones(10**6) for _ in range(20)]
del arrays[:-1]
print(psutil.Process().memory_info().rss - before)
"""


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_calls_restore_the_threads_of_blas():
    A, y, _ = gaussian()
    with threadpool_limits(2, "blas"):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: recover(A, y, 5, algorithm="ndrt"), range(40)))
        assert blas_threads() == {2}


@pytest.mark.skipif(sys.platform != "linux", reason="it is glibc that would keep them")
def test_freed_arrays_go_back_to_the_system():
    assert int(subprocess.check_output([sys.executable, "-c", FREED_MEMORY])) < 80e6


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b/c", "a/b/memory.max"), ("4:cpu,memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_the_limit_of_a_nested_cgroup_counts(tmp_path, monkeypatch, line, file):
    (tmp_path / "cgroup").write_text(f"{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456789\n")
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    assert limits.memory_limit() == 123456789
