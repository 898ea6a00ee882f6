from contextlib import ExitStack, closing

import pytest

from rarecast_service.store import Store
from rarecast_service.store.postgres import Postgres
from rarecast_service.store.sqlite import Sqlite


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """A function that gives the test's one database, unopened, each time that it is called."""
    if request.param == "sqlite":
        return lambda: Sqlite(tmp_path / "rarecast.sqlite")
    url = request.getfixturevalue("postgres").new_database()
    return lambda: Postgres(url)


@pytest.fixture
def changed():
    return []


@pytest.fixture
def opened(changed):
    with ExitStack() as stack:
        yield lambda database: stack.enter_context(closing(Store(database, changed.append)))


@pytest.fixture
def store(database, opened):
    return opened(database())


@pytest.fixture
def work(store):
    return store.work(store.lease.take(store.lease.read(), "first"))
