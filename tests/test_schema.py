"""The published JSON Schema helps an editor: it describes every field, and takes what is valid."""

import jsonschema_rs
import pytest

import rarecast
from rarecast_spec.job import job_schema
from tests.distributions.references import LAWS
from tests.processes.catalogue import CASES

SCHEMA = job_schema()
is_valid = jsonschema_rs.validator_for(SCHEMA).is_valid


def job_of(model):
    return {"model": model, "estimate": {"mean": "1"}}


def test_every_definition_and_every_field_has_a_description():
    parts = {"Job": SCHEMA, **SCHEMA["$defs"]}
    parts |= {
        f"{name}.{key}": field
        for name, definition in parts.items()
        for key, field in definition.get("properties", {}).items()
    }
    assert "Lognormal.mean" in parts
    assert not [name for name, part in parts.items() if not part.get("description")]


def test_it_knows_the_methods_by_name_and_lets_a_file_name_it():
    job = job_of({"X": 1}) | {"$schema": "job.schema.json", "method": "crude"}
    assert is_valid(job) and rarecast.Job(**job)
    assert not is_valid(job | {"method": "splting"})


def with_formulas_for_numbers(value):
    if isinstance(value, dict):
        return {key: with_formulas_for_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(with_formulas_for_numbers, value))
    return f"1 * {value}" if type(value) in (int, float) else value


CHAINS = [
    {"start": {"n": 0}, "moves": [{"rate": 1, "to": {"n": 1}}], "horizon": 1, "cost_rate": 1},
    {"start": 0, "transitions": [[0.5, 0.5], [0, 1]], "steps": 3, "cost": 1},
]
MODELS = [
    *({"X": law} for law, _ in LAWS),
    *(case.model for case in CASES.values()),
    *({"C": {"type": "markov_chain", **chain}} for chain in CHAINS),
]


def test_it_takes_each_law_and_process_with_numbers_or_with_formulas():
    models = [*MODELS, *map(with_formulas_for_numbers, MODELS)]
    assert not [model for model in models if not is_valid(job_of(model))]


@pytest.mark.parametrize(
    ("entry", "data"),
    [
        ({"type": "table"}, {"columns": {"loss": [1.5]}}),
        ({"type": "empirical", "column": "loss"}, {"values": [1.5]}),
        ({"type": "empirical", "column": 2, "size": 3}, {"values": [1.5]}),
    ],
)
def test_it_takes_a_file_in_place_of_the_data_as_a_client_does(entry, data, tmp_path):
    (tmp_path / "claims.csv").write_text("year;loss\n2020;1,5\n2021;2,5\n")
    file = {"file": str(tmp_path / "claims.csv"), "decimal": ",", "delimiter": ";"}
    job = job_of({"X": {"type": "normal"}, "data": entry | file})
    assert rarecast.sample(job, 1)
    assert is_valid(job)
    assert not is_valid(job_of({"data": entry}))
    assert not is_valid(job_of({"data": entry | file | data}))
