"""A simulator on a real UM-Bridge server, and on a stub for what that one never does."""

import asyncio
import json
import math
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from rarecast import InvalidJob, JobFailed, Simulator
from rarecast._simulators import served_models
from tests.client.simulators.calling import GivenUp, failure, giving_up_once, reply
from tests.servers import free_port, killed_at_the_end

POINT = (1 / 3, np.array([2.0, 3.0]))
ANSWER = ((1 / 3, 3, 2), None)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(served_models, "PAUSES", (0, 0, 0))


@contextmanager
def serving():
    port = free_port()
    line = [sys.executable, Path(__file__).with_name("umbridge_server.py"), port]
    with killed_at_the_end(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert "127.0.0.1" in process.stdout.readline()
        yield f"http://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def url():
    with serving() as served_at:
        yield served_at


def beam(url, model="beam", outputs=("a", "b", "c"), timeout=None, **config):
    return Simulator.umbridge(url, model, config, seconds=1, outputs=outputs, timeout=timeout)


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        (["localhost:4242", "beam"], "url"),
        (["http://me:secret@localhost:port", "beam"], "url"),
        (["http://localhost", None], "model"),
        (["http://localhost", "beam", {"mesh": object()}], "config"),
    ],
)
def test_a_bad_setting_is_named(arguments, field):
    with pytest.raises(InvalidJob, match=f"^{field}: must be") as refusal:
        Simulator.umbridge(*arguments, seconds=1)
    assert "secret" not in str(refusal.value)


def test_arguments_are_vectors_and_outputs_are_joined(url):
    simulator = cloudpickle.loads(cloudpickle.dumps(beam(f"{url}/", gain=np.int64(2))))
    assert reply(simulator, *POINT) == ((2 / 3, 3, 2), None)


def test_it_works_inside_a_running_loop(url):
    async def cell():
        return reply(beam(url), *POINT)

    assert asyncio.run(cell()) == ANSWER


def test_nan_as_the_package_prints_it_leaves_the_other_outputs(url):
    (a, _, c), error = reply(beam(url, fault="nan"), *POINT)
    assert (a, c, error) == (1 / 3, -math.inf, "gave NaN for b")


@pytest.mark.parametrize(("fault", "error"), [("raise", "HTTP 500"), ("short", "InvalidOutput")])
def test_the_models_own_failure_is_a_failed_call(url, fault, error):
    assert error in failure(beam(url, fault=fault), *POINT)


def test_a_call_times_out_or_is_given_up(url):
    assert failure(beam(url, fault="hang", timeout=0.3), *POINT) == "timed out after 0.3 s"
    checks = iter(range(8, -1, -1))
    with pytest.raises(GivenUp):
        beam(url, fault="hang")._reply_to(POINT, giving_up_once(lambda: not next(checks)))


def test_a_fault_that_any_point_would_meet_ends_the_job(url):
    for simulator, point, message in [
        (beam(url, "baem"), POINT, "ModelNotFound.*did you mean `beam`"),
        (beam(url, "adjoint"), POINT, "UnsupportedFeature"),
        (beam(url), (1.0, 2.0, 3.0), r"sizes \[1, 2\], but the job gives \[1, 1, 1\]"),
        (beam(url, outputs=None), POINT, "gives 3 numbers, not one"),
        (beam(f"{url}/elsewhere"), POINT, "HTTP 404"),
    ]:
        with pytest.raises(JobFailed, match=message):
            reply(simulator, *point)


def test_a_server_that_stays_away_ends_the_job_and_its_login_is_not_shown():
    with serving() as url:
        simulator = beam(url.replace("//", "//me:secret@") + "?key=secret", fault="crash")
        with pytest.raises(JobFailed, match="unreachable after 3 tries") as fault:
            reply(simulator, *POINT)
    assert url in str(fault.value)
    assert "secret" not in f"{fault.value} {simulator!r}"


@contextmanager
def stub(*evaluations, version=1.0):
    """A server that meets each Evaluate with the next status and body, or hangs up for None."""
    waiting = list(evaluations)
    description = {"protocolVersion": version, "models": ["beam"]}
    description |= {"inputSizes": [1, 2], "outputSizes": [3]}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if response := waiting.pop(0) if self.path == "/Evaluate" else (200, description):
                self.send_response_only(response[0])
                self.end_headers()
                self.wfile.write(json.dumps(response[1]).encode())

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield beam(f"http://127.0.0.1:{server.server_port}")
        finally:
            server.shutdown()
    assert not waiting


def test_a_passing_fault_is_tried_again():
    with stub((503, "busy"), None, (200, {"output": [ANSWER[0]]})) as simulator:
        assert reply(simulator, *POINT) == ANSWER


def test_a_point_that_twice_crashes_a_server_or_is_refused_by_it_is_a_failed_call():
    refusal = {"error": {"type": "InvalidInput", "message": "too thin"}}
    with stub(None, None, (400, refusal)) as simulator:
        assert "hung up" in failure(simulator, *POINT)
        assert "InvalidInput: too thin" in failure(simulator, *POINT)


def test_another_version_of_the_protocol_ends_the_job():
    with stub(version=2.0) as simulator, pytest.raises(JobFailed, match=r"version `2\.0`"):
        reply(simulator, *POINT)
