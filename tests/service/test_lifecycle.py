"""What a service survives: signals, dead workers, old stores and a full disk."""

import json
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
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


@pytest.fixture(scope="module")
def one_at_a_time(tmp_path_factory):
    """A service that runs one job and queues two, and its client."""
    limits = {"running_jobs": 1, "max_queued_jobs": 2}
    with (
        serving(tmp_path_factory.mktemp("narrow"), workers=1, **limits) as server,
        rarecast.Client(server.url) as client,
    ):
        yield server, client


def wait_for_a_checkpoint(handle):
    """One is due within a second of the first 0.1 s of work, and is written between two reports."""
    reports = (record.result for record in handle.updates() if record.result)
    worth_saving = next(each for each in reports if each.cpu_seconds > 0.1)
    due = next(each for each in reports if each.seconds > worth_saving.seconds + 1)
    next(each for each in reports if each.seconds > due.seconds)


def test_everything_listens_on_loopback(server):
    sockets = [each for process in family(server) for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_jobs_go_on_from_their_checkpoints_and_workers_end(tmp_path, undisturbed):
    """Each service takes up the job that the last one left, and is then ended in its own way."""
    port, log = free_port(), tmp_path / "log"
    with (
        log.open("w") as file,
        rarecast.Client(f"127.0.0.1:{port}") as client,
        ThreadPoolExecutor() as threads,
        ExitStack() as services,
    ):

        def start(workers):
            flags = "--workers", workers, "--port", port
            return services.enter_context(serving(tmp_path, *flags, stderr=file))

        service = start(1)
        result = (done := client.submit(QUICK)).result()
        for ending in (signal.SIGTERM, signal.SIGINT, signal.SIGKILL):
            wait_for_a_checkpoint(interrupted := client.submit(A_FEW_SECONDS))
            watcher = threads.submit(list, interrupted.updates())
            processes = family(service)
            service.process.send_signal(ending)
            assert service.process.wait(30) == (-ending if ending == signal.SIGKILL else 0)
            eventually(lambda processes=processes: not any(map(alive, processes)))

            service = start(2 if ending == signal.SIGKILL else 1)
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


def test_jobs_past_the_limit_wait_in_order(one_at_a_time):
    _, client = one_at_a_time
    first, second, third = map(client.submit, (ENDLESS, ENDLESS, QUICK))
    once_it_has_an_estimate(first)
    assert (client.cluster().running_jobs, client.cluster().queued_jobs) == (1, 2)
    assert second.cancel().started_at is None
    first.delete()
    assert third.result(60).samples == 100_000


def test_a_full_queue_says_when_to_retry_and_the_client_does(one_at_a_time):
    server, client = one_at_a_time
    once_it_has_an_estimate(first := client.submit(ENDLESS))
    client.submit(QUICK), client.submit(QUICK)
    refusal = server.http.post("/v1/jobs", json=QUICK)
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (429, "5")
    with ThreadPoolExecutor() as threads:
        patient = threads.submit(client.submit, QUICK)
        with pytest.raises(TimeoutError):
            patient.result(0.5)
        first.cancel()
        assert patient.result(60).result(60).samples == 100_000


def test_a_service_outlives_every_process_that_it_has_started(one_at_a_time):
    server, client = one_at_a_time
    once_it_has_an_estimate(endless := client.submit(ENDLESS))
    for process in family(server)[1:]:
        process.kill()
    at_the_kill = endless.status().result.samples
    # No report from before the kill can show this much more work.
    eventually(lambda: (so_far := endless.status().result) and so_far.samples > at_the_kill + 3e8)
    assert endless.cancel().error is None
    assert client.submit(QUICK).result(60).samples == 100_000


def test_a_newer_schema_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "rarecast.sqlite")) as database:
        database.execute("PRAGMA user_version = 999")
    done = command("serve", "--port", 0, "--data", tmp_path)
    assert (done.returncode, "upgrade Rarecast" in done.stderr) == (1, True)


def test_a_data_folder_or_port_in_use_is_refused(server, tmp_path):
    its_folder = server.process.args[server.process.args.index("--data") + 1]
    same_folder = command("serve", "--port", 0, "--data", its_folder)
    same_port = command("serve", "--port", httpx.URL(server.url).port, "--data", tmp_path)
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
