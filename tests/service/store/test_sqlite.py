"""The SQLite store against what `JobStore` promises, with no service around it."""

import json
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from rarecast_service.dispatch.saved_work import SavedWork
from rarecast_service.store import KeyedRequest, StoreError, StoreUnavailable
from rarecast_service.store.sqlite import SqliteStore
from rarecast_spec.job import read_job
from rarecast_spec.simulators import Reply
from rarecast_workers.execution import Call
from tests.servers import QUICK

JOB = read_job(QUICK)


@pytest.fixture
def changed():
    return []


@pytest.fixture
def store(tmp_path, changed):
    with closing(SqliteStore(tmp_path, changed.append)) as opened:
        yield opened


def test_jobs_start_in_order_and_a_requeued_one_keeps_its_place(store, changed):
    first, second = store.add(JOB).id, store.add(JOB).id
    assert store.start_oldest() == first
    store.requeue(first)
    assert [store.start_oldest() for _ in range(3)] == [first, second, None]
    assert changed == [first, first, first, second]


def test_the_first_ending_stands(store):
    id = store.add(JOB).id
    assert store.finish(id, "failed", error="first")
    assert not store.finish(id, "cancelled")
    assert (store.get(id).state, store.get(id).error) == ("failed", "first")


def test_a_job_comes_back_as_it_was_at_its_last_checkpoint(store, tmp_path):
    id = store.add(JOB).id
    store.start_oldest()
    store.report(id, 0.25, None)
    store.checkpoint(id, {0: b"state"})
    store.report(id, 0.5, None)
    assert store.get(id).progress == 0.5
    store.close()
    with closing(SqliteStore(tmp_path, print)) as reopened:
        reopened.requeue_interrupted()
        assert (reopened.get(id).state, reopened.get(id).progress) == ("queued", 0.25)
        assert reopened.checkpoints(id) == {0: b"state"}


def test_a_refinement_has_its_own_copy_of_the_checkpoints(store):
    old = store.add(JOB).id
    store.checkpoint(old, {0: b"state"})
    new = store.add(JOB, refines=old).id
    assert store.delete(old)
    assert (store.checkpoints(old), store.checkpoints(new)) == ({}, {0: b"state"})


def test_a_refinement_with_another_on_nan_gets_no_checkpoint(store):
    old = store.add(JOB).id
    store.checkpoint(old, {0: b"state"})
    same, other = (
        store.add(read_job(QUICK | {"on_nan": on_nan}), refines=old).id
        for on_nan in ("fail", "bound")
    )
    assert (store.checkpoints(same), store.checkpoints(other)) == ({0: b"state"}, {})


def test_checkpoints_of_another_file_of_functions_are_not_read(store):
    saved = SavedWork(store, store.add(JOB).id, print)
    assert saved.checkpoints(b"first").keep({0: b"state"})
    assert saved.checkpoints(b"first").rows == {0: b"state"}
    assert saved.checkpoints(b"second").rows == {}


def test_a_call_keeps_every_digit_and_takes_the_place_of_a_failed_one(store):
    id = store.add(JOB).id
    failed = Call("beam", "first", "[0.1]", Reply((math.nan, 1.0), "diverged \udc80"))
    store.keep_call(id, failed)
    assert repr(store.calls(id, "beam", "first")) == repr([failed])
    mended = failed._replace(reply=Reply((0.1 + 0.2, -math.inf)))
    store.keep_call(id, mended)
    assert store.calls(id, "beam", "first") == [mended]
    assert store.calls(id, "beam", "second") == store.calls(id, "truss", "first") == []


def test_calls_are_copied_to_a_refinement_and_deleted_with_their_job(store):
    old, call = store.add(JOB).id, Call("beam", "first", "[0.1]", Reply((2.0,)))
    store.keep_call(old, call)
    new = store.add(JOB, refines=old).id
    store.delete(old)
    assert store.calls(new, "beam", "first") == [call]
    store.delete(new)
    store.keep_call(new, call)
    assert store._database.execute("SELECT count(*) FROM calls").fetchone()[0] == 0


def test_the_calls_of_a_saved_store_are_read(tmp_path):
    with closing(sqlite3.connect(tmp_path / "rarecast.sqlite")) as database:
        database.executescript((Path(__file__).parents[1] / "stores" / "3.sql").read_text())
        id, identity = database.execute(
            "SELECT id, identity FROM jobs JOIN calls USING (number)"
        ).fetchone()
    with closing(SqliteStore(tmp_path, print)) as store:
        calls = store.calls(id, "beam", identity)
        assert len(calls) == store.get(id).result.samples
    assert all(call.reply == Reply((json.loads(call.arguments)[0] + 1,)) for call in calls)


def test_a_taken_key_is_a_store_error_and_adds_nothing(store):
    record = store.add(JOB, KeyedRequest("key", "first"))
    with pytest.raises(StoreError) as failure:
        store.add(JOB, KeyedRequest("key", "second"))
    assert not isinstance(failure.value, StoreUnavailable)
    assert (store.answer_to("key"), store.count("queued")) == (("first", record), 1)


def test_a_full_store_is_unavailable_until_it_has_room(store):
    large = read_job(QUICK | {"model": QUICK["model"] | {"unused": [0.5] * 10_000}})
    store._database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StoreUnavailable, match="full"):
        store.add(large)
    store._database.execute("PRAGMA max_page_count = 1000")
    store.add(large)
    assert store.count("queued") == 1


def test_a_page_reads_no_more_of_a_large_store(tmp_path):
    def instructions(store):
        counted = []
        store._database.set_progress_handler(lambda: counted.append(1), 1)
        pages = [store.page(state, None, 20) for state in (None, "queued", "failed")]
        assert [len(page.items) for page in pages] == [20, 20, 0]
        return len(counted)

    with closing(SqliteStore(tmp_path, print)) as store:
        for _ in range(30):
            store.add(JOB)
        few = instructions(store)
    with closing(sqlite3.connect(tmp_path / "rarecast.sqlite")) as database:
        database.executescript("""
            WITH RECURSIVE n(i) AS (SELECT 31 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)
            INSERT INTO jobs (number, id, state, created_at)
            SELECT i, i, 'cancelled', '2026-01-01' FROM n;
            INSERT OR IGNORE INTO definitions SELECT number, '{}' FROM jobs;
        """)
    with closing(SqliteStore(tmp_path, print)) as store:
        assert instructions(store) < 1.1 * few
