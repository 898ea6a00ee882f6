"""Two replicas on PostgreSQL, as their compose file starts them, in calm and in chaos."""

import json
import os
import random
import time
from collections import Counter

import pytest

import rarecast
from tests.exact import NORMAL, RARE_RUIN, digits, job
from tests.replicas import HARMS, REPLICAS, Replicas
from tests.servers import (
    A_FEW_SECONDS,
    ENDLESS,
    QUICK,
    command,
    eventually,
    once_it_has_an_estimate,
    serving,
)

pytestmark = pytest.mark.slow

USERS = ("ana", "ben", "cat")
SHORT = [
    data | {"seed": seed}
    for seed in range(5)
    for data in (
        QUICK,
        job(NORMAL, {"quantile": "X", "level": 0.99}, samples=1e6),
        job(RARE_RUIN, {"probability": "min(R) <= 0"}, "auto", relative_error=0.02),
        job(NORMAL, {"probability": "X > 5"}, "splitting", relative_error=0.1),
    )
]
JOBS_A_HARM = 200 // len(HARMS)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return tmp_path_factory.mktemp("replicas") / "log"


@pytest.fixture(scope="module")
def site(postgres, log):
    with log.open("a") as file, Replicas(postgres, patience_seconds=6, stderr=file) as started:
        yield started


def new_key(site, user):
    return site.replicas["api-1"].http.post("/v1/keys", json={"user": user}).json()


def test_the_other_replica_follows_cancels_refines_and_revokes(site):
    assert all(map(site.is_healthy, site.services))
    key, other = new_key(site, "dan"), site.other_than(site.dispatcher)
    here, there = (site.client(name, key["key"]) for name in (other, site.dispatcher))
    handle = here.submit(ENDLESS, idempotency_key="once")
    assert there.submit(ENDLESS, idempotency_key="once").id == handle.id
    once_it_has_an_estimate(handle)
    cancelled = handle.cancel()
    assert (cancelled.state, there.job(handle.id).status()) == ("cancelled", cancelled)
    stop = {"samples": cancelled.result.samples + 10**6}
    assert handle.refine(stop).result(60).samples == stop["samples"]

    site.replicas[other].http.delete(f"/v1/keys/{key['id']}")
    with pytest.raises(rarecast.ServiceError, match="token or a key"):
        there.cluster()


def test_200_jobs_of_three_users_keep_their_digits_through_every_harm(site, log, undisturbed):
    chance = random.Random(int(os.environ.get("CHAOS_SEED", "1")))
    keys = {user: new_key(site, user)["key"] for user in USERS}
    clients = {(name, user): site.client(name, keys[user]) for name in REPLICAS for user in USERS}
    posted, first_seen = {}, {}

    def post(data):
        user = chance.choice(USERS)
        handle = clients[chance.choice(REPLICAS), user].submit(data)
        posted[handle.id] = user, data
        return handle

    for harm in chance.sample(HARMS, len(HARMS)):
        wave = [post(A_FEW_SECONDS)]
        # The harm then finds jobs in every state, and one with a checkpoint.
        next(r for r in wave[0].updates() if r.finished or (r.result and r.result.seconds > 0.7))
        wave += [post(chance.choice(SHORT)) for _ in range(JOBS_A_HARM - 1)]
        time.sleep(chance.uniform(0, 0.2))
        for survivor in harm(site):
            for handle in wave:
                own = clients[survivor, posted[handle.id][0]].job(handle.id)
                first_seen[handle.id] = own.result(90)
        site.wait_until_whole()

    calm = {json.dumps(data): digits(rarecast.estimate(data)) for data in SHORT}
    calm[json.dumps(A_FEW_SECONDS)] = undisturbed
    for name in REPLICAS:
        records = [record for user in USERS for record in clients[name, user].jobs()]
        assert len(records) == len(posted) == 200
        for record in records:
            user, data = posted[record.id]
            assert (record.user, record.result) == (user, first_seen[record.id])
            assert digits(record.result) == calm[json.dumps(data)]
    lines = [json.loads(line) for line in log.read_text().splitlines() if line.startswith('{"time')]
    endings = Counter(each["job"] for each in lines if each["message"].endswith("succeeded"))
    assert max(endings.values()) == 1
    assert any(each["message"].endswith("goes on from a checkpoint") for each in lines)
    assert [each for each in lines if "traceback" in each or each.get("status") == 500] == []
    assert "hunter2" not in log.read_text()


def test_a_running_sqlite_service_moves_to_postgresql_by_a_backup(postgres, tmp_path):
    url, file = postgres.new_database(), tmp_path / "backup"
    with serving(tmp_path, workers=1, token="t") as old:
        made = old.http.post(
            "/v1/keys", json={"user": "ana"}, headers={"Authorization": "Bearer t"}
        )
        with rarecast.Client(old.url, key := made.json()["key"]) as client:
            (done := client.submit(QUICK)).result(60)
            before, running = done.status(), client.submit(ENDLESS)
            eventually(lambda: (so_far := running.status().result) and so_far.seconds > 2)
            assert "Saved 2 jobs" in command("backup", file, "--data", tmp_path).stdout
    assert "Restored 2 jobs" in command("restore", file, "--database-url", url).stdout
    with (
        serving(tmp_path / "unused", workers=1, token="t", database_url=url) as new,
        rarecast.Client(new.url, key) as client,
    ):
        assert client.job(done.id).status() == before
        assert once_it_has_an_estimate(client.job(running.id)).result.seconds > 1
        assert client.submit(QUICK).result(60).samples == 100_000
    assert not (tmp_path / "unused").exists()
