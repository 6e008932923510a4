import signal

import pytest
from filelock import FileLock
from hypothesis import settings

from ndrt_cli import recover
from ndrt_cli.runtime.kernels import always_compile
from tests.commands import Shell

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.problems")


# A job in the background ignores Ctrl-C, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def compiled_search(tmp_path_factory):
    """So that no test of a command meets the compiler's notice.

    One worker compiles. The others wait here, since on a slow machine they would give up on the
    cache's own lock, and compile as well.
    """
    always_compile()
    with FileLock(tmp_path_factory.getbasetemp().parent / "compiling.lock"):
        recover([[1.0, 2.0]], [1.0], 1, loss="poisson", uncertainty=True)


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    shell.close()
