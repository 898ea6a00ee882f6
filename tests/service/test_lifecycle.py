import shlex
import signal
import sqlite3
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import httpx
import psutil
import pytest
from ruamel.yaml import YAML

import rarecast
from tests.exact import NORMAL, digits, job
from tests.servers import (
    ENDLESS,
    QUICK,
    command,
    eventually,
    free_port,
    once_it_has_an_estimate,
    running,
    serving,
)

A_FEW_SECONDS = job(NORMAL, {"mean": "X^2"}, samples=3e8)


@pytest.fixture(scope="module")
def undisturbed():
    return digits(rarecast.estimate(A_FEW_SECONDS))


def family(server):
    parent = psutil.Process(server.process.pid)
    return [parent, *parent.children(recursive=True)]


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_everything_listens_on_loopback(server):
    sockets = [each for process in family(server) for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_jobs_outlive_the_service_and_its_workers_do_not(ending, tmp_path, undisturbed):
    with serving(tmp_path, "--workers", 1) as first, rarecast.Client(first.url) as client:
        done = client.submit(QUICK)
        result = done.result()
        interrupted = client.submit(A_FEW_SECONDS)
        once_it_has_an_estimate(interrupted)
        processes = family(first)
        first.process.send_signal(ending)
        assert first.process.wait(30) == (-ending if ending == signal.SIGKILL else 0)
        eventually(lambda: not any(map(alive, processes)))

    with serving(tmp_path, "--workers", 2) as second, rarecast.Client(second.url) as client:
        assert client.job(done.id).result() == result
        assert digits(client.job(interrupted.id).result(120)) == undisturbed


def test_a_killed_worker_is_replaced_and_changes_no_digit(server, client, undisturbed):
    handle = client.submit(A_FEW_SECONDS)
    once_it_has_an_estimate(handle)
    before = client.cluster().workers
    family(server)[1].kill()
    assert digits(handle.result(120)) == undisturbed
    eventually(lambda: len(now := client.cluster().workers) == 2 and now != before)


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


def test_the_compose_files_own_commands_form_a_cluster(tmp_path, undisturbed):
    compose = Path(__file__).parents[2] / "docker-compose.yml"
    services = YAML(typ="safe").load(compose)["services"]
    published = {name: each["ports"] for name, each in services.items() if "ports" in each}
    assert published == {"api": ["127.0.0.1:8000:8000"]}
    port = free_port()
    on_loopback = {
        "--host scheduler": "--host 127.0.0.1",
        "--nthreads": "--host 127.0.0.1 --nthreads",
        "//scheduler": "//127.0.0.1",
        "0.0.0.0": "127.0.0.1",
        "8786": str(free_port()),
        "--port 8000": f"--port {port}",
        "--data /data": f"--data {shlex.quote(str(tmp_path))}",
    }

    def start(name):
        line = services[name]["command"]
        for old, new in on_loopback.items():
            line = line.replace(old, new)
        program, *arguments = shlex.split(line)
        return stack.enter_context(running([Path(sys.executable).with_name(program), *arguments]))

    def submitted():
        try:
            return client.submit(A_FEW_SECONDS)
        except rarecast.ServiceError:
            return None

    with ExitStack() as stack, rarecast.Client(f"127.0.0.1:{port}") as client:
        start("api")
        handle = eventually(submitted)
        assert httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).status_code == 503
        assert handle.status().state == "queued"
        scheduler, worker = start("scheduler"), start("worker")
        once_it_has_an_estimate(handle)
        scheduler.kill()
        worker.terminate()
        eventually(lambda: handle.status().state == "queued")
        start("scheduler"), start("worker"), start("worker")
        assert digits(handle.result(120)) == undisturbed
