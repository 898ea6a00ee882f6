"""Many jobs and many clients, retries, and refining."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import rarecast
from tests.exact import NORMAL, RARE_RUIN, digits, job
from tests.execution.jobs import JOBS
from tests.servers import ENDLESS, QUICK, command, metrics, once_it_has_an_estimate, submit_many

pytestmark = pytest.mark.slow

# Each of its chunks takes minutes.
LONG_CHUNKS = job(
    {"X": {"type": "normal", "size": 5000}},
    {"probability": "sum(X) > 0"},
    {"type": "splitting", "samples_per_level": 1e12},
)


@pytest.mark.parametrize("padding", [0, 4], ids=["inline", "sent apart"])
def test_a_small_job_passes_many_long_ones(client, padding):
    unused = {f"unused{n}": "0." + "5" * 19_000 for n in range(padding)}
    long = submit_many(client, ENDLESS | {"model": NORMAL | unused}, 18)
    try:
        assert all(once_it_has_an_estimate(each).state == "running" for each in long)
        small = job(RARE_RUIN | unused, {"probability": "min(R) <= 0"}, "auto", relative_error=0.02)
        assert digits(client.submit(small).result(20)) == digits(rarecast.estimate(small))
    finally:
        for each in long:
            each.delete()


def test_cancelling_frees_workers_in_the_middle_of_a_chunk(server, client):
    handle = client.submit(LONG_CHUNKS)
    with pytest.raises(TimeoutError):
        handle.result(3)
    assert handle.cancel().state == "cancelled"
    assert client.submit(QUICK).result(30).samples == 100_000


def test_many_clients_jobs_all_finish(server):
    async def one_client(number):
        async with rarecast.AsyncClient(server.url) as client:
            handles = [await client.submit(QUICK | {"seed": 4 * number + n}) for n in range(4)]
            return [(await each.result(120)).seed for each in handles]

    async def all_clients():
        return await asyncio.gather(*map(one_client, range(50)))

    assert [seed for seeds in asyncio.run(all_clients()) for seed in seeds] == list(range(200))


def test_a_repeated_key_gives_the_first_job(server):
    def post(data):
        return server.http.post("/v1/jobs", json=data, headers={"Idempotency-Key": "one' --"})

    unseeded = QUICK | {"seed": None}
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(post, [unseeded] * 8))
    assert len({(each.status_code, each.json()["id"]) for each in answers}) == 1
    other = post(QUICK)
    assert (other.status_code, other.json()["errors"][0]["field"]) == (422, "Idempotency-Key")


def test_refining_from_every_side(server, client):
    data = job(NORMAL, {"mean": "X^2"}, samples=1e8)
    first = client.submit(data)
    first.result(60)
    expected = digits(rarecast.estimate(data | {"stop": {"samples": 1.1e8}}))

    second = first.refine({"samples": 1.1e8})
    assert (digits(second.result(60)), second.status().refines) == (expected, first.id)
    posted = server.http.post(f"/v1/jobs/{first.id}/refine?wait=60", json={"samples": 1.1e8})
    assert digits(rarecast.Result(**posted.json()["result"])) == expected
    done = command("jobs", "refine", first.id, "--samples", 1.1e8, "--json", "--server", server.url)
    assert digits(rarecast.Result(**json.loads(done.stdout))) == expected
    assert first.result().samples == 1e8

    for stop, field in [({"samples": 1e6}, "stop.samples"), ({"sampels": 1}, "sampels")]:
        with pytest.raises(rarecast.InvalidJob, match=field):
            first.refine(stop)


def test_a_whole_report_is_stored_and_refined_with_a_local_runs_digits(client):
    data = JOBS["a whole report"] | {"replications": 1}
    first = client.submit(data | {"stop": {"relative_error": 0.03}})
    assert first.result(60).estimates["ruin"].sensitivities
    refined = first.refine({"relative_error": 0.005}).result(60)
    assert digits(refined) == digits(rarecast.estimate(data | {"stop": {"relative_error": 0.005}}))


def test_a_job_is_refined_only_once_it_has_ended(server, client):
    once_it_has_an_estimate(handle := client.submit(ENDLESS))
    assert server.http.post(f"/v1/jobs/{handle.id}/refine", json={"seconds": 9}).status_code == 409
    stop = {"samples": handle.cancel().result.samples + 10**6}
    assert digits(handle.refine(stop).result(60)) == digits(
        rarecast.estimate(ENDLESS | {"stop": stop})
    )


def test_metrics_count_jobs(server, client):
    client.submit(QUICK).result(60)
    now = metrics(server)
    assert now["rarecast_workers",] == 2
    assert now["rarecast_jobs", "succeeded"] == len(list(client.jobs("succeeded")))
    assert now["rarecast_samples_total",] >= 100_000
    assert now["rarecast_http_responses_total", "202"] >= 1
