"""Seeing a model: from Python, the command line and HTTP."""

import csv
import json

import numpy as np
import pytest

import rarecast
from tests.exact import MM1, exponential, gamblers_ruin, law, surplus
from tests.processes.catalogue import CASES
from tests.servers import command

MODEL = {
    "X": law("normal", mean=5),
    "twice": "2 * X",
    "B": law("brownian", start=[0, 0], times=[0.5, 2, 3]),
    "R": surplus(10, 1, 3, exponential(), horizon=2),
    "lowest": "min(R)",
}
JOB = {"model": MODEL, "seed": 1}


def test_formulas_agree_with_the_draws_beside_them():
    draws = rarecast.sample(JOB, n=4)
    assert (draws["X"].shape, draws["B"].shape, len(draws["R"])) == ((4,), (4, 2, 3), 4)
    assert np.array_equal(draws["twice"], 2 * draws["X"])
    assert [min(10, *path["values"]) for path in draws["R"]] == pytest.approx(draws["lowest"])


@pytest.mark.parametrize(
    "model",
    [
        *(case.model for case in CASES.values()),
        MM1,
        gamblers_ruin(5),
        {"W": law("random_walk", increment=law("normal", mean=-1))},
        {"R": surplus(10, 2, 1, exponential())},
    ],
)
def test_every_entry_can_be_seen(model):
    draws = rarecast.sample({"model": model, "seed": 1}, n=3)
    # A recurrence shows its components, as `P.x`.
    counts = {name.partition(".")[0]: len(each) for name, each in draws.items()}
    assert counts == dict.fromkeys(model, 3)


@pytest.mark.parametrize("n", [0, 2.5, 10**9])
def test_a_bad_count_is_refused(n):
    with pytest.raises(rarecast.InvalidJob, match="n: "):
        rarecast.sample(JOB, n=n)


@pytest.mark.slow
def test_the_command_and_the_route_give_the_same_draws(server):
    posted = server.http.post("/v1/samples?n=3", json=JOB).json()
    assert posted["entries"]["X"] == rarecast.sample(JOB, n=3)["X"].tolist()
    assert posted["times"] == {"B": [0.5, 2, 3]}
    printed = command("sample", "-", "-n", 3, "--json", input=json.dumps(JOB)).stdout
    assert json.loads(printed) == posted

    table = command("sample", "-", "-n", 3, input=json.dumps(JOB)).stdout.splitlines()
    place = {"sample": "2", "entry": "B", "component": "1", "time": "2.0"}
    (row,) = [row for row in csv.DictReader(table) if place.items() <= row.items()]
    assert float(row["value"]) == posted["entries"]["B"][2][1][1]
