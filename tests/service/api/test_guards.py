"""Tokens, foreign pages, limits, and requests that no client would write."""

import json

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error

import rarecast
from tests.exact import NORMAL, compound, job, law
from tests.servers import ENDLESS, QUICK, command, serving

pytestmark = pytest.mark.slow

JSON = {"Content-Type": "application/json"}
LIMITS = {
    "max_body_bytes": 100_000,
    "max_nesting": 6,
    "max_formula_length": 100,
    "max_dimensions": 50,
    "max_points": 100,
    "max_replications": 10,
    "max_seconds": 1,
}


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("strict"), workers=1, token="s3cret", **LIMITS) as server:
        server.http.headers["Authorization"] = "Bearer s3cret"
        yield server


def test_every_route_but_the_open_ones_needs_the_token(strict):
    routes = [
        (method, path)
        for path, methods in strict.http.get("/openapi.json").json()["paths"].items()
        for method in methods
    ]
    for wrong in ("", "Bearer s3cre", "Basic s3cret", b"Bearer s3cr\xe9t"):
        answered = {
            path
            for method, path in [*routes, ("get", "/docs"), ("get", "/v1/jobs/")]
            if strict.http.request(method, path, headers={"Authorization": wrong}).status_code
            != 401
        }
        assert answered == {"/healthz", "/readyz", "/docs"}


def test_the_client_sends_its_token(strict):
    with rarecast.Client(strict.url, "s3cret") as client:
        assert client.submit(QUICK).result(60).samples == 100_000
    with rarecast.Client(strict.url) as client, pytest.raises(rarecast.ServiceError, match="token"):
        client.cluster()


def test_listening_widely_needs_a_token(tmp_path):
    done = command("serve", "--host", "0.0.0.0", "--port", 0, "--data", tmp_path)
    assert (done.returncode, "RARECAST_TOKEN" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:1", "Origin": "http://[::1]:1"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
        ({"Host": "a.example@127.0.0.1"}, 403),
        ({"Host": "[::1"}, 403),
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_with_no_token_a_foreign_host_or_origin_is_refused(server, headers, status):
    assert server.http.get("/v1/cluster", headers=headers).status_code == status
    assert server.http.get("/healthz", headers=headers).status_code == 200


def nested(depth):
    return law("mixture", components=[nested(depth - 1)], weights=[1]) if depth else 1


@pytest.mark.parametrize(
    ("change", "setting"),
    [
        ({"name": "x" * 100_000}, "max_body_bytes"),
        ({"model": {"X": nested(3)}}, "max_nesting"),
        ({"estimate": {"mean": "X + " * 30 + "X"}}, "max_formula_length"),
        (
            {"model": {"X": law("normal", size=51)}, "estimate": {"mean": "sum(X)"}},
            "max_dimensions",
        ),
        ({"model": compound(101, 1), "estimate": {"mean": "final(L)"}}, "max_points"),
        ({"replications": 11}, "max_replications"),
        ({"stop": {"seconds": 2}}, "max_seconds"),
    ],
)
def test_a_limit_names_its_setting(strict, change, setting):
    refusal = strict.http.post("/v1/jobs", json=QUICK | change)
    assert refusal.status_code == (413 if setting == "max_body_bytes" else 422)
    assert setting.upper() in refusal.json()["detail"]


def test_a_body_of_unstated_length_is_cut_off(strict):
    pieces = (b" " * 30_000 for _ in range(4))
    assert strict.http.post("/v1/jobs", content=pieces, headers=JSON).status_code == 413


def test_millions_of_tiny_values_are_refused_unread(server):
    refusal = server.http.post("/v1/jobs", content=b"[" + b"[]," * 5 * 10**6 + b"0]", headers=JSON)
    assert (refusal.status_code, "at most" in refusal.text) == (422, True)


def test_a_job_is_stopped_at_the_services_time_and_keeps_its_result(strict):
    record = strict.http.post("/v1/jobs?wait=60", json=ENDLESS).json()
    assert (record["state"], "limit" in record["error"]) == ("cancelled", True)
    assert record["result"]["estimate"] == pytest.approx(1, abs=0.01)


def test_a_job_runs_no_code_and_reads_no_file(server, tmp_path):
    (data := tmp_path / "claims.csv").write_text("amount\n1\n2\n")
    mark = json.dumps(str(tmp_path / "mark"))
    for entry in (
        f"open({mark}, 'w')",
        f"__import__('os').mkdir({mark})",
        "X.__class__",
        law("scipy", name="qmc.Sobol"),
        law("empirical", file=str(data)),
    ):
        posted = server.http.post("/v1/jobs", json=job(NORMAL | {"Y": entry}, {"mean": "Y"}))
        assert posted.status_code == 422
    assert list(tmp_path.iterdir()) == [data]


def test_generated_requests_get_no_500_and_answers_that_fit_the_document(strict):
    schema = schemathesis.openapi.from_url(f"{strict.url}/openapi.json")
    headers, sent = dict(strict.http.headers), []
    for operation in (each.ok() for each in schema.get_all_operations()):
        for mode in schemathesis.GenerationMode:

            @settings(
                max_examples=15,
                derandomize=True,
                deadline=None,
                database=None,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            )
            @given(operation.as_strategy(generation_mode=mode))
            def check(case):
                response = case.call(
                    headers={"Authorization": headers["authorization"]}, timeout=60
                )
                sent.append(response.status_code)
                if case.path != "/readyz":
                    case.validate_response(response, checks=[not_a_server_error])
                    case.operation.validate_response(response)

            if mode.is_positive or (
                operation.path.startswith("/v1/") and "cluster" not in operation.path
            ):
                check()
    assert {200, 404, 422} <= set(sent)
