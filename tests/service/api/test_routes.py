"""The routes of jobs, the probes and the OpenAPI document, on a real server."""

import json
import re

import pytest

import rarecast
from rarecast_spec import limits
from tests.exact import RARE_RUIN, coin_runs, digits, job, law
from tests.servers import ENDLESS, FAILING, QUICK, once_it_has_an_estimate

pytestmark = pytest.mark.slow

JSON = {"Content-Type": "application/json"}


def test_a_job_is_accepted_and_gives_the_digits_of_a_local_run(server):
    data = job(RARE_RUIN, {"probability": "min(R) <= 0"}, "auto", relative_error=0.05)
    posted = server.http.post("/v1/jobs", json=data)
    assert (posted.status_code, posted.json()["state"]) == (202, "queued")

    record = server.http.get(posted.headers["Location"], params={"wait": 100}).json()

    assert (record["state"], record["progress"], record["error"]) == ("succeeded", 1, None)
    assert record["created_at"] <= record["started_at"] <= record["finished_at"]
    assert digits(rarecast.Result(**record["result"])) == digits(rarecast.estimate(data))


def test_waiting_answers_200_only_if_the_job_ends_in_time(server):
    assert server.http.post("/v1/jobs?wait=100", json=QUICK).status_code == 200
    late = server.http.post("/v1/jobs?wait=0.1", json=ENDLESS)
    assert late.status_code == 202
    assert server.http.delete(late.headers["Location"]).status_code == 204
    assert server.http.get(late.headers["Location"]).status_code == 404


def test_a_drawn_seed_is_stored_with_the_job(server):
    record = server.http.post("/v1/jobs?wait=100", json=QUICK | {"seed": None}).json()
    assert record["job"]["seed"] == record["result"]["seed"]


def test_422_names_each_bad_field(server):
    model = {"X": {"type": "normal", "sd": -1}, "Y": {"type": "nromal"}}
    answer = server.http.post("/v1/jobs", json=QUICK | {"model": model, "sede": 1})
    assert answer.status_code == 422
    assert {e["field"] for e in answer.json()["errors"]} == {"model.X.sd", "model.Y.type", "sede"}


@pytest.mark.parametrize(
    "entry", ["{type: normal, sigma: 1}", "{type: scipy, name: nonesuch}", "[1,000]", "{type: a b"]
)
def test_422_gives_the_line_of_a_fault(server, entry):
    text = f"estimate: {{mean: X}}\nmodel:\n  X: {entry}\n"
    answer = server.http.post(
        "/v1/jobs", content=text, headers={"Content-Type": "application/yaml"}
    )
    assert [error["line"] for error in answer.json()["errors"]] == [3]


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"[]",
        b"\xff\xfe\xfd",
        b"[" * 100_000,
        b"9" * 10_000,
        b'{"seed": 1, "seed": 2}',
        b'{"\\ud800": 1}',
        json.dumps(QUICK | {"confidence": float("nan")}).encode(),
        json.dumps(QUICK | {"name": "\ud800"}).encode(),
        json.dumps(QUICK | {"estimate": {"mean": "open(X)"}}).encode(),
    ],
    ids=range(10),
)
def test_a_bad_body_gets_422(server, body):
    answer = server.http.post("/v1/jobs", content=body, headers=JSON)
    assert answer.status_code == 422
    assert answer.json()["detail"]


def test_a_body_of_another_type_or_past_the_limit_is_refused(server):
    assert server.http.post("/v1/jobs", data={"a": "b"}).status_code == 415
    assert server.http.post("/v1/jobs", content=b" " * (2**25 + 1), headers=JSON).status_code == 413


@pytest.mark.parametrize("query", ["state=lost", "cursor=x", "limit=0"])
def test_a_bad_query_names_its_parameter(server, query):
    answer = server.http.get(f"/v1/jobs?{query}")
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, query.split("=")[0])


@pytest.mark.parametrize("route", ["GET ", "GET /events", "POST /cancel", "DELETE "])
def test_an_unknown_job_gets_404(server, route):
    method, action = route.split(" ")
    assert server.http.request(method, f"/v1/jobs/nothing{action}").status_code == 404


def test_a_failed_job_keeps_its_reason(server):
    record = server.http.post("/v1/jobs?wait=100", json=FAILING).json()
    assert (record["state"], record["result"]) == ("failed", None)
    assert "NaN when X = -" in record["error"]


