"""No job, request or worker holds up the rest."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import httpx
import psutil
import pytest

import rarecast
from tests.exact import NORMAL, digits, job, law
from tests.servers import (
    A_FEW_SECONDS,
    QUICK,
    alive,
    drivers_of,
    eventually,
    family,
    once_it_has_an_estimate,
    serving,
    workers_of,
)

pytestmark = pytest.mark.slow

FUNCTIONS = """
import ctypes, os, time
from pathlib import Path

import numpy as np


def forever(x):
    Path({folder!r}, f"{{os.getpid()}}.pid").touch()
    time.sleep(1e6)


def hog(x):
    held = np.ones(2**27)
    forever(x)


def keeps_the_gil(x):
    if not (done := Path({folder!r}, "kept")).exists():
        done.touch()
        ctypes.PyDLL(None).sleep(5)
    return x


FUNCTIONS = dict(forever=forever, hog=hog, keeps_the_gil=keeps_the_gil)
"""
STUCK = job(NORMAL | {"Y": "forever(X)"}, {"mean": "Y"}, samples=1e9)
HOG = job(NORMAL | {"Y": "hog(X)"}, {"mean": "Y"}, samples=10)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("faults")


@pytest.fixture(scope="module")
def server(folder):
    (functions := folder / "functions.py").write_text(FUNCTIONS.format(folder=str(folder)))
    limits = {"patience_seconds": 4, "max_memory_bytes": 700 * 2**20, "max_request_seconds": 20}
    with serving(folder, workers=2, functions=functions, **limits) as started:
        started.wait_until_ready()
        yield started


@pytest.fixture
def stuck_processes(folder):
    """Waits until so many processes are in `forever`, and gives them."""

    def once_there_are(count):
        marks = eventually(lambda: len(found := list(folder.glob("*.pid"))) >= count and found)
        return [psutil.Process(int(mark.stem)) for mark in marks]

    for mark in folder.glob("*.pid"):
        mark.unlink()
    return once_there_are


def leaving(server, path, data, seconds):
    with pytest.raises(httpx.ReadTimeout):
        server.http.post(path, json=data, timeout=seconds)


def test_others_run_beside_tasks_that_will_not_stop_and_a_delete_ends_those(
    client, stuck_processes
):
    handle = client.submit(STUCK)
    workers = stuck_processes(2)
    assert client.submit(QUICK).result(60).samples == 100_000
    assert all(map(alive, workers))
    handle.delete()
    eventually(lambda: not any(map(alive, workers)))
    eventually(lambda: len(client.cluster().workers) == 2)
    assert client.submit(QUICK).result(60).samples == 100_000


def test_a_job_ends_at_its_seconds_though_its_task_will_not(server, client, folder):
    result = client.submit(STUCK | {"stop": {"samples": 10, "seconds": 0.1}}).result(60)
    assert (result.stopped_by, result.estimate) == ("seconds", None)
    assert result.warnings[0].code == "out_of_time"
    stuck = {int(mark.stem) for mark in folder.glob("*.pid")}
    eventually(lambda: len({worker.pid for worker in workers_of(server)} - stuck) == 2)


def test_a_frozen_worker_is_named_and_replaced(server, client, undisturbed):
    eventually(lambda: len(client.cluster().workers) == 2)
    once_it_has_an_estimate(handle := client.submit(A_FEW_SECONDS))
    (frozen := workers_of(server)[0]).suspend()
    assert "is silent" in next(each.waiting for each in handle.updates() if each.waiting)
    assert digits(handle.result(60)) == undisturbed
    assert not alive(frozen)


def test_a_worker_that_is_silent_in_the_operators_function_is_left_to_it(server, client):
    eventually(lambda: len(client.cluster().workers) == 2)
    workers = workers_of(server)
    assert client.submit(job(NORMAL, {"mean": "keeps_the_gil(X)"}, samples=10)).result(60).samples
    assert all(map(alive, workers))


def test_too_much_memory_fails_its_own_request_or_job_and_is_freed(server, client):
    before = family(server)[0].memory_info().rss
    refusal = server.http.post("/v1/samples", json=HOG)
    assert (refusal.status_code, "RARECAST_MAX_MEMORY_BYTES" in refusal.text) == (422, True)
    with pytest.raises(rarecast.JobFailed, match="limit of memory"):
        client.submit(HOG).result(60)
    assert family(server)[0].memory_info().rss < before + 2**25
    eventually(lambda: max(sizes(family(server))) < 2**29)


def sizes(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            yield process.memory_info().rss


def test_a_large_model_leaves_no_process_large_once_its_job_has_ended(server, client):
    wide = law("scipy", name="randint", parameters={"low": 0, "high": 2e6})
    eventually(lambda: len(client.cluster().workers) == 2)
    processes = [family(server)[0], *workers_of(server)]
    before = sum(sizes(processes))
    model = {"X": wide, "Y": wide | {"parameters": {"low": 1, "high": 2e6}}}
    once_it_has_an_estimate(handle := client.submit(job(model, {"mean": "X + Y"}, samples=1e14)))
    during = sum(sizes(processes))
    handle.delete()
    assert during > before + 2**27
    eventually(lambda: sum(sizes(processes)) < (before + during) / 2, 20)


def test_a_request_ends_when_its_caller_leaves_or_at_its_deadline(server, stuck_processes):
    with ThreadPoolExecutor() as threads:
        patient = threads.submit(server.http.post, "/v1/samples", json=STUCK)
        (waited_for,) = stuck_processes(1)
        impatient = threads.submit(leaving, server, "/v1/samples", STUCK, 2)
        (abandoned,) = set(stuck_processes(2)) - {waited_for}
        assert server.http.post("/v1/jobs?wait=60", json=QUICK).status_code == 200
        impatient.result()
        eventually(lambda: not alive(abandoned))
        assert not patient.done()
        refusal = patient.result()
    assert (refusal.status_code, "RARECAST_MAX_REQUEST_SECONDS" in refusal.text) == (422, True)
    eventually(lambda: not alive(waited_for))


def test_a_model_that_cannot_be_interrupted_is_accepted_and_ends_at_its_seconds(client):
    """SciPy sums its 1e11 terms in one call, and holds the GIL."""
    model = {"X": law("scipy", name="zipfian", parameters={"a": 0.5, "n": 1e11})}
    handle = client.submit(job(model, {"mean": "X"}, seconds=0.1))
    assert client.submit(QUICK).result(60).samples == 100_000
    assert (handle.result(60).stopped_by, handle.result().estimate) == ("seconds", None)


def test_a_fit_leaves_a_job_its_share_and_ends_when_its_caller_leaves(server, client):
    eventually(lambda: len(client.cluster().workers) == 2)
    fit = {"values": [1 + n**1.5 for n in range(200)], "bootstrap": 10_000}
    handle = client.submit(A_FEW_SECONDS | {"stop": {"samples": 3e8}})
    with ThreadPoolExecutor() as threads:
        left = threads.submit(leaving, server, "/v1/fits", fit, 6)
        handle.result(60)
        left.result()
    workers = workers_of(server)
    eventually(lambda: all(each.cpu_percent(0.2) < 20 for each in workers), 10)


def test_a_listener_to_a_large_job_is_not_flooded_and_can_leave_the_job_out(server):
    values = [n / 7 for n in range(50_000)]
    data = job({"X": law("empirical", values=values)}, {"mean": "X"}, samples=1e14, seconds=2)
    path = server.http.post("/v1/jobs", json=data).headers["Location"]

    def records(query):
        lines = server.http.get(f"{path}/events{query}").text.split("\n")
        return [json.loads(line[5:]) for line in lines if line.startswith("data:")]

    with ThreadPoolExecutor() as threads:
        whole, brief = threads.map(records, ["", "?job=false"])
    assert len(whole) < len(brief) / 2
    assert all(each["job"]["model"]["X"]["values"] == values for each in whole)
    assert whole[-1] == brief[-1] | {"job": whole[0]["job"]}
    assert brief[-1] == server.http.get(f"{path}?job=false").json()
    assert ("job" in brief[-1], brief[-1]["state"]) == (False, "succeeded")


def test_many_large_bodies_at_once_wait_outside_the_apis_memory(server):
    api, body = family(server)[0], b" " * 2**23 + b"{}"
    post = partial(server.http.post, content=body, headers={"Content-Type": "application/json"})
    before = most = api.memory_info().rss
    with ThreadPoolExecutor(60) as threads:
        posts = [threads.submit(post, "/v1/samples") for _ in range(60)]
        while not all(each.done() for each in posts):
            most = max(most, api.memory_info().rss)
            time.sleep(0.01)
    assert {each.result().status_code for each in posts} == {422}
    assert most - before < 30 * len(body)


def test_a_job_whose_driver_is_killed_goes_on(server, client, undisturbed):
    once_it_has_an_estimate(handle := client.submit(A_FEW_SECONDS))
    killed = drivers_of(server)
    for driver in killed:
        driver.kill()
    assert digits(handle.result(60)) == undisturbed
    assert killed


def test_sigterm_ends_a_service_whatever_its_requests_are_doing(folder, tmp_path, stuck_processes):
    (functions := tmp_path / "functions.py").write_text(FUNCTIONS.format(folder=str(folder)))
    with serving(tmp_path, workers=1, functions=functions) as own, ThreadPoolExecutor() as threads:
        request = threads.submit(own.http.post, "/v1/samples", json=STUCK)
        stuck_processes(1)
        processes = family(own)
        own.process.terminate()
        assert (request.result().status_code, own.process.wait(30)) == (503, 0)
    eventually(lambda: not any(map(alive, processes)))
