"""What a service survives: signals, dead workers, old stores and a full disk."""

import json
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import psutil
import pytest

import rarecast
from rarecast_service.store.tables import FORMAT
from tests.exact import digits
from tests.servers import (
    A_FEW_SECONDS,
    ENDLESS,
    QUICK,
    alive,
    command,
    eventually,
    family,
    free_port,
    once_it_has_an_estimate,
    serving,
    workers_of,
)

pytestmark = pytest.mark.slow


def wait_for_a_checkpoint(handle):
    """One is due within a second of the first 0.1 s of work, and is written between two reports."""
    reports = (record.result for record in handle.updates() if record.result)
    worth_saving = next(each for each in reports if each.cpu_seconds > 0.1)
    due = next(each for each in reports if each.seconds > worth_saving.seconds + 1)
    next(each for each in reports if each.seconds > due.seconds)


def test_everything_listens_on_loopback(server):
    sockets = [each for process in family(server) for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_jobs_go_on_from_their_checkpoints_and_workers_end(ending, tmp_path, undisturbed):
    port, log = free_port(), tmp_path / "log"
    with rarecast.Client(f"127.0.0.1:{port}") as client, ThreadPoolExecutor() as threads:
        with serving(tmp_path, "--workers", 1, "--port", port) as first:
            done = client.submit(QUICK)
            result = done.result()
            interrupted = client.submit(A_FEW_SECONDS)
            wait_for_a_checkpoint(interrupted)
            watcher = threads.submit(lambda: list(interrupted.updates()))
            processes = family(first)
            first.process.send_signal(ending)
            assert first.process.wait(30) == (-ending if ending == signal.SIGKILL else 0)
            eventually(lambda: not any(map(alive, processes)))

        with log.open("w") as file, serving(tmp_path, "--workers", 2, "--port", port, stderr=file):
            assert done.result() == result
            assert digits(interrupted.result(120)) == undisturbed
            assert watcher.result(30)[-1].state == "succeeded"
    assert f"job {interrupted.id}: goes on from a checkpoint" in log.read_text()


def test_killed_workers_are_replaced_and_change_no_digit(server, client, undisturbed):
    handle = client.submit(A_FEW_SECONDS)
    once_it_has_an_estimate(handle)
    before = client.cluster().workers
    for worker in workers_of(server):
        worker.kill()
    assert digits(handle.result(120)) == undisturbed
    eventually(lambda: len(now := client.cluster().workers) == 2 and now != before)


def test_a_service_outlives_every_process_that_it_has_started(tmp_path):
    with serving(tmp_path, workers=1) as server, rarecast.Client(server.url) as client:
        once_it_has_an_estimate(endless := client.submit(ENDLESS))
        for process in family(server)[1:]:
            process.kill()
        assert client.submit(QUICK).result(60).samples == 100_000
        assert endless.cancel().error is None


def test_jobs_past_the_limit_wait_in_order(tmp_path):
    with serving(tmp_path, workers=1, running_jobs=1) as server, rarecast.Client(server.url) as c:
        first, second, third = c.submit(ENDLESS), c.submit(ENDLESS), c.submit(QUICK)
        once_it_has_an_estimate(first)
        assert (c.cluster().running_jobs, c.cluster().queued_jobs) == (1, 2)
        assert second.cancel().started_at is None
        first.delete()
        assert third.result(60).samples == 100_000


def test_a_newer_schema_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "rarecast.sqlite")) as database:
        database.execute("PRAGMA user_version = 999")
    done = command("serve", "--port", 0, "--data", tmp_path)
    assert (done.returncode, "upgrade Rarecast" in done.stderr) == (1, True)


def test_a_data_folder_or_port_in_use_is_refused(tmp_path):
    with serving(tmp_path, "--workers", 1) as first:
        same_folder = command("serve", "--port", 0, "--data", tmp_path)
        same_port = command("serve", "--port", httpx.URL(first.url).port, "--data", tmp_path / "b")
    assert (same_folder.returncode, "another service" in same_folder.stderr) == (1, True)
    assert (same_port.returncode, "--port" in same_port.stderr) == (1, True)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_saved_store_of_each_version_opens_whole(version, tmp_path):
    with closing(sqlite3.connect(tmp_path / "rarecast.sqlite")) as database:
        database.executescript((Path(__file__).with_name("stores") / f"{version}.sql").read_text())
        saved = database.execute("SELECT result FROM jobs WHERE state = 'succeeded'").fetchone()[0]
    with serving(tmp_path, "--workers", 1) as server, rarecast.Client(server.url) as client:
        interrupted, failed, done = client.jobs()
        assert done.result.model_dump(mode="json").items() >= json.loads(saved).items()
        assert (failed.job["name"], "NaN" in failed.error) == ("Failed", True)
        assert client.job(interrupted.id).result(120).samples == 4e8


def test_a_full_disk_refuses_new_jobs_and_harms_no_old_one(tmp_path, undisturbed):
    with serving(tmp_path, "--workers", 1) as server, rarecast.Client(server.url) as client:
        done, going = client.submit(QUICK), client.submit(A_FEW_SECONDS)
        result = done.result()
        once_it_has_an_estimate(going)
        service = family(server)[0]
        roomy = service.rlimit(psutil.RLIMIT_FSIZE)
        service.rlimit(psutil.RLIMIT_FSIZE, (0, roomy[1]))

        refusal = server.http.post("/v1/jobs", json=QUICK)
        assert (refusal.status_code, "disk" in refusal.text) == (507, True)
        assert done.result() == result
        eventually(lambda: going.status().progress > 0.7)

        service.rlimit(psutil.RLIMIT_FSIZE, roomy)
        assert digits(going.result(120)) == undisturbed
        assert client.submit(QUICK).result(60).samples == result.samples
        assert len(list(client.jobs())) == 3
