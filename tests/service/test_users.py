"""Keys, each user's own jobs, quotas and fair shares, on a service behind a proxy's prefix."""

import json
import os
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

import rarecast
from rarecast_service.dispatch import shares
from tests.servers import (
    ENDLESS,
    QUICK,
    command,
    eventually,
    once_it_has_an_estimate,
    serving,
    submit_many,
)

TOKEN = "s3cret-token"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return tmp_path_factory.mktemp("team") / "log"


@pytest.fixture(scope="module")
def team(log):
    settings = {"token": TOKEN, "root_path": "/risk/", "log_format": "json", "running_jobs": 16}
    with log.open("w") as file, serving(log.parent, workers=2, stderr=file, **settings) as server:
        server.http.headers["Authorization"] = f"Bearer {TOKEN}"
        server.wait_until_ready()
        yield server


class User:
    def __init__(self, team, stack, name, **rights):
        made = team.http.post("/v1/keys", json={"user": name, **rights})
        assert (made.status_code, made.json()["user"]) == (201, name)
        self.id, self.key = made.json()["id"], made.json()["key"]
        url, headers = f"{team.url}/risk", {"Authorization": f"Bearer {self.key}"}
        self.http = stack.enter_context(
            httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)
        )
        self.client = stack.enter_context(rarecast.Client(url, self.key, retry_seconds=0))


@pytest.fixture
def user(team):
    with ExitStack() as stack:
        yield lambda name, **rights: User(team, stack, name, **rights)
    for state in ("queued", "running"):
        for record in team.http.get(f"/v1/jobs?state={state}").json()["items"]:
            team.http.delete(f"/v1/jobs/{record['id']}")


@pytest.mark.slow
def test_another_users_job_is_404_on_every_route_save_to_an_admin(team, user):
    ana, ben, root = user("ana"), user("ben"), user("root", admin=True)
    (handle := ana.client.submit(QUICK, idempotency_key="same")).result(60)
    paths = team.http.get("/openapi.json").json()["paths"]
    routes = [(way, path) for path in paths if "/jobs/{id}" in path for way in paths[path]]
    assert len(routes) == 6
    for way, path in [*routes, ("get", "/page/jobs/{id}/tables"), ("get", "/v1/jobs/{id}?wait=9")]:
        theirs, unknown = (
            ben.http.request(way, path.format(id=id), json={"samples": 1e6})
            for id in (handle.id, "0" * 16)
        )
        assert (theirs.status_code, theirs.text.replace(handle.id, "0" * 16)) == (404, unknown.text)

    own = ben.client.submit(QUICK, idempotency_key="same")
    assert [(each.id, each.user) for each in ben.client.jobs()] == [(own.id, "ben")]
    assert {handle.id, own.id} <= {each.id for each in root.client.jobs()}
    assert root.client.job(handle.id).refine({"samples": 1e6}).status().user == "root"
    assert user("ana").client.job(handle.id).status().user == "ana"
    assert [ben.http.request(way, "/v1/keys").status_code for way in ("GET", "POST")] == [403, 403]
    assert ben.http.delete(f"/v1/keys/{ana.id}").status_code == 403
    assert root.http.delete(f"/v1/keys/{ana.id}").status_code == 204


@pytest.mark.slow
def test_revoking_a_key_ends_its_open_requests_and_keeps_its_jobs(team, user):
    cat = user("cat")
    once_it_has_an_estimate(handle := cat.client.submit(ENDLESS))
    updates = handle.updates()
    next(updates)
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(cat.http.get, f"/v1/jobs/{handle.id}?wait=50")
        assert team.http.delete(f"/v1/keys/{cat.id}").status_code == 204
        assert cat.http.get("/v1/jobs").status_code == waiting.result().status_code == 401
    with pytest.raises(rarecast.ServiceError, match="token or a key"):
        list(updates)
    assert team.http.get(f"/v1/jobs/{handle.id}").json()["state"] == "running"


@pytest.mark.slow
def test_quotas_answer_429_with_their_reason(user):
    dan = user("dan", max_running_jobs=1, max_cpu_seconds_a_day=2)
    first = dan.client.submit(ENDLESS, idempotency_key="first")
    refusal = dan.http.post("/v1/jobs", json=QUICK)
    assert (refusal.status_code, "max_running_jobs" in refusal.text) == (429, True)
    assert dan.client.submit(ENDLESS, idempotency_key="first").id == first.id

    last = list(first.updates())[-1]
    assert (last.state, "quota" in last.error, bool(last.result)) == ("cancelled", True, True)
    first.delete()
    for path in ("/v1/jobs", "/v1/samples", "/v1/fits"):
        refusal = dan.http.post(path, json=QUICK)
        assert (refusal.status_code, "max_cpu_seconds_a_day" in refusal.text) == (429, True)
        assert 0 < int(refusal.headers["Retry-After"]) <= 24 * 3600


