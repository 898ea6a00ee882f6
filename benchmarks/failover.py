"""How long a job stands still after each harm to two replicas, with the default settings."""

import subprocess
import time

import rarecast
from benchmarks.timing import heading, row
from tests.postgres import running_postgres
from tests.replicas import HARMS, Replicas
from tests.servers import ENDLESS, once_it_has_an_estimate

# A job that has gained samples for this long, with no pause, is well again.
SECONDS_OF_HEALTH = 5
SECONDS_OF_A_PAUSE = 1.5


def longest_pause(handle: rarecast.JobHandle, since: float) -> float:
    """The longest time in which its result did not pass the most samples that it had had."""
    most, gained_at, healthy_since, longest = 0, since, since, 0.0
    while gained_at - healthy_since < SECONDS_OF_HEALTH:
        time.sleep(0.05)
        result, now = handle.status().result, time.monotonic()
        if result and result.samples > most:
            if now - gained_at > SECONDS_OF_A_PAUSE:
                healthy_since = now
            longest = max(longest, now - gained_at)
            # The first look only shows where it stood.
            most, gained_at = result.samples, now if most else gained_at
    return longest


if __name__ == "__main__":
    heading("harm", "the job stood still for, s")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with running_postgres(is_durable=True) as postgres, Replicas(postgres, **quiet) as site:
        once_it_has_an_estimate(endless := site.client("api-1").submit(ENDLESS))
        for harm in HARMS:
            time.sleep(SECONDS_OF_HEALTH)
            struck_at = time.monotonic()
            for survivor in harm(site):
                pause = longest_pause(site.client(survivor).job(endless.id), struck_at)
            row(harm.__name__.replace("_", " ").replace("postgresql", "PostgreSQL"), f"{pause:.0f}")
            site.wait_until_whole()
