import pytest

from tests.logged_calls import CallLog


@pytest.fixture
def log(tmp_path):
    return CallLog(tmp_path)
