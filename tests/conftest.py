import pytest
from hypothesis import settings

from tests.commands import Shell

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.problems")


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    shell.close()
