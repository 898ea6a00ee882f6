"""Calls on real dask workers."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import rarecast
from rarecast_workers.execution import prepare, run
from rarecast_workers.execution.backends.cluster import local_cluster
from rarecast_workers.execution.backends.on_dask import OnDask
from rarecast_workers.execution.backends.sharing import FairShare
from rarecast_workers.model.user_functions import functions_in
from tests.exact import digits
from tests.logged_calls import of_a_sum
from tests.servers import eventually

pytestmark = pytest.mark.slow

QUICK = 1e-4


@pytest.fixture(scope="module")
def cluster():
    # Each death of a worker takes seconds to mend, so dask is to retry none.
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), local_cluster(2) as client:
        yield client


@pytest.mark.parametrize(
    ("data", "seconds"),
    [(of_a_sum(samples=30), 40), (of_a_sum("adaptive_importance", samples=500), QUICK)],
)
def test_workers_change_no_digit_and_repeat_no_call(data, seconds, cluster, log):
    functions = {"f": log.simulator(lambda x, y: x + y, seconds)}
    alone = rarecast.estimate(data, functions=functions)
    log.clear()
    assert digits(rarecast.estimate(data, functions=functions, cluster=cluster)) == digits(alone)
    assert log.count() == alone.samples


@pytest.mark.parametrize("numbers_carried", [1, 100_000])
def test_a_pilots_calls_run_side_by_side(numbers_carried, cluster, log, tmp_path):
    table = np.zeros(numbers_carried)

    def meeting(x, y):
        """Returns only once a call has begun in each of two processes."""
        (tmp_path / f"{os.getpid()}.pid").touch()
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob("*.pid"))) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return x + y + table[0]

    data = of_a_sum("adaptive_importance", samples=500)
    result = rarecast.estimate(
        data, functions={"f": log.simulator(meeting, QUICK)}, cluster=cluster
    )
    assert result.method.type == "adaptive_importance"
    assert result.samples == log.count()


def test_a_file_and_its_siblings_reach_workers_that_cannot_import_them(
    cluster, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path / "only to restore the path")
    (tmp_path / "beside_the_functions.py").write_text("def total(x, y):\n    return x + y\n")
    (tmp_path / "model.py").write_text(
        "import rarecast\nfrom beside_the_functions import total\n"
        "FUNCTIONS = {'f': rarecast.Simulator(total, seconds=1)}\n"
    )
    functions = functions_in(tmp_path / "model.py")
    assert rarecast.estimate(of_a_sum(samples=4), functions=functions, cluster=cluster).samples == 4


def test_a_failed_call_reads_the_same_on_a_worker(cluster):
    functions = {"f": rarecast.Simulator(lambda x, y: 1 / (x - x), seconds=1)}
    data = of_a_sum(samples=2) | {"on_nan": "bound"}
    here, there = (rarecast.estimate(data, functions=functions, cluster=c) for c in (None, cluster))
    assert here.failures.examples == there.failures.examples != []


def test_a_failure_far_out_changes_no_digit_on_workers(cluster):
    functions = {"f": lambda x, y: np.where(x < 5.5, x, np.nan)}
    data = of_a_sum("auto", "f(X, Y) > 3.7", relative_error=0.1)
    here, there = (rarecast.estimate(data, functions=functions, cluster=c) for c in (None, cluster))
    assert here.failures.count > 0
    assert digits(here) == digits(there)


def test_a_function_that_cannot_travel_says_why(cluster):
    lock = threading.Lock()
    functions = {"f": rarecast.Simulator(lambda x, y: x + lock.locked(), seconds=1)}
    with pytest.raises(rarecast.JobFailed, match="cannot be sent to workers"):
        rarecast.estimate(of_a_sum(samples=4), functions=functions, cluster=cluster)


def test_a_tasks_own_os_error_is_not_taken_for_a_lost_cluster(cluster):
    def on_a_full_disk(_):
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        list(FairShare(cluster).map(on_a_full_disk, [1]))


def test_finished_tasks_answers_come_in_one_round_trip(cluster, monkeypatch):
    share, gather, trips = FairShare(cluster), cluster.gather, []
    futures = [share.submit(lambda _, number=number: number, 0) for number in range(4)]
    eventually(lambda: all(future.done() for future in futures))
    monkeypatch.setattr(cluster, "gather", lambda *a, **k: trips.append(1) or gather(*a, **k))
    monkeypatch.setattr("distributed.Future.result", None)
    answers = [share.result_of(future, futures[n + 1 :]) for n, future in enumerate(futures)]
    assert (answers, len(trips)) == ([0, 1, 2, 3], 1)


def test_a_large_job_outlasts_a_spell_with_no_workers():
    """As when they have all died. These are threads, which start far sooner than processes."""
    table, cancel = np.zeros(100_000), threading.Event()
    prepared = prepare(of_a_sum(samples=100), {"f": lambda x, y: x + table[0]})
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **loopback) as threads,
        Client(threads, set_as_default=False) as client,
        ThreadPoolExecutor() as pool,
    ):
        result = pool.submit(run, prepared, OnDask(FairShare(client)), cancel=cancel)
        try:
            eventually(lambda: threads.scheduler.tasks)
            threads.scale(1)
            assert result.result(timeout=30).samples == 100
        finally:
            cancel.set()


def test_a_call_that_kills_every_worker_has_failed(cluster):
    functions = {"f": rarecast.Simulator(lambda x, y: os._exit(1), seconds=1)}
    with pytest.raises(rarecast.JobFailed, match=r"f failed when X = .*crashed every worker"):
        rarecast.estimate(of_a_sum(samples=1), functions=functions, cluster=cluster)