def test_events_run_until_the_job_ends(server):
    posted = server.http.post("/v1/jobs", json=ENDLESS | {"stop": {"seconds": 1.5}})
    answer = server.http.get(posted.headers["Location"] + "/events")
    records = [json.loads(line[5:]) for line in answer.text.split("\n") if line[:5] == "data:"]
    assert answer.headers["content-type"].startswith("text/event-stream")
    assert any(each["state"] == "running" and each["result"] for each in records)
    assert records[-1]["state"] == "succeeded"


def test_a_job_too_slow_for_its_seconds_ends_with_no_estimate_and_says_why(server):
    data = job(coin_runs(10**9), {"mean": "max(C.r)"}, seconds=0.1)
    record = server.http.post("/v1/jobs?wait=100", json=data).json()
    result = record["result"]
    assert record["state"] == "succeeded"
    assert (result["stopped_by"], result["estimate"]) == ("seconds", None)
    assert "the entry `C`" in result["warnings"][0]["message"]


def test_cancelling_keeps_the_partial_result_and_spares_a_twin(client):
    first, twin = client.submit(ENDLESS), client.submit(ENDLESS)
    seen = once_it_has_an_estimate(first)

    record = first.cancel()

    assert (record.state, record.result.stopped_by) == ("cancelled", None)
    assert record.result.samples >= seen.result.samples
    before = once_it_has_an_estimate(twin).result.samples
    assert any(each.result.samples > before for each in twin.updates())
    assert twin.cancel().state == "cancelled"


def test_cancelling_a_finished_job_changes_nothing(client):
    handle = client.submit(QUICK)
    handle.result()
    before = handle.status()
    assert handle.cancel() == before


def test_listing_pages_newest_first_and_filters(server):
    post = [server.http.post("/v1/jobs?wait=100", json=data) for data in (QUICK, FAILING, QUICK)]
    ids = [answer.json()["id"] for answer in reversed(post)]

    first = server.http.get("/v1/jobs", params={"limit": 2}).json()
    second = server.http.get("/v1/jobs", params={"limit": 1, "cursor": first["next"]}).json()
    failed = server.http.get("/v1/jobs", params={"state": "failed"}).json()

    assert [each["id"] for each in first["items"] + second["items"]] == ids
    assert (failed["items"][0]["id"], failed["next"]) == (ids[1], None)
    assert {each["state"] for each in failed["items"]} == {"failed"}


def test_the_probes_and_the_cluster(server):
    assert server.http.get("/healthz").status_code == 200
    cluster = server.http.get("/v1/cluster").json()
    assert (cluster["connected"], [each["threads"] for each in cluster["workers"]]) == (
        True,
        [1, 1],
    )


def test_the_openapi_document_is_whole_and_its_examples_run(server):
    document = server.http.get("/openapi.json").json()
    references = set(re.findall(r'"\$ref": "#/components/schemas/([^"]+)"', json.dumps(document)))
    assert {"Job", "Surplus", "Result"} <= references <= document["components"]["schemas"].keys()
    body = document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]
    answers = [
        server.http.post("/v1/jobs?wait=100", json=example["value"]).json()["state"]
        for example in body["examples"].values()
    ]
    assert set(answers) == {"succeeded"}


def test_the_formats_largest_bodies_and_models_are_taken(server):
    def accepted(**body):
        posted = server.http.post("/v1/jobs?job=false", **body)
        return posted.status_code == 202 and server.http.delete(posted.headers["Location"])

    padded = json.dumps(QUICK).ljust(limits.YAML_BYTES)
    assert accepted(content=padded, headers={"Content-Type": "application/yaml"})
    rows = QUICK["model"] | {"A": [[1]] * 500_001}
    assert accepted(json=QUICK | {"model": rows})
    count = law("discrete", values=[1, limits.EXPECTED_JUMPS], probabilities=[0.5, 0.5])
    assert accepted(json=job({"N": count, "X": law("normal", size="N")}, {"mean": "sum(X)"}))

    values = [1.5, 2.25, 7.125, 0.5] * (limits.FITTED_VALUES // 4)
    fit = json.dumps({"values": values, "families": ["exponential"]}).ljust(limits.JOB_BYTES + 1)
    assert server.http.post("/v1/fits", content=fit, headers=JSON).json()["n"] == len(values)


def test_a_result_near_the_largest_number_is_plotted(server):
    huge = job({"X": law("uniform", low=1e307, high=1.7e308)}, {"probability": "X > 1e308"})
    posted = server.http.post("/v1/jobs?wait=100", json=huge)
    assert server.http.get(posted.headers["Location"] + "/plot").content.startswith(b"\x89PNG")
