import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import Job, read_job
from tests.exact import NORMAL, RARE_RUIN

VALID = {"model": NORMAL, "estimate": {"probability": "X > 3"}}


def with_entry(entry, **others):
    return VALID | {"model": {"X": entry, **others}}


def splitting(**settings):
    return VALID | {"method": {"type": "splitting", **settings}}


@pytest.mark.parametrize(
    ("data", "field", "remedy"),
    [
        ([], "", "mapping"),
        ({"model": NORMAL}, "estimate", "required"),
        (VALID | {"sead": 1}, "sead", "`seed`"),
        (VALID | {"seed": 2**53}, "seed", "whole number"),
        (VALID | {"seed": True}, "seed", "must be a number"),
        (VALID | {"confidence": 95}, "confidence", "less than 1"),
        (VALID | {"replications": 1.5}, "replications", "whole number"),
        (VALID | {"stop": {}}, "stop", "relative_error"),
        (VALID | {"stop": {"samples": 0}}, "stop.samples", "from 1"),
        (VALID | {"stop": {"seconds": float("nan")}}, "stop.seconds", "greater than 0"),
        (VALID | {"method": "spliting"}, "method.type", "`splitting`"),
        (VALID | {"estimate": {"probability": "X > 3", "mean": "X"}}, "estimate", "either"),
        (VALID | {"estimate": {"probability": "X + 1"}}, "estimate.probability", "compare it"),
        (splitting(scheme="both"), "method.scheme", "particles"),
        (splitting(keep=1), "method.keep", "less than 1"),
        (splitting(levels=[1, 2], keep=[0.5]), "method.keep", "each level"),
        (with_entry({"type": "normal", "std": 1}), "model.X.std", "`sd`"),
        (with_entry({"type": "Normal"}), "model.X.type", "`normal`"),
        (with_entry({"mean": 1}), "model.X.type", "choose from"),
        (with_entry(None), "model.X", "is empty"),
        (with_entry({"type": "normal", "sd": "-k"}, k=2), "model.X.sd", "not -2"),
        (with_entry({"type": "normal", "sd": "Y"}), "model.X.sd", "not an entry"),
        (with_entry({"type": "lognormal", "mean": 1, "log_sd": 1}), "model.X", "`log_mean`"),
        (with_entry({"type": "uniform", "low": 1, "high": 1}), "model.X.high", "greater than"),
        (with_entry({"type": "normal", "truncate": [2, 1]}), "model.X.truncate", "order"),
        (with_entry({"type": "normal", "size": 10**9}), "model.X.size", "100,000"),
        (
            with_entry({"type": "discrete", "values": [1, 2], "probabilities": [0.5, 0.4]}),
            "model.X.probabilities",
            "add up to 1",
        ),
        (
            with_entry({"type": "mixture", "components": [1, {"type": "x"}], "weights": [1, 1]}),
            "model.X.components[1].type",
            "no distribution",
        ),
        (
            with_entry({"type": "poisson_process", "rate": 1e9, "horizon": 1}),
            "model.X.rate",
            "limit",
        ),
        (with_entry("Y", Y="X"), "model.X", "X -> Y -> X"),
        (with_entry(1, **{"lambda": 2}), "model.lambda", "`lambda_`"),
        (with_entry(1, **{"a b": 2}), "model.a b", "letters"),
    ],
)
def test_an_error_names_the_field_and_the_remedy(data, field, remedy):
    with pytest.raises(InvalidJob) as refusal:
        read_job(data)
    (error,) = refusal.value.errors
    assert error.field == field
    assert remedy in error.message


def test_every_bad_field_is_named_at_once():
    with pytest.raises(InvalidJob) as refusal:
        Job(**with_entry({"type": "normal", "sd": 0, "men": 1}), seed=-1)
    fields = {error.field for error in pickle.loads(pickle.dumps(refusal.value)).errors}  # noqa: S301
    assert fields == {"model.X.sd", "model.X.men", "seed"}


def test_parameters_may_be_formulas_over_constants_in_any_order():
    data = with_entry({"type": "normal", "sd": "2 * k", "size": "k + j"}, k="j^2", j=3)
    job = read_job(data | {"estimate": {"mean": "sum(X)"}, "stop": {"samples": "1e6"}})
    assert (job.model["X"].sd, job.model["X"].size, job.stop.samples) == (18, 12, 10**6)
    assert job.as_data()["model"]["X"]["sd"] == "2 * k"


def test_a_job_survives_json():
    model = RARE_RUIN | {
        "X": {"type": "empirical", "values": np.arange(3), "truncate": [-np.inf, np.float32(1)]}
    }
    job = read_job(splitting(levels=[0.5], keep=[0.5]) | {"model": model, "seed": 1e6})
    assert read_job(json.loads(json.dumps(job.as_data(), allow_nan=False))) == job
    assert job.seed == 10**6


def test_a_job_that_holds_itself_is_refused():
    mixture = {"type": "mixture", "weights": [1]}
    mixture["components"] = [mixture]
    with pytest.raises(InvalidJob, match="nests"):
        read_job(with_entry(mixture))


KEYS = st.sampled_from(["type", "mean", "sd", "size", "truncate", "values", "levels", "keep", "X"])
WORDS = st.sampled_from(["normal", "empirical", "mixture", "splitting", "X", "1e6", "1/0"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | WORDS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(list(Job.model_fields)), JSON)
def test_any_data_is_either_a_job_or_refused(field, value):
    for data in (VALID | {field: value}, with_entry(value)):
        try:
            job = read_job(data)
        except InvalidJob as refusal:
            assert refusal.errors
        else:
            assert read_job(job.as_data()) == job
