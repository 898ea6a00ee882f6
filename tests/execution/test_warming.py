"""Kernels are compiled ahead of a job, and a job that waits for them says so."""

import subprocess
import sys

import numba
import pytest

import rarecast
from rarecast._cli import display
from rarecast_spec.results.records import COMPILING
from rarecast_workers.execution import InProcess, prepare, reporting_compilation, run, warming
from rarecast_workers.execution.backends.cluster import client_at
from tests.exact import NORMAL, job
from tests.servers import command, dask, eventually, free_port, serving

# Other tests fill the cache too, so an example must not even load a kernel that warming has not.
AFTER_WARMING = """
import sys
from numba.core import event
from rarecast_spec.examples import examples, with_columns
from rarecast_spec.parsing.yaml_text import read_yaml
from rarecast_workers.execution.warming import kernels_compiled_by, tiny_jobs

print(sum(map(kernels_compiled_by, tiny_jobs("usual") + tiny_jobs("others"))))
for name in sys.argv[1:]:
    job = read_yaml(with_columns(examples()[f"{name}.yaml"])) | {"stop": {"relative_error": 0.1}}
    with event.install_recorder("numba:compiler_lock") as loads:
        kernels_compiled_by(job)
    print(len(loads.buffer))
"""

# A worker's preload. Importing Rarecast then takes longer than the service's patience.
SLOW_DISK = """
import sys, time

class Slow:
    def find_spec(self, name, *_):
        time.sleep(4 * (name == "rarecast_workers"))

sys.meta_path.insert(0, Slow())
"""

# It stands for a kernel that is not in the cache, and compiles until a file is there.
SLOW_TO_COMPILE = """
import os, time
from numba.core import event

def slow(x):
    if not os.path.exists({mark!r}):
        with event.trigger_event("numba:compile"):
            while not os.path.exists({mark!r}):
                time.sleep(0.02)
    return x

FUNCTIONS = dict(slow=slow)
"""


@pytest.mark.slow
def test_after_rarecast_warm_the_examples_compile_nothing():
    done = command("warm", timeout=900)
    assert (done.returncode, warming.processor() in done.stdout) == (0, True)
    names = ["ruin", "structure", "option", "capital-report", "disk-durability", "queueing"]
    names += ["fault-tree", "network", "insurance", "value-at-risk"]
    counts = subprocess.check_output([sys.executable, "-c", AFTER_WARMING, *names], text=True)
    missed = zip(["the cache", *names], counts.split(), strict=True)
    assert [name for name, count in missed if count != "0"] == []


def test_a_run_says_when_it_compiles_and_then_goes_on(monkeypatch):
    monkeypatch.setattr("rarecast_workers.execution.driver._SECONDS_BETWEEN_REPORTS", 0)
    monkeypatch.setattr("rarecast_workers.execution.driver._PERIOD_OVER_COST", 0)
    data, seen = job(NORMAL, {"mean": "f(X)"}, samples=10**6), []
    # So that only the function below is left to compile.
    rarecast.estimate(data, functions={"f": abs})
    with reporting_compilation(seen.append) as report:
        run(prepare(data, {"f": numba.njit(lambda x: x)}), InProcess(), on_progress=report)
    assert (seen[0].stage, seen[-1].stage) == (COMPILING, "sampling")


def test_off_a_terminal_compiling_is_said_once(capsys):
    with display.progress_bar() as show:
        for stage in (COMPILING, "choosing a method", COMPILING):
            show(0, None, None, stage)
    assert capsys.readouterr().err == f"{COMPILING}; later ones start sooner\n"


@pytest.mark.slow
def test_a_new_worker_has_time_to_load_and_warms_and_a_job_says_when_it_compiles(tmp_path):
    def has_kernels():
        from rarecast_workers.streams import lanes

        return any(getattr(each, "signatures", None) for each in vars(lanes).values())

    mark, functions = tmp_path / "compiled", tmp_path / "functions.py"
    functions.write_text(SLOW_TO_COMPILE.format(mark=str(mark)))
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    with (
        dask("scheduler", "--port", port),
        dask("worker", address, "--preload", SLOW_DISK),
        serving(tmp_path, scheduler=address, functions=functions, patience_seconds=4) as server,
        rarecast.Client(server.url) as client,
    ):
        server.wait_until_ready()
        with client_at(address) as cluster:
            eventually(lambda: any(cluster.run(has_kernels).values()))

        handle = client.submit(job(NORMAL, {"mean": "slow(X)"}, samples=1e14))
        eventually(lambda: handle.status().stage == COMPILING)
        mark.touch()
        eventually(lambda: handle.status().stage == "sampling")
