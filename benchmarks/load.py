"""A crowd of clients on each kind of store, with two workers, all on this machine's loopback."""

import asyncio
import multiprocessing
import statistics
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress

import httpx
import psutil

import rarecast
from benchmarks.timing import heading, row, timed
from tests.compose import SECRET
from tests.postgres import running_postgres
from tests.replicas import Replicas
from tests.servers import QUICK, Server, family, serving

CLIENTS, JOBS_EACH, USERS, ROUNDS = 50, 20, 5, 3


@contextmanager
def probing(urls: Sequence[str]) -> Iterator[list[float]]:
    times, done = [], threading.Event()

    def probe() -> None:
        with httpx.Client(trust_env=False) as http:
            while not done.wait(0.05):
                times.extend(timed(http.get, f"{url}/healthz")[0] for url in urls)

    (thread := threading.Thread(target=probe)).start()
    try:
        yield times
    finally:
        done.set()
        thread.join()


def crowd(urls: Sequence[str], keys: Sequence[str]) -> None:
    async def one(number: int) -> None:
        async with rarecast.AsyncClient(urls[number % len(urls)], keys[number % USERS]) as client:
            for handle in [await client.submit(QUICK) for _ in range(JOBS_EACH)]:
                await handle.result(600)

    async def all_of_them() -> None:
        await asyncio.gather(*map(one, range(CLIENTS)))

    asyncio.run(all_of_them())


def megabytes(processes: Sequence[psutil.Process]) -> float:
    """Pages that forks share are counted once."""
    total = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_full_info().pss
    return total / 2**20


def measure(name: str, servers: Sequence[Server]) -> None:
    urls, as_admin = [each.url for each in servers], {"Authorization": f"Bearer {SECRET}"}
    keys = [
        servers[0].http.post("/v1/keys", json={"user": f"user{n}"}, headers=as_admin).json()["key"]
        for n in range(USERS)
    ]
    rounds, of_the_api, in_all = [], [], []
    # Apart, so that the probe does not time the clients' own work.
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        probing(urls) as times,
    ):
        for _ in range(ROUNDS):
            rounds.append(timed(lambda: pool.submit(crowd, urls, keys).result())[0])
            of_the_api.append(max(family(each)[0].memory_info().rss for each in servers) / 2**20)
            in_all.append(sum(megabytes(family(each)) for each in servers))
    probes = statistics.median(times), statistics.quantiles(times, n=100)[98], max(times)
    figures = rounds, [1000 * seconds for seconds in probes], of_the_api, in_all
    row(name, *(", ".join(f"{number:.0f}" for number in each) for each in figures))


if __name__ == "__main__":
    heading(
        "store",
        f"each round of {CLIENTS * JOBS_EACH:,} jobs, s",
        "`/healthz`: median, 99%, slowest, ms",
        "the API after each round, MB",
        "all of the service's processes, MB",
    )
    with (
        tempfile.TemporaryDirectory() as data,
        serving(data, workers=2, token=SECRET, log_level="error") as alone,
    ):
        alone.wait_until_ready()
        measure("SQLite, with its own cluster", [alone])
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with running_postgres(is_durable=True) as postgres, Replicas(postgres, **quiet) as site:
        measure("PostgreSQL, two replicas, their cluster apart", list(site.replicas.values()))
