"""Real processes for tests, all on loopback."""

import itertools
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from rarecast_spec.results.records import COMPILING
from tests.exact import NORMAL, job

RARECAST = [sys.executable, "-m", "rarecast"]
QUICK = job(NORMAL, {"probability": "X > 1"}, samples=100_000)
ENDLESS = job(NORMAL, {"mean": "X^2"}, samples=1e14)
A_FEW_SECONDS = job(NORMAL, {"mean": "X^2"}, samples=1.2e9)
FAILING = job(NORMAL, {"mean": "sqrt(X)"}, samples=1000)


def eventually(find, seconds=90):
    """The first true value that `find` returns, as it is called again and again."""
    deadline = time.monotonic() + seconds
    while True:
        value = find()
        if value:
            return value
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


# Below the range from which the system hands out ports, or a dask worker could take one first.
_PORTS = itertools.count(10_000 + os.getpid() % 200 * 100)


def free_port():
    while True:
        port = next(_PORTS)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


@contextmanager
def running(command, **options):
    """A process that is asked to end afterwards, and killed if it does not."""
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


@dataclass
class Server:
    process: subprocess.Popen
    url: str
    http: httpx.Client

    def wait_until_ready(self):
        eventually(lambda: self.http.get("/readyz").is_success)


@contextmanager
def serving(data, *flags, env=None, stderr=None, **settings):
    """`rarecast serve` on a free port, with each of `settings` as a `RARECAST_*` variable."""
    env = (
        os.environ
        | (env or {})
        | {f"RARECAST_{key.upper()}": str(value) for key, value in settings.items()}
    )
    command = [*RARECAST, "serve", "--port", 0, "--data", data, *flags]
    with running(command, stdout=subprocess.PIPE, stderr=stderr, env=env) as process:
        url = process.stdout.readline().split()[-1]
        with httpx.Client(base_url=url, timeout=120, trust_env=False) as http:
            yield Server(process, url, http)


@contextmanager
def killed_at_the_end(command, **options):
    """A process that is killed afterwards: dask's take half a minute to close without peers."""
    with running(command, **options) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    """Kills a process and its descendants."""
    if process.poll() is None:
        parent = psutil.Process(process.pid)
        for member in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


def dask(*arguments, **options):
    """A scheduler or a worker, as an operator would start it."""
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    alone = ["--nthreads", 1, "--no-nanny"] if arguments[0] == "worker" else []
    return killed_at_the_end(
        [Path(sys.executable).with_name("dask"), *arguments, *local, *alone], **options
    )


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def family(server):
    """The server's process, and then all that it has started."""
    parent = psutil.Process(server.process.pid)
    return [parent, *parent.children(recursive=True)]


def _sockets_of_its_children(server):
    for process in family(server)[1:]:
        with suppress(psutil.NoSuchProcess):
            yield process, process.net_connections()


def workers_of(server):
    """The processes of its own workers."""
    workers = server.http.get("/v1/cluster").json()["workers"]
    ports = {httpx.URL(worker["address"]).port for worker in workers}
    return [
        process
        for process, sockets in _sockets_of_its_children(server)
        if any(each.status == "LISTEN" and each.laddr.port in ports for each in sockets)
    ]


def drivers_of(server):
    """Its helpers that are clients of a scheduler."""
    return [
        process
        for process, sockets in _sockets_of_its_children(server)
        if {each.status for each in sockets} == {"ESTABLISHED"}
    ]


def metrics(server):
    """Each figure, by its name and its labels' values."""
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


def command(*arguments, timeout=180, **options):
    """Runs `rarecast` to its end, and captures its output, but for what the cache decides."""
    arguments = [*RARECAST, *map(str, arguments)]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=timeout, **options)
    done.stderr = re.sub(f"^{COMPILING}.*\n", "", done.stderr)
    return done


def once_it_has_an_estimate(handle):
    return next(record for record in handle.updates() if record.result)


def submit_many(client, data, count):
    """Side by side, since the first would else take the cores from the checks of the last."""
    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(client.submit, [data] * count))
