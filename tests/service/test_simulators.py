"""Simulators on a service whose workers, started apart from it, do not have its file."""

import json
import re
import signal
import sys
from contextlib import ExitStack

import psutil
import pytest

import rarecast
from rarecast_service.functions import FunctionsFile
from rarecast_service.settings import CannotServe
from rarecast_workers.model.user_functions import functions_in
from tests.exact import NORMAL, digits, job
from tests.servers import QUICK, alive, command, dask, eventually, free_port, serving

pytestmark = pytest.mark.slow

WORKERS = 2
CALLS = 40
FUNCTIONS = """
import time
from pathlib import Path

import rarecast


def solve(x):
    folder = Path({folder!r})
    if (folder / "slow").exists():
        time.sleep(0.2)
    with (folder / "calls").open("a") as calls:
        print(x, file=calls)
    if x < {fails_below}:
        raise ValueError("<b>diverged</b>")
    return [x + {shift}, -x]


HANGS = ["sh", "-c", 'sleep 600 & echo $$ $! >> "$0"; wait', {folder!r} + "/pids"]
FUNCTIONS = {{
    "beam": rarecast.Simulator(solve, seconds=1, outputs=["stress", "sag"]),
    "hangs": rarecast.Simulator.command(HANGS, seconds=1),
    "double": lambda x: 2 * x,
}}
"""
MODEL = NORMAL | {"twice": "double(X)", "y": "beam(X)"}
JOB = job(MODEL, {"probability": "y.stress > 0.5"}, samples=CALLS)
FAILING = JOB | {"model": MODEL | {"y": "beam(X - 9)"}}
HANGING = job(NORMAL, {"mean": "hangs(X)"}, samples=1)


class Site:
    """A service that can be started again, and the traces that its simulators leave."""

    def __init__(self, folder, scheduler):
        self.folder = folder
        self.file = folder / "functions.py"
        self.running = ExitStack()
        self._flags = ["--scheduler", scheduler, "--port", free_port(), "--functions", self.file]

    def start(self, shift=0, **settings):
        self.running.close()
        self.is_altered = bool(shift or settings)
        text = FUNCTIONS.format(folder=str(self.folder), fails_below=-10, shift=shift)
        self.file.write_text(text)
        self.server = self.running.enter_context(serving(self.folder, *self._flags, **settings))
        self.server.wait_until_ready()

    def calls(self):
        """The point of each call that has finished since this was last asked."""
        log = self.folder / "calls"
        points = log.read_text().split() if log.exists() else []
        log.unlink(missing_ok=True)
        return points

    def slow_down(self):
        (self.folder / "slow").touch()

    def speed_up(self):
        (self.folder / "slow").unlink(missing_ok=True)

    def hanging_processes(self):
        pids = self.folder / "pids"
        found = eventually(lambda: pids.exists() and pids.read_text().split())
        pids.unlink()
        return [psutil.Process(int(pid)) for pid in found]

    def undisturbed(self, data):
        """The result of a run with no service. Its own calls are forgotten."""
        result = rarecast.estimate(data, functions=functions_in(self.file))
        self.calls()
        return result


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    port = free_port()
    scheduler = f"tcp://127.0.0.1:{port}"
    site = Site(tmp_path_factory.mktemp("site"), scheduler)
    with ExitStack() as stack:
        stack.enter_context(dask("scheduler", "--port", port))
        for _ in range(WORKERS):
            stack.enter_context(dask("worker", scheduler))
        stack.enter_context(site.running)
        site.start()
        yield site


@pytest.fixture
def site(shared_site):
    if shared_site.is_altered:
        shared_site.start()
    shared_site.speed_up()
    shared_site.calls()
    return shared_site


@pytest.fixture
def client(site):
    with rarecast.Client(site.server.url) as connected:
        eventually(lambda: len(connected.cluster().workers) == WORKERS)
        yield connected
        for left_running in connected.jobs("running"):
            connected.job(left_running.id).cancel()


def once_it_has_made(handle, calls):
    return next(each for each in handle.updates() if each.calls and each.calls.made >= calls)


def test_a_job_and_its_refinement_make_each_call_once(site, client):
    first = client.submit(JOB)
    assert first.result(60).samples == CALLS
    more = {"samples": 2 * CALLS}
    refined = first.refine(more)
    first.delete()
    result, points = refined.result(60), site.calls()
    assert len(points) == len(set(points)) == 2 * CALLS
    assert digits(result) == digits(site.undisturbed(JOB | {"stop": more}))
    assert "calls" not in site.server.http.get(f"/v1/jobs/{refined.id}").json()

    assert site.server.http.get(f"/v1/jobs/{refined.id}/plot").is_success
    assert list(site.server.http.post("/v1/samples", json=JOB).json()["entries"]) == ["X", "twice"]
    with pytest.raises(rarecast.InvalidJob, match="no output `stres`"):
        client.submit(JOB | {"estimate": {"mean": "y.stres"}})
    assert site.calls() == []


