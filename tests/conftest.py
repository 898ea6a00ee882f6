import os
import tempfile
from pathlib import Path

import pytest

import rarecast
from rarecast_workers.formulas.vectorised import VectorisedCall
from tests.exact import digits
from tests.postgres import programs, running_postgres
from tests.servers import A_FEW_SECONDS, serving

_LONGEST = ("test_replicas.py", "test_lifecycle.py", "test_faults.py")


def pytest_collection_modifyitems(items):
    """The service's tests go first, and the longest of them before the rest.

    One process then waits on servers while the other computes, and no long test is left to the end.
    """
    service = Path(__file__).with_name("service")
    items.sort(key=lambda item: (service not in item.path.parents, item.path.name not in _LONGEST))


@pytest.fixture(scope="session", autouse=True)
def temporary_folder(tmp_path_factory):
    """Calls that are rescued go here and not to the system's, from child processes too."""
    folder = tmp_path_factory.mktemp("temporary")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(folder))
        patch.setattr(tempfile, "tempdir", str(folder))
        yield folder


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), "--workers", 2) as started:
        started.wait_until_ready()
        yield started


@pytest.fixture(scope="session")
def postgres():
    if not programs():
        assert not os.environ.get("CI"), "CI must install PostgreSQL"
        pytest.skip("PostgreSQL is not installed; on Debian, `apt-get install postgresql`")
    with running_postgres() as started:
        yield started


@pytest.fixture(scope="session")
def undisturbed():
    return digits(rarecast.estimate(A_FEW_SECONDS))


@pytest.fixture
def client(server):
    with rarecast.Client(server.url) as connected:
        yield connected


@pytest.fixture
def samples_alone_reach_functions(monkeypatch):
    """For a test that counts a function's rows: a process otherwise calls a few again, once."""
    monkeypatch.setattr(VectorisedCall, "_examine", lambda self, batch: None)
