"""Clusters that an operator starts: by the compose file, over TLS, and with its own functions."""

import math
import os
from types import SimpleNamespace

import httpx
import pytest
import trustme

import rarecast
from rarecast_spec.errors import ClusterUnreachable
from rarecast_workers.execution.backends.cluster import client_at
from tests.compose import ROOT, Compose
from tests.exact import NORMAL, assert_close, digits, job
from tests.servers import (
    A_FEW_SECONDS,
    QUICK,
    dask,
    eventually,
    free_port,
    kill,
    once_it_has_an_estimate,
    serving,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("file", "ports"),
    [
        ("docker-compose.yml", {"api": ["127.0.0.1:8000:8000"]}),
        (
            "docker-compose.replicas.yml",
            {"api-1": ["127.0.0.1:8000:8000"], "api-2": ["127.0.0.1:8001:8000"]},
        ),
    ],
)
def test_a_compose_file_publishes_only_the_api_and_only_on_loopback(file, ports):
    services = Compose(file).services
    assert {name: each["ports"] for name, each in services.items() if "ports" in each} == ports
    assert all(each["restart"] == "unless-stopped" for each in services.values())
    assert "\nUSER rarecast\n" in (ROOT / "Dockerfile").read_text()


def test_the_compose_files_own_commands_form_a_cluster_that_survives(tmp_path, undisturbed):
    with (
        Compose("docker-compose.yml", tmp_path) as site,
        rarecast.Client(site.url("api")) as client,
    ):
        site.start("api")
        eventually(lambda: site.is_healthy("api"))
        handle = client.submit(A_FEW_SECONDS)
        assert httpx.get(f"{site.url('api')}/readyz", trust_env=False).status_code == 503
        assert "scheduler" in handle.status().waiting
        assert not site.is_healthy("worker")

        scheduler, worker = site.start("scheduler"), site.start("worker")
        once_it_has_an_estimate(handle)
        kill(scheduler), kill(worker)
        eventually(lambda: handle.status().state == "queued")

        site.start("scheduler"), site.start("worker")
        assert digits(handle.result(120)) == undisturbed
        assert all(map(site.is_healthy, site.services))


def test_a_client_whose_thread_starts_too_late_counts_as_an_outage(monkeypatch):
    """So a job whose driver is frozen just then goes back to the queue, and does not fail."""
    never_set = SimpleNamespace(wait=lambda timeout: False)
    monkeypatch.setattr("distributed.utils.threading", SimpleNamespace(Event=lambda: never_set))
    monkeypatch.setattr("distributed.utils._CollectErrorThread", lambda **_: None)
    with pytest.raises(ClusterUnreachable, match="frozen"):
        client_at(f"tcp://127.0.0.1:{free_port()}")


def test_tls_settings_pass_through(tmp_path):
    authority, address = trustme.CA(), f"tls://127.0.0.1:{(port := free_port())}"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "own.pem"
    )
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": tmp_path / "ca.pem"}
    settings |= {
        f"TLS__{role}__CERT": tmp_path / "own.pem" for role in ("SCHEDULER", "WORKER", "CLIENT")
    }
    env = os.environ | {f"DASK_DISTRIBUTED__COMM__{k}": str(v) for k, v in settings.items()}
    with (
        dask("scheduler", "--protocol", "tls", "--port", port, env=env),
        dask("worker", address, "--protocol", "tls", env=env),
        serving(tmp_path, "--scheduler", address, env=env) as server,
        rarecast.Client(server.url) as client,
    ):
        assert digits(client.submit(QUICK).result(120)) == digits(rarecast.estimate(QUICK))
        assert client.cluster().workers[0].address.startswith("tls://")


def test_workers_join_and_leave_and_one_on_another_version_is_named(tmp_path, undisturbed):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    older = "import numba, scipy.special; scipy.__version__ = '1.0.1'"
    with (
        dask("scheduler", "--port", port),
        serving(tmp_path, "--scheduler", address) as server,
        rarecast.Client(server.url) as client,
    ):
        handle = client.submit(A_FEW_SECONDS)
        with dask("worker", address):
            once_it_has_an_estimate(handle)
        eventually(lambda: handle.status().waiting)
        with (
            dask("worker", address, "--preload", older),
            pytest.raises(rarecast.JobFailed, match=r"worker tcp://.* has scipy 1\.0\.1 in place"),
        ):
            handle.result(120)
        with dask("worker", address):
            assert digits(handle.refine(A_FEW_SECONDS["stop"]).result(120)) == undisturbed


PLANT = """
import os

def cube(x):
    return x**3

def crash(x):
    os._exit(1)
"""


def test_installed_functions_run_and_one_that_kills_workers_fails_its_job_alone(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT)
    (package := tmp_path / "plant-1.dist-info").mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: plant\nVersion: 1\n")
    points = "[rarecast.functions]\ncube = plant:cube\ncrash = plant:crash\n"
    (package / "entry_points.txt").write_text(points)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    env = {"PYTHONPATH": path, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    with (
        serving(tmp_path, "--workers", 1, env=env) as server,
        rarecast.Client(server.url) as client,
    ):
        innocent = client.submit(job(NORMAL, {"mean": "cube(abs(X))"}, samples=5e7))
        once_it_has_an_estimate(innocent)
        with pytest.raises(rarecast.JobFailed, match="workers died"):
            client.submit(job(NORMAL, {"mean": "crash(X)"}, samples=10)).result(180)
        assert_close(innocent.result(120), 2 * (2 / math.pi) ** 0.5, 0.001)
        with pytest.raises(rarecast.InvalidJob, match="cube"):
            client.submit(job(NORMAL, {"mean": "cubed(X)"}))
