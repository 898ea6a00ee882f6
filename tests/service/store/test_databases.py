"""What is each database's own: older formats, backups, room on disk, and frozen replicas."""

import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sql

from rarecast import JobRecord, RarecastError
from rarecast_service.store import StoreError, tables
from rarecast_service.store.backup import back_up, restore
from rarecast_service.store.jobs import KeyedRequest, NewJob
from rarecast_service.store.lease import require_term
from rarecast_service.store.postgres import Postgres
from rarecast_service.store.sqlite import Sqlite
from rarecast_spec.simulators import Reply

FORMATS = range(1, tables.FORMAT + 1)
LARGE = json.dumps({"unused": [0.5] * 200_000})


def saved_store(version, path):
    with closing(sqlite3.connect(path)) as saved:
        saved.executescript((Path(__file__).parents[1] / "stores" / f"{version}.sql").read_text())
    return path


def contents(database):
    """Every row of every table that it has, save the lease."""
    with database.reading() as connection:
        (found := sql.MetaData()).reflect(connection)
        return {
            name: [
                row._asdict()
                for row in connection.execute(table.select().order_by(*table.primary_key))
            ]
            for name, table in found.tables.items()
            if name in tables.schema.tables and name != "lease"
        }


def assert_holds(new, old):
    for name, rows in old.items():
        assert all(a.items() >= b.items() for a, b in zip(new[name], rows, strict=True))


@pytest.mark.parametrize("version", FORMATS)
def test_a_saved_store_is_migrated_whole(version, tmp_path, opened):
    path = saved_store(version, tmp_path / "old.sqlite")
    with closing(Sqlite(path)) as untouched:
        before = contents(untouched)
    store = opened(Sqlite(path))
    assert_holds(contents(store.database), before)
    done = JobRecord.model_validate_json(
        store.jobs.page(None, "succeeded", None, 9)[0][0].as_json()
    )
    assert json.loads(store.jobs.get(done.id).result) == done.result.model_dump(mode="json")
    for request in before.get("requests", ())[:1]:
        assert store.jobs.answer_to("", request["key"]).digest == request["digest"]


def test_the_calls_of_a_saved_store_are_read(tmp_path, opened):
    store = opened(Sqlite(saved_store(3, tmp_path / "old.sqlite")))
    (done,), _ = store.jobs.page(None, "succeeded", None, 9)
    calls = store.work(0).calls(done.head.id, "beam", "488974dcd0ba")
    assert len(calls) == json.loads(done.result)["samples"]
    assert all(call.reply == Reply((json.loads(call.arguments)[0] + 1,)) for call in calls)


@pytest.mark.parametrize("version", FORMATS)
def test_any_format_is_restored_whole_and_backed_up_again(version, database, tmp_path, opened):
    old, new = saved_store(version, tmp_path / "old"), tmp_path / "new"
    bytes_before = old.read_bytes()
    assert restore(old, database()) == 3
    assert old.read_bytes() == bytes_before
    store = opened(database())
    latest = store.jobs.add(NewJob("{}", "ana", request=KeyedRequest("key", "digest"))).record
    assert store.jobs.page(None, None, None, 1)[0] == [latest]
    store.jobs.delete(latest.head.id)

    assert back_up(database(), new) == 3

    with closing(Sqlite(old)) as first, closing(Sqlite(new)) as second:
        assert_holds(contents(second), contents(first))
    assert (new.stat().st_mode & 0o777, len(list(tmp_path.glob("new*")))) == (0o600, 1)


def test_nothing_is_overwritten_and_a_damaged_backup_restores_nothing(database, tmp_path, opened):
    good = saved_store(3, tmp_path / "good")
    whole = good.read_bytes()
    for number, content in enumerate([b"", b"id,state\n" * 99, whole[: len(whole) // 2]]):
        (bad := tmp_path / f"bad{number}").write_bytes(content)
        with pytest.raises(RarecastError, match=bad.name):
            restore(bad, database())
    with pytest.raises(RarecastError, match="no file"):
        restore(tmp_path / "missing", database())
    assert restore(good, database()) == 3
    with pytest.raises(RarecastError, match="not empty"):
        restore(good, database())
    with pytest.raises(RarecastError, match="exists"):
        back_up(database(), good)


@pytest.mark.parametrize("version", [2, None], ids=["old", "new"])
def test_a_file_shrinks_when_jobs_are_deleted(version, tmp_path, opened):
    path = saved_store(version, tmp_path / "old") if version else tmp_path / "new"
    store = opened(Sqlite(path))
    ids = [store.jobs.add(NewJob(LARGE)).record.head.id for _ in range(5)]
    assert path.stat().st_size > 3e6
    for id in ids:
        store.jobs.delete(id)
    store.database.give_back_room()
    assert path.stat().st_size < 3e5


def test_a_page_reads_no_more_of_a_large_store(tmp_path, opened):
    def instructions():
        counted.clear()
        asked = [(user, state) for user in (None, "ana") for state in (None, "queued", "failed")]
        assert [len(store.jobs.page(*each, None, 20)[0]) for each in asked] == [20, 20, 0] * 2
        return len(counted)

    store, counted = opened(Sqlite(tmp_path / "store")), []
    for _ in range(30):
        store.jobs.add(NewJob("{}", "ana"))
    with store.database.reading() as connection:
        driver = connection.connection.driver_connection
    driver.set_progress_handler(lambda: counted.append(1), 1)
    few = instructions()
    driver.executescript("""
        WITH RECURSIVE n(i) AS (SELECT 31 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
        INSERT INTO jobs (number, id, state, created_at)
        SELECT i, i, 'cancelled', '2026-01-01' FROM n;
        INSERT OR IGNORE INTO definitions SELECT number, '{}' FROM jobs;
    """)
    assert 0 < instructions() < 1.1 * few


def test_replicas_that_start_together_make_one_schema(postgres, opened):
    url = postgres.new_database()
    with ThreadPoolExecutor() as threads:
        stores = list(threads.map(opened, [Postgres(url) for _ in range(4)]))
    assert {store.lease.read() for store in stores} == {(None, 0, 0)}


def test_a_dispatcher_that_froze_inside_a_write_is_replaced_and_loses_it(postgres, opened):
    url = postgres.new_database()
    frozen, rival = opened(Postgres(url, "frozen")), opened(Postgres(url, "rival"))
    id = frozen.jobs.add(NewJob("{}")).record.head.id
    term = frozen.lease.take(frozen.lease.read(), "frozen")
    with pytest.raises(StoreError, match=r"terminat|closed"), frozen.database.writing() as writing:
        require_term(writing, term)
        writing.execute(sql.update(tables.jobs).values(state="failed"))
        assert rival.lease.take(rival.lease.read(), "rival") == term + 1
    assert rival.jobs.state_of(id) == "queued"


def test_another_programs_tables_are_left_alone_and_no_password_is_shown(postgres, opened):
    url = postgres.new_database()
    with psycopg.connect(url) as connection:
        connection.execute("CREATE TABLE jobs (title text)")
    for wrong, fault in [(url, "table `jobs`"), (f"{url}x", "exist"), (f"{url}?x", "valid URL")]:
        with pytest.raises(RarecastError, match=fault) as refusal:
            opened(Postgres(wrong))
        assert "hunter2" not in str(refusal.value)
