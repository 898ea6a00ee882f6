"""Random walks and queues whose parameters are drawn once a sample, or are lists."""

import math

import pytest
from scipy import stats

import rarecast
from tests.exact import assert_close, exponential, job, law
from tests.processes.jumps.test_drawn_parameters import GAMMA, S, estimate, mixed


def walk(increment, **more):
    return law("random_walk", increment=increment, **{"steps": 5, **more})


def queue(interarrival, service, **more):
    return law("queue", interarrival=interarrival, service=service, **{"steps": 2, **more})


def normal_tail(mean, variance):
    return lambda s, x: stats.norm.sf(x, mean(s), math.sqrt(variance(s)))


CORRELATED = [[1, 0.5], [0.5, 2]]

# A process, a value that is read from it, its tail given S, and a usual and a rare level.
CASES = {
    "a shape": (walk(GAMMA), "at(P, 4)", lambda s, x: stats.gamma.sf(x, 4 * s), 6, 25),
    "a start": (
        walk(law("normal"), start="S"),
        "final(P)",
        normal_tail(lambda s: s, lambda s: 5),
        2,
        12,
    ),
    "a mean and an sd": (
        walk(law("normal", mean="S", sd="1 / S"), start=1),
        "final(P)",
        normal_tail(lambda s: 1 + 5 * s, lambda s: 5 / s**2),
        8,
        17,
    ),
    "lists": (
        walk(law("normal", mean=[0, "S"], sd=[1, 2]), start=["S", 3]),
        "final(P)[1] - at(P, 2)[0]",
        normal_tail(lambda s: 3 + 4 * s, lambda s: 22),
        9,
        33,
    ),
    "a Gaussian vector": (
        walk(law("multivariate_normal", mean=["S", 1], covariance=CORRELATED), start="S"),
        "sum(final(P))",
        normal_tail(lambda s: 7 * s + 5, lambda s: 20),
        14,
        40,
    ),
    "a service's rate": (
        queue(exponential(1), exponential("S")),
        "final(P)",
        lambda s, x: math.exp(-s * x) / (1 + s),
        0.5,
        13,
    ),
    "a gap that is one number": (
        queue("S", exponential(1)),
        "final(P)",
        lambda s, x: math.exp(-s - x),
        0.2,
        12,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_crude_sampling_gives_the_mixture(name):
    process, value, tail, level, _ = CASES[name]
    result = estimate(process, {"probability": f"{value} > {level}"}, relative_error=0.01)
    assert_close(result, mixed(lambda s: tail(s, level)), 0.01)


@pytest.mark.parametrize(
    ("name", "method"), [("lists", "splitting"), ("a shape", "auto"), ("a service's rate", "auto")]
)
def test_its_tail_is_reached(name, method):
    process, value, tail, _, level = CASES[name]
    result = estimate(process, {"probability": f"{value} > {level}"}, method, relative_error=0.1)
    assert_close(result, mixed(lambda s: tail(s, level)), 0.1)


def test_tilting_sees_through_a_drawn_start_and_drift():
    model = {"M": law("normal"), "P": walk(law("normal", mean="M / 5"), start="M")}
    result = rarecast.estimate(
        job(model, {"probability": "final(P) > 15"}, "tilting", relative_error=0.02)
    )
    assert_close(result, stats.norm.sf(5), 0.02)


@pytest.mark.parametrize("method", ["tilting", "conditional"])
def test_methods_for_sums_and_walks_refuse_a_drawn_service(method):
    with pytest.raises(rarecast.InvalidJob, match="method"):
        estimate(queue(1, exponential("S"), steps=9), {"probability": "final(P) > 20"}, method)


def test_named_vectors_give_each_component_its_own_law_and_start():
    process = walk(law("binomial", n="trials", p=1), start="origin", steps=2)
    model = {"trials": [1, 3], "origin": [10, 20], "P": process}
    assert rarecast.sample({"model": model}, 1)["P"].tolist() == [[[11, 12], [23, 26]]]


def test_drawn_steps_of_a_decimal_keep_their_ties():
    assert estimate(walk("0.1 * S"), {"probability": "at(P, 3) == 0.3 * S"}).estimate == 1


def test_a_queue_may_replay_a_constant_sequence():
    model = {"trace": [3, 1, 2], "P": queue(2, "trace", steps=4)}
    assert rarecast.sample({"model": model}, 1)["P"].tolist() == [[0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (walk(law("gamma", shape="2 - S", scale=1)), r"model\.P\.increment\.shape: must be"),
        (walk(law("normal", sd=[1, "2 - S"])), r"model\.P\.increment\.sd: must be.*item 1"),
        (queue(1, "3 - 2 * S"), r"model\.P\.service: must be 0 or more"),
        (queue(1, law("normal", mean="S")), "`service` is a length of time"),
    ],
)
def test_an_invalid_parameter_is_named(process, message):
    reading = "sum(final(P))" if "item" in message else "final(P)"
    with pytest.raises(rarecast.JobFailed, match=message):
        estimate(process, {"mean": reading})


@pytest.mark.parametrize(
    ("process", "field", "message"),
    [
        (walk(law("normal", mean="-S"), steps=None), "increment.mean", "give `steps`"),
        (queue(1, exponential("S"), steps=None), "service.rate", "give `steps`"),
        (walk(law("normal", mean=[0, 1], sd=[1, 2, 3])), "increment.sd", "match them"),
        (walk(law("normal", mean=[0, 1]), start=[1, 2, 3]), "start", "an item for each"),
        (walk(law("uniform", low=[0, 2], high=1)), "increment.high", "item 1"),
        (walk(law("normal", mean=[0] * 101)), "increment.mean", "limit is 100"),
        (walk(law("normal", size="S")), "increment.size", "constant"),
        (
            walk(law("multivariate_normal", covariance=[["S", 0], [0, 1]])),
            "increment.covariance",
            "constant",
        ),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_its_mend(process, field, message):
    with pytest.raises(rarecast.InvalidJob, match=rf"model\.P\.{field}: .*{message}"):
        rarecast.estimate(job(S | {"P": process}, {"mean": "S"}))
