"""A journal keeps every finished call, however a run ends."""

import json
import math
import re
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import rarecast
from rarecast._journal import FORMAT, JournalFile
from rarecast_spec.simulators import Reply
from rarecast_workers.execution import Call
from tests.exact import NORMAL, codes, digits, job
from tests.logged_calls import added, of_a_sum

SAVED = Path(__file__).parent / "journals"
SHORT = of_a_sum(samples=48)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "calls.sqlite"


@pytest.fixture
def no_wait_for_the_disk(monkeypatch):
    """Each call's commit waits for it, which only a power cut could show to be needed."""
    connect = sqlite3.connect

    def unsynced(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA synchronous = OFF")
        return database

    monkeypatch.setattr(sqlite3, "connect", unsynced)


def query(path, sql):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(sql).fetchall()


def estimate(data, simulator, journal=None):
    return rarecast.estimate(data, functions={"f": simulator}, journal=journal)


def at_call(number, log, action):
    """The usual function, which first does something at one of its calls."""

    def function(x, y):
        if len(log.lines()) == number:
            action()
        return added(x, y)

    return function


def test_each_call_can_be_read_with_plain_sql_before_the_next_begins(log, journal):
    seen = []
    sql = "SELECT json_extract(arguments, '$[0]'), json_extract(outputs, '$[0]') FROM calls"

    def function(x, y):
        seen.append(query(journal, sql))
        return 2 * x

    estimate(of_a_sum(samples=5), log.simulator(function), journal)
    assert list(map(len, seen)) == [0, 1, 2, 3, 4]
    assert all(output == pytest.approx(2 * x) for x, output in seen[-1])


@pytest.mark.parametrize(
    ("first", "then"),
    [
        (SHORT, SHORT),
        (SHORT, of_a_sum(samples=500)),
        (of_a_sum(relative_error=0.2), of_a_sum(relative_error=0.1)),
        (of_a_sum(samples=48, seed=None), of_a_sum(samples=96, seed=None)),
    ],
)
@pytest.mark.usefixtures("no_wait_for_the_disk")
def test_a_later_run_makes_no_call_again(first, then, log, journal):
    earlier = estimate(first, log.simulator(), journal)
    later = estimate(then, log.simulator(), journal)
    assert later.samples == log.count()
    assert digits(later) == digits(estimate(then | {"seed": earlier.seed}, log.simulator()))


def test_a_sweep_of_a_threshold_shares_its_calls(log, journal):
    sweep = {"estimate.probability": ["f(X, Y) > 0", "f(X, Y) > 1"]}
    for kept in (None, journal):
        log.clear()
        rows = rarecast.compare(SHORT, sweep=sweep, functions={"f": log.simulator()}, journal=kept)
        assert [row["samples"] for row in rows] == [log.count()] * 2
    assert query(journal, "SELECT count(*) FROM calls") == [(48,)]


def test_a_changed_simulator_is_refused_until_it_has_a_version(journal):
    def simulator(function, **settings):
        return rarecast.Simulator(function, seconds=1, outputs=["z"], **settings)

    first = estimate(SHORT, simulator(lambda x, y: [x]), journal)
    with pytest.raises(rarecast.InvalidJob, match=r"functions\.f: has changed") as refusal:
        estimate(SHORT, simulator(lambda x, y: [-x]), journal)
    new, old = re.findall(r'version="(.*?)"', str(refusal.value))
    kept = estimate(SHORT, simulator(lambda x, y: [-x], version=old), journal)
    assert digits(kept) == digits(first)
    assert estimate(SHORT, simulator(lambda x, y: [-9], version=new), journal).estimate == 0
    assert query(journal, "SELECT count(*) FROM calls GROUP BY version") == [(48,), (48,)]


def test_a_version_that_looks_like_a_fingerprint_is_trusted(journal, log):
    for commit in ("0123456789ab", "ba9876543210"):
        log.clear()
        estimate(SHORT, log.simulator(version=commit), journal)
        assert log.count() == 48


def test_a_simulator_that_has_only_failed_may_be_mended(journal):
    with pytest.raises(rarecast.JobFailed):
        estimate(SHORT, rarecast.Simulator(lambda x, y: 1 / 0, seconds=1), journal)
    assert estimate(SHORT, rarecast.Simulator(added, seconds=1), journal).samples == 48


def test_an_error_with_no_journal_loses_no_call(log):
    with pytest.raises(rarecast.JobFailed, match="holds the 30 calls") as failure:
        estimate(SHORT, log.simulator(at_call(30, log, lambda: 1 / 0), seconds=40))
    rescued = re.search(r"The journal (\S+)", str(failure.value))[1]
    log.clear()
    result = estimate(SHORT | {"seed": None}, log.simulator(), rescued)
    assert log.count() == 48 - 29
    assert digits(result) == digits(estimate(SHORT, log.simulator()))


def test_cheap_calls_are_not_rescued(log, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(rarecast.JobFailed):
        estimate(SHORT, log.simulator(at_call(30, log, lambda: 1 / 0), seconds=0.1))
    assert not list(tmp_path.glob("*.sqlite"))


@pytest.mark.parametrize(("presses", "finished"), [(1, 40), (2, 39)])
def test_ctrl_c_gives_the_partial_result(presses, finished, log):
    def press():
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)

    handler = signal.getsignal(signal.SIGINT)
    result = estimate(SHORT, log.simulator(at_call(40, log, press), seconds=40))
    assert (result.stopped_by, result.samples, log.count()) == (None, finished, 40)
    assert result.estimate is not None
    assert "calls_kept" in codes(result)
    assert signal.getsignal(signal.SIGINT) is handler


def test_ctrl_c_still_raises_from_a_job_with_no_simulator():
    def pressing(x, y):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        estimate(SHORT, pressing)


def test_runs_may_share_a_journal_at_the_same_time(log, journal):
    def one(seed):
        return estimate(of_a_sum(samples=48, seed=seed), log.simulator(), journal)

    with ThreadPoolExecutor(4) as threads:
        assert [result.samples for result in threads.map(one, [1, 1, 2, 3])] == [48] * 4
    assert query(journal, "SELECT count(*) FROM calls") == [(3 * 48,)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("x,y\n" * 200), "is not a journal"),
        (lambda path: path.write_text("x"), "is not a journal"),
        (lambda path: query(path, "CREATE TABLE calls (x)"), "is not a journal"),
        (
            lambda path: (JournalFile.at(path).close(), query(path, "PRAGMA user_version = 99")),
            "has format 99.*upgrade",
        ),
    ],
)
def test_any_other_file_is_refused_and_left_as_it_was(make, message, log, journal):
    make(journal)
    before = journal.read_bytes()
    with pytest.raises(rarecast.InvalidJob, match=message):
        estimate(SHORT, log.simulator(), journal)
    assert (journal.read_bytes(), log.count()) == (before, 0)


def test_a_journal_needs_a_simulator_and_a_folder(log, journal):
    with pytest.raises(rarecast.InvalidJob, match="this job calls none"):
        rarecast.estimate(job(NORMAL, {"mean": "X"}), journal=journal)
    with pytest.raises(rarecast.InvalidJob, match="there is no folder"):
        estimate(SHORT, log.simulator(), journal / "inside")
    assert not journal.exists()


SAVED_CALLS = [
    Call("beam", "1", json.dumps([0.1, [2.0, 1e-300]]), Reply((1 / 3, -math.inf))),
    Call("beam", "1", json.dumps([0.2, [2.0, 3.0]]), Reply((math.nan, 1.0), "no convergence")),
]


@pytest.mark.parametrize("its_format", range(1, FORMAT + 1))
def test_a_saved_journal_of_each_format_is_read(its_format, journal):
    shutil.copy(SAVED / f"{its_format}.sqlite", journal)
    with closing(JournalFile.at(journal)) as file:
        assert repr(file.calls_of("beam", "1")) == repr(SAVED_CALLS)
        assert file.remembered_seed(1) == 7
