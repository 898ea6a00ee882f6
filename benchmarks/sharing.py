"""What is left for one user when another runs 64 endless jobs, on two workers."""

import statistics
import tempfile

import rarecast
from benchmarks.load import megabytes
from benchmarks.timing import heading, row, timed
from tests.compose import SECRET
from tests.servers import A_FEW_SECONDS, ENDLESS, QUICK, eventually, family, serving

LONG = A_FEW_SECONDS | {"stop": {"samples": 5e9}}


def seconds_for(client: rarecast.Client, data: dict) -> float:
    return timed(lambda: client.submit(data).result())[0]


def samples_of(client: rarecast.Client) -> float:
    return sum(record.result.samples for record in client.jobs("running") if record.result)


if __name__ == "__main__":
    heading(
        "another user runs",
        "a small job, median of 9, s",
        "a long job, s",
        "its share of all samples",
        "all of the service's processes, MB",
    )
    with (
        tempfile.TemporaryDirectory() as data,
        serving(data, workers=2, token=SECRET, log_level="error") as server,
    ):
        server.http.headers["Authorization"] = f"Bearer {SECRET}"
        keys = (server.http.post("/v1/keys", json={"user": name}).json()["key"] for name in "ab")
        own, other = (rarecast.Client(server.url, key) for key in keys)
        for count in (0, 64):
            for _ in range(count):
                other.submit(ENDLESS)
            eventually(lambda n=count: sum(bool(each.result) for each in other.jobs()) == n)
            small = statistics.median(seconds_for(own, QUICK) for _ in range(9))
            before = samples_of(other)
            long = seconds_for(own, LONG)
            share = 1 / (1 + (samples_of(other) - before) / LONG["stop"]["samples"])
            size = megabytes(family(server))
            row(f"{count} jobs", f"{small:.2f}", f"{long:.1f}", f"{share:.0%}", f"{size:,.0f}")