def test_a_slow_job_shows_its_calls_lets_another_by_and_goes_on_after_a_cancel(site, client):
    site.slow_down()
    endless = client.submit(JOB | {"stop": {"samples": 10_000}})
    assert once_it_has_made(endless, 1).calls.failed == 0
    assert client.submit(QUICK).result(60).samples == 100_000
    shown = command("jobs", "show", endless.id, "--server", site.server.url).stdout
    assert re.search(r"running .*\n\d+ calls?, about", shown)

    cancelled = endless.cancel()
    assert (cancelled.state, cancelled.result.stopped_by) == ("cancelled", None)
    site.speed_up()
    more = {"samples": cancelled.result.samples + CALLS}
    result, points = endless.refine(more).result(60), site.calls()
    assert len(points) == len(set(points)) == more["samples"]
    assert digits(result) == digits(site.undisturbed(JOB | {"stop": more}))


def test_a_job_that_a_call_failed_goes_on_under_bound(site, client):
    failed = client.submit(FAILING)
    with pytest.raises(rarecast.JobFailed, match="diverged"):
        failed.result(60)
    flags = ["--on-nan", "bound", "--json", "--server", site.server.url]
    result = rarecast.Result(**json.loads(command("jobs", "refine", failed.id, *flags).stdout))
    points = site.calls()
    assert len(points) == len(set(points)) == CALLS
    assert result.failures.count == sum(float(x) < -10 for x in points)
    undisturbed = site.undisturbed(FAILING | {"on_nan": "bound"})
    assert (result.interval, result.trace) == (undisturbed.interval, undisturbed.trace)


def test_a_full_disk_holds_a_job_up_and_loses_no_call(site, client):
    site.slow_down()
    handle = client.submit(JOB)
    once_it_has_made(handle, 1)
    service = psutil.Process(site.server.process.pid)
    roomy = service.rlimit(psutil.RLIMIT_FSIZE)
    service.rlimit(psutil.RLIMIT_FSIZE, (0, roomy[1]))
    try:
        assert "free some disk" in next(each.waiting for each in handle.updates() if each.waiting)
    finally:
        service.rlimit(psutil.RLIMIT_FSIZE, roomy)
    site.speed_up()
    handle.result(60)
    handle.refine({"samples": CALLS + 1}).result(60)
    assert len(site.calls()) == CALLS + 1


@pytest.mark.parametrize(("ending", "most_lost"), [(signal.SIGTERM, 0), (signal.SIGKILL, WORKERS)])
def test_a_restart_repeats_no_finished_call(ending, most_lost, site, client):
    site.slow_down()
    handle = client.submit(JOB)
    once_it_has_made(handle, 2 * WORKERS + 1)
    site.server.process.send_signal(ending)
    site.server.process.wait(30)
    site.speed_up()
    site.start()
    result, points = handle.result(60), site.calls()
    assert len(set(points)) == CALLS
    assert len(points) <= CALLS + most_lost
    assert digits(result) == digits(site.undisturbed(JOB))


def test_a_changed_simulator_is_called_afresh_and_hanging_programs_are_ended(site, client):
    old = client.submit(JOB)
    old.result(60)
    site.calls()
    site.start(shift=1, max_seconds=1)
    # The limit may cut it short, but each call that it counts must be a new one.
    result = list(old.refine({"samples": CALLS + 1}).updates())[-1].result
    assert len(site.calls()) == result.samples

    cancelled = client.submit(HANGING)
    processes = site.hanging_processes()
    too_long = client.submit(HANGING)
    processes += site.hanging_processes()

    assert cancelled.cancel().result.samples == 0
    assert "limit of 1 s" in list(too_long.updates())[-1].error
    eventually(lambda: not any(map(alive, processes)))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (None, "there is no file"),
        ("1 / 0", "line 1, raised ZeroDivisionError"),
        ("FUNCTIONS = {'beam': 3}", "functions.beam: must be a function"),
        ("lock = __import__('threading').Lock()\nFUNCTIONS = {'f': lambda x: lock}", "be sent"),
    ],
)
def test_a_bad_file_stops_the_service(text, fault, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    if text:
        (tmp_path / "functions.py").write_text(text)
    with pytest.raises(CannotServe, match=fault):
        FunctionsFile.load(tmp_path / "functions.py")


def test_a_job_depends_only_on_the_functions_that_it_mentions():
    declared = FunctionsFile({"f": abs, "beam": abs}, b"digest")
    assert declared.narrowed_to(json.dumps({"y": "(1 +\nbeam(X))"})).functions == {"beam": abs}
    greek = FunctionsFile({"φ": abs, "f": abs})
    assert greek.narrowed_to(json.dumps({"y": "φ(X) +\N{NO-BREAK SPACE}f(X)"})) == greek
    assert declared.narrowed_to(json.dumps(QUICK)) == FunctionsFile()