@pytest.mark.slow
def test_one_users_many_jobs_take_only_that_users_half(user):
    eve, fay = user("eve"), user("fay")

    def work_of(each):
        return sum(record.result.samples for record in each.client.jobs() if record.result)

    submit_many(eve.client, ENDLESS, 20)
    eventually(lambda: sum(bool(record.result) for record in eve.client.jobs()) == 16)
    # Counted once both are at work, since a new driver takes a while to load on a busy machine.
    once_it_has_an_estimate(one := fay.client.submit(ENDLESS))
    before, own_before = work_of(eve), work_of(fay)
    next(each for each in one.updates() if each.result.samples > own_before + 1.5e9)
    ratio = (work_of(eve) - before) / (work_of(fay) - own_before)
    # By job it would be 16.
    assert 1 / 4 < ratio < 2, ratio


def test_shares_go_by_user_and_then_favour_a_small_job():
    claims = [shares.Claim("ana", 9)] * 3 + [shares.Claim("ana", 0.1), shares.Claim("ben", 9)]
    assert shares.fractions(claims) == pytest.approx([1 / 12] * 3 + [1 / 4, 1 / 2])
    assert shares.fraction_of_a_fit("ana", {"ana": 3, "ben": 1}) == 1 / 8
    running = Counter(ana=3, ben=1)
    assert shares.next_user(["ana", "ben"], running, 5) == "ben"
    assert shares.next_user(["ana", "ben"], running, 4) is None
    assert shares.next_user(["ana", "cat"], running, 4) == "cat"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "field"),
    [
        ({}, "user"),
        ({"user": ""}, "user"),
        ({"user": "ana\n"}, "user"),
        ({"user": "ana", "admin": "no"}, "admin"),
        ({"user": "ana", "max_running_jobs": 0}, "max_running_jobs"),
        ({"user": "ana", "max_jobs": 1}, "max_jobs"),
    ],
)
def test_a_bad_key_is_refused_by_its_field(team, asked, field):
    assert team.http.post("/v1/keys", json=asked).json()["errors"][0]["field"] == field


@pytest.mark.slow
def test_with_no_token_no_key_is_made(server):
    refusal = server.http.post("/v1/keys", json={"user": "ana"})
    assert (refusal.status_code, "RARECAST_TOKEN" in refusal.text) == (403, True)


@pytest.mark.slow
def test_keys_from_the_command_line(team):
    def keys(*arguments):
        env = os.environ | {"RARECAST_TOKEN": TOKEN, "RARECAST_SERVER": f"{team.url}/risk"}
        return command("keys", *arguments, env=env)

    key = keys("create", "Zoë O'Neil", "--max-running-jobs", 3).stdout.strip()
    as_her = {"Authorization": f"Bearer {key}"}
    assert team.http.get("/v1/jobs", headers=as_her).json() == {"items": [], "next": None}
    listed = keys("list").stdout
    (id,) = re.findall(r"(\w+) +Zoë O'Neil +3 ", listed)
    assert key[-20:] not in listed + team.http.get("/v1/keys").text
    assert keys("revoke", id).returncode == 0
    assert team.http.get("/v1/jobs", headers=as_her).status_code == 401


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["", "/risk"], ids=["taken off", "passed on"])
def test_a_proxys_prefix_is_in_every_address(team, prefix):
    posted = team.http.post(f"{prefix}/v1/jobs", json=QUICK)
    assert posted.headers["Location"] == f"/risk/v1/jobs/{posted.json()['id']}"
    assert team.http.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": "/risk"}]
    stranger = {"Authorization": ""}
    statuses = [
        team.http.get(f"{prefix}{path}", headers=stranger, follow_redirects=True).status_code
        for path in ("", "/healthz", "/static/app.js", "/v1/jobs", "/risk/v1/jobs")
    ]
    assert statuses == [200, 200, 200, 401, 401]


@pytest.mark.slow
def test_the_log_has_a_line_a_request_and_no_secret(team, user, log):
    gus = user("gus")
    posted = gus.http.post("/v1/jobs?wait=60", json=QUICK, headers={"X-Request-Id": "from-a-proxy"})
    mistake = team.http.delete(f"/v1/keys/{gus.key}")
    eventually(lambda: mistake.headers["X-Request-Id"] in log.read_text())
    lines = list(map(json.loads, log.read_text().splitlines()))
    (line,) = (each for each in lines if each.get("request") == "from-a-proxy")
    assert (line["user"], line["path"], line["status"]) == ("gus", "/risk/v1/jobs", 200)
    assert sum(each.get("job") == posted.json()["id"] for each in lines) >= 2
    stored = b"".join(file.read_bytes() for file in log.parent.iterdir())
    assert [secret for secret in (TOKEN, gus.key[-20:]) if secret.encode() in stored] == []
