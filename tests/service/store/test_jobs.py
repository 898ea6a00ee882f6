"""Jobs and their work in both kinds of store, with no service around them."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
import sqlalchemy as sql

from rarecast import JobRecord
from rarecast_service.store import Deposed, tables
from rarecast_service.store.jobs import UNFINISHED, KeyedRequest, NewJob
from rarecast_service.store.records import Report
from rarecast_spec.simulators import Reply
from rarecast_workers.execution import Call
from tests.reports import answer, result

JOB = json.dumps({"name": "it's \u2028 %s \0"})
RESULT = result(estimates={"a": answer(1.0, 0.1)})
CALL = Call("beam", "first", "[0.1]", Reply((2.0,)))


def add(store, **fields):
    return store.jobs.add(NewJob(JOB, **fields)).record.head.id


def record(store, id):
    return JobRecord.model_validate_json(store.jobs.get(id).as_json())


def test_a_users_jobs_start_in_order_and_a_requeued_one_keeps_its_place(store, work, changed):
    first, other, second = add(store), add(store, user="ana"), add(store)
    assert (work.users_waiting(), work.start_oldest("")) == (["", "ana"], first)
    assert work.users_waiting() == ["ana", ""]
    work.requeue(first)
    assert [work.start_oldest("") for _ in range(3)] == [first, second, None]
    assert changed == [first, first, first, second]
    assert store.jobs.counts(UNFINISHED) == {"queued": 1, "running": 2}
    assert record(store, other).user == "ana"


def test_the_first_ending_stands_and_keeps_any_text(store, work):
    id = add(store)
    work.start_oldest("")
    assert work.finish(id, "failed", error="first \0 \udc80")
    assert not work.finish(id, "succeeded", RESULT.model_dump_json())
    assert not store.jobs.cancel(id, UNFINISHED)
    found = record(store, id)
    assert (found.state, found.error, found.result) == ("failed", r"first \x00 \udc80", None)
    assert found.job == json.loads(JOB)


def test_a_job_comes_back_as_it_was_last_published(store, work, database, opened):
    id = add(store)
    work.start_oldest("")
    work.report(id, Report(0.25, RESULT.model_dump_json()))
    work.publish()
    work.checkpoint(id, {0: b"old", 1: b"other"})
    work.checkpoint(id, {0: b"\0new"})
    work.report(id, Report(0.5))
    assert (record(store, id).progress, record(store, id).result) == (0.5, RESULT)
    store.close()
    again = opened(database())
    assert (record(again, id).progress, record(again, id).result) == (0.25, RESULT)
    assert again.work(work.term).checkpoints(id) == {0: b"\0new", 1: b"other"}


def test_a_refinement_has_its_own_copy_of_the_work(store, work):
    work.checkpoint(old := add(store), {0: b"state"})
    work.keep_call(old, CALL)
    same, other = (add(store, refines=old, takes_checkpoints=each) for each in (True, False))
    assert store.jobs.delete(old)
    assert [work.checkpoints(id) for id in (old, same, other)] == [{}, {0: b"state"}, {}]
    assert work.calls(same, "beam", "first") == work.calls(other, "beam", "first") == [CALL]
    for id in (same, other):
        store.jobs.delete(id)
        work.keep_call(id, CALL)
    assert store.database.rows(sql.select(tables.calls)) == []


def test_a_call_keeps_every_digit_and_takes_the_place_of_a_failed_one(store, work):
    id, failed = add(store), CALL._replace(reply=Reply((math.nan, 1.0), "diverged \udc80\0"))
    work.keep_call(id, failed)
    assert repr(work.calls(id, "beam", "first")) == repr([failed])
    mended = CALL._replace(reply=Reply((0.1 + 0.2, -math.inf)))
    work.keep_call(id, mended)
    assert work.calls(id, "beam", "first") == [mended]
    assert work.calls(id, "beam", "second") == work.calls(id, "truss", "first") == []


def test_a_requests_key_makes_one_job_for_each_user_however_many_race(store):
    users = ["", "ana", "ben"]
    with ThreadPoolExecutor(9) as threads:
        ids = list(
            threads.map(lambda u: add(store, user=u, request=KeyedRequest("k", u)), users * 6)
        )
    assert ids == ids[:3] * 6
    assert [store.jobs.answer_to(user, "k").digest for user in users] == users
    assert store.jobs.counts(["queued"]) == {"queued": 3}


def test_racing_requests_cannot_pass_a_quota(store):
    def two_at_most(counts):
        if counts["queued"] >= 2:
            raise OverflowError

    with ThreadPoolExecutor(8) as threads:
        tries = [threads.submit(store.jobs.add, NewJob(JOB), two_at_most) for _ in range(16)]
    assert sum(not each.exception() for each in tries) == 2


def test_a_user_reaches_only_their_own_jobs(store):
    own, other, latest = add(store, user="ana"), add(store, user="ben"), add(store, user="ana")
    first, cursor = store.jobs.page("ana", None, None, 1)
    second, end = store.jobs.page("ana", "queued", cursor, 1)
    assert ([each.head.id for each in first + second], end) == ([latest, own], None)
    for id in (other, "\0", "' OR ''='"):
        assert not (store.jobs.get(id, "ana") or store.jobs.delete(id, "ana"))
    assert len(store.jobs.page(None, None, None, 9)[0]) == 3


def test_only_jobs_that_ended_before_then_are_deleted(store):
    old, queued, recent = [add(store) for _ in range(25)], add(store), add(store)
    for id in old:
        store.jobs.cancel(id, UNFINISHED)
    then = datetime.now(UTC)
    store.jobs.cancel(recent, UNFINISHED)
    assert store.jobs.delete_finished(then) == 25
    assert store.jobs.revisions([*old, queued, recent]) == {queued: 0, recent: 1}


def test_a_deposed_dispatcher_can_write_nothing(store, work):
    id, _ = add(store), add(store)
    work.start_oldest("")
    work.report(id, Report(0.5))
    stale = store.lease.read()
    assert store.lease.renew(work.term)
    assert store.lease.take(stale, "too hasty") is None
    assert store.lease.take(store.lease.read(), "second") == work.term + 1
    assert not store.lease.renew(work.term)
    for write in (
        work.publish,
        lambda: work.start_oldest(""),
        lambda: work.checkpoint(id, {0: b"state"}),
        lambda: work.keep_call(id, CALL),
        lambda: work.finish(id, "failed"),
        lambda: work.requeue(id),
    ):
        with pytest.raises(Deposed):
            write()
    store.lease.resign(work.term)
    assert store.lease.read().holder == "second"


def test_a_key_is_stored_as_a_digest_and_time_adds_up_by_user(store, work):
    made = store.keys.create("ana", max_running_jobs=2)
    assert made.key[-20:] not in repr(store.database.rows(sql.select(tables.keys)))
    assert [store.keys.find(made.key)] == store.keys.all()
    assert store.keys.find(made.key[:-1] + "01"[made.key[-1] == "0"]) is None
    assert (store.keys.revoke(made.id), store.keys.revoke(made.id)) == (True, False)
    assert store.keys.find(made.key) is None

    id = add(store, user="ana", max_cpu_seconds_a_day=9.0)
    work.start_oldest("ana")
    for user, seconds in [("ana", 1.5), ("ben", 7), ("ana", 2)]:
        store.usage.charge(user, seconds)
        store.usage.settle()
    store.usage.charge("ana", 1)
    assert store.usage.seconds_today("ana") == 4.5
    store.jobs.ask_to_stop(id)
    assert work.running() == {id: (True, 9.0, 3.5)}
