"""Jump processes whose parameters are drawn once a sample."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import (
    assert_close,
    compound_exponential_tail,
    exponential,
    job,
    law,
    poisson_mixture,
    ruin_by_fixed_claims,
    surplus,
)

VALUES, CHANCES = (1.0, 2.0), (0.75, 0.25)
S = {"S": law("discrete", values=VALUES, probabilities=CHANCES)}
GAMMA = law("gamma", shape="S", scale=1)


def mixed(given):
    """The mean over `S` of a function of it."""
    return sum(chance * given(s) for s, chance in zip(VALUES, CHANCES, strict=True))


def poisson(rate, **more):
    return law("poisson_process", rate=rate, **(more or {"horizon": 1}))


def compound(jumps, rate=3, **more):
    return law("compound_poisson", rate=rate, jumps=jumps, **(more or {"horizon": 1}))


def renewal(gaps, **more):
    return law("renewal_process", interarrival=gaps, **(more or {"horizon": 4}))


def gamma_sum_tail(mean, x):
    return lambda s: poisson_mixture(mean, lambda jumps: stats.gamma.sf(x, s * jumps))


def count_tail(mean):
    return lambda s, k: stats.poisson.sf(k, mean(s))


# A process, an event with a place for a level, its probability given S, a usual level, a rare one.
CASES = {
    "a jump's shape": (
        compound(GAMMA),
        "final(P) > {}",
        lambda s, x: gamma_sum_tail(3, x)(s),
        6,
        36,
    ),
    "a jump's scale": (
        compound(law("exponential", mean="S")),
        "max(P) > {}",
        lambda s, x: compound_exponential_tail(3, x / s),
        6,
        45,
    ),
    "a point mass": (
        compound("0.1 * S"),
        "final(P) > {} / 10",
        lambda s, k: stats.poisson.sf(k // s, 3),
        3,
        26,
    ),
    "a rate and a shape": (
        compound(GAMMA, rate="2 * S"),
        "final(P) > {}",
        lambda s, x: gamma_sum_tail(2 * s, x)(s),
        6,
        40,
    ),
    "a shape, to some arrivals": (
        compound(GAMMA, arrivals=4),
        "final(P) > {}",
        lambda s, x: stats.gamma.sf(x, 4 * s),
        6,
        25,
    ),
    "a horizon": (poisson(3, horizon="S"), "count(P) > {}", count_tail(lambda s: 3 * s), 4, 18),
    "a rate of t": (
        poisson("S * (1 + sin(t))", horizon=7),
        "at(P, 3) > {}",
        count_tail(lambda s: s * (4 - math.cos(3))),
        6,
        25,
    ),
    "a rate of t that is no product": (
        poisson("1 / (t + 0.01)^S / 20", horizon=50),
        "count(P) > {}",
        count_tail(lambda s: (math.log(5001) if s == 1 else 100 - 1 / 50.01) / 20),
        1,
        16,
    ),
    "a rate of t, to a horizon": (
        poisson("2 * t", horizon="S"),
        "count(P) > {}",
        count_tail(lambda s: s**2),
        1,
        14,
    ),
    "a gap's rate": (
        renewal(exponential("S")),
        "at(P, 3) > {}",
        count_tail(lambda s: 3 * s),
        4,
        18,
    ),
    "a gap's shape": (
        renewal(law("gamma", shape="S", rate=3)),
        "at(P, 3) > {}",
        lambda s, k: stats.gamma.cdf(9, s * (k + 1)),
        8,
        24,
    ),
    "a gap's shape, to some arrivals": (
        renewal(GAMMA, arrivals=3),
        "times(P)[2] > {}",
        lambda s, x: stats.gamma.sf(x, 3 * s),
        4,
        22,
    ),
    "gaps to a horizon": (
        renewal(law("gamma", shape=2, rate=6), horizon="S"),
        "count(P) > {}",
        lambda s, k: stats.gamma.cdf(6 * s, 2 * (k + 1)),
        3,
        13,
    ),
    "a capital and a premium": (
        surplus("40 * S", "30 / S", 1, 30, horizon=1),
        "min(P) <= -30 * {}",
        lambda s, k: ruin_by_fixed_claims(1, 40 * s + 30 * k, 30 / s),
        0,
        6,
    ),
    "keep": (
        law("thinned", of="N", keep="S / 4"),
        "count(P) > {}",
        count_tail(lambda s: 2 * s),
        3,
        14,
    ),
    "a spatial rate": (
        law("spatial_poisson", rate="S", box=[[0, 2], [0, 3]]),
        "count(P) > {}",
        count_tail(lambda s: 6 * s),
        7,
        29,
    ),
}


def estimate(process, question, method="crude", others=None, **stop):
    model = S | {"N": poisson(8), "P": process} | (others or {})
    return rarecast.estimate(job(model, question, method, **(stop or {"samples": 2000})))


@pytest.mark.parametrize("name", CASES)
def test_crude_sampling_gives_the_mixture(name):
    process, event, tail, level, _ = CASES[name]
    result = estimate(process, {"probability": event.format(level)}, relative_error=0.01)
    assert_close(result, mixed(lambda s: tail(s, level)), 0.01)


@pytest.mark.parametrize(
    "name", ["a jump's shape", "a rate of t", "a capital and a premium", "keep"]
)
def test_splitting_reaches_its_tail(name):
    process, event, tail, _, level = CASES[name]
    result = estimate(
        process, {"probability": event.format(level)}, "splitting", relative_error=0.1
    )
    assert_close(result, mixed(lambda s: tail(s, level)), 0.1)


@pytest.mark.parametrize("name", ["a jump's scale", "a gap's shape, to some arrivals"])
def test_auto_reaches_its_tail(name):
    process, event, tail, _, level = CASES[name]
    result = estimate(process, {"probability": event.format(level)}, "auto", relative_error=0.1)
    assert_close(result, mixed(lambda s: tail(s, level)), 0.1)


@pytest.mark.parametrize("end", [{"horizon": 1}, {"arrivals": 3}])
def test_a_rare_kind_of_jump_is_found_beside_a_drawn_one(end):
    kinds = [law("uniform", low=0, high="S"), 1e9]
    process = compound(law("mixture", components=kinds, weights=[1, 1e-7]), **end)
    result = estimate(process, {"mean": "final(P)"}, "auto", relative_error=0.05)
    assert_close(result, 3 * (100 + mixed(lambda s: s / 2)), 0.05)


def test_a_rare_first_arrival_is_not_passed_over_in_silence():
    process = renewal(law("weibull", shape="S + 2", scale=200), horizon=1)
    result = estimate(process, {"mean": "1e9 * count(P) + S"}, relative_error=0.01)
    assert any("a jump of `P`" in warning.message for warning in result.warnings)


def test_long_paths_of_drawn_gaps_have_the_right_count():
    process = renewal(law("weibull", shape="0 * S + 1", scale="S"), horizon=700)
    result = estimate(process, {"mean": "(count(P) - 700 / S)^2"}, relative_error=0.05)
    assert_close(result, mixed(lambda s: 700 / s), 0.05)


def test_a_drawn_gap_that_divides_the_horizon_lands_on_it():
    result = estimate(renewal("0.1 * S", horizon=0.6), {"probability": "count(P) == 6 / S"})
    assert result.estimate == 1


def test_processes_that_are_built_on_drawn_ones_share_their_lines():
    others = {
        "R": surplus("10 * S", "S^2", 2, law("exponential", mean="S"), horizon=3),
        "L": compound(GAMMA, horizon=3),
        "T": law("thinned", of="R", keep="1 / S"),
    }
    process = law("superposition", of=["T", "L"])
    result = estimate(process, {"mean": "at(P, 2) * S"}, others=others, relative_error=0.005)
    assert_close(result, mixed(lambda s: s * (10 * s + 2 * s**2 - 4 + 6 * s)), 0.005)


def test_a_sample_shows_each_path_with_its_own_parameters():
    model = S | {"R": surplus("10 * S", "S", 2, "3 * S", horizon="S + 1")}
    entries = rarecast.sample({"model": model, "seed": 1}, 20)
    assert set(entries) == {"S", "R"}
    assert set(entries["S"]) == set(VALUES)
    for s, path in zip(entries["S"], entries["R"], strict=True):
        times, steps = np.array(path["times"]), np.arange(1, len(path["times"]) + 1)
        assert path["values"] == pytest.approx(10 * s + s * times - 3 * s * steps)
        assert [end[0] for end in path["ends"]] == [0, s + 1]


@pytest.mark.parametrize("method", ["tilting", "conditional"])
@pytest.mark.parametrize("event", ["final(P) < -40", "min(P) < -40"])
@pytest.mark.parametrize(
    "drawn", [{"capital": "S"}, {"premium_rate": "S"}, {"claims": exponential("S")}]
)
def test_methods_for_sums_and_walks_refuse_a_drawn_line_or_law(drawn, event, method):
    process = surplus(1, 1, 3, exponential(1), horizon=1) | drawn
    with pytest.raises(rarecast.InvalidJob, match="method"):
        estimate(process, {"probability": event}, method)


def test_a_proposal_replaces_the_fixed_claims_of_a_drawn_capital():
    process = surplus("10 * S", 0, 3, exponential(1), horizon=1)
    method = {"type": "importance", "proposal": {"P": {"claims": exponential(0.5), "rate": 6}}}
    result = estimate(process, {"probability": "min(P) < -10"}, method, relative_error=0.03)
    assert_close(result, mixed(lambda s: compound_exponential_tail(3, 10 * s + 10)), 0.03)


def test_a_proposal_cannot_replace_a_law_that_is_drawn():
    method = {"type": "importance", "proposal": {"P": {"jumps": exponential(0.5)}}}
    with pytest.raises(rarecast.InvalidJob, match=r"method\.proposal\.P"):
        estimate(compound(GAMMA), {"probability": "final(P) > 20"}, method)


# Each is invalid where S is 2, in this field.
INVALID = [
    ("rate", poisson("3 - 2 * S")),
    ("rate", poisson("3 - 2 * S", arrivals=2)),
    ("horizon", poisson(1, horizon="2 - S")),
    ("horizon", poisson("t", horizon="2 - S")),
    ("jumps.shape", compound(law("gamma", shape="2 - S", scale=1), rate=0.1)),
    ("jumps.mean", compound(law("exponential", mean="2 - S"), arrivals=2)),
    ("jumps.high", compound(law("uniform", low="S", high=1.5), rate=0.1)),
    ("interarrival", renewal("2 - S")),
    ("interarrival.rate", renewal(exponential("2 - S"))),
    ("interarrival.shape", renewal(law("gamma", shape="2 - S", scale=1))),
    ("interarrival.shape", renewal(law("gamma", shape="2 - S", scale=1), arrivals=2)),
    ("capital", surplus("1 / (2 - S)", 1, 0.1, 1, horizon=1)),
    ("keep", law("thinned", of="N", keep="0.6 * S")),
]


@pytest.mark.parametrize(("field", "process"), INVALID)
def test_an_invalid_parameter_makes_every_reading_nan(field, process):
    readings = ["count(P)", "final(P)", "min(P)", "max(P)", "at(P, 0)", "sum(jumps(P) > 9)"]
    readings += ["sum(times(P))", "count(T)"]
    agree = " and ".join(f"isnan({reading}) == (S == 2)" for reading in readings)
    others = {"T": law("thinned", of="P", keep=0.5)}
    assert estimate(process, {"probability": agree}, others=others).estimate == 1
    with pytest.raises(rarecast.JobFailed, match=rf"model\.P\.{field}: must be"):
        estimate(process, {"mean": "count(P)"})


def test_an_invalid_spatial_rate_is_named():
    with pytest.raises(rarecast.JobFailed, match=r"model\.P\.rate: must be 0 or more, not -1"):
        estimate(law("spatial_poisson", rate="3 - 2 * S", box=[[0, 1]]), {"mean": "count(P)"})


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (poisson("(3 - 2 * S) * t"), "factor of a `rate` in `t` was -1"),
        (poisson("1e-9 * (1.5 - S * t)"), r"`rate` .* is -.* S = 2; write max"),
        (poisson("S + t", horizon=1, rate_bound=2.5), "raise `rate_bound`"),
        (poisson("t^(S / 2 - 1)"), "is inf at t = 0"),
        (renewal(law("uniform", low="1 - S", high=2)), "`interarrival` is a length of time"),
        (renewal(law("normal", mean="S"), arrivals=9), "`interarrival` is a length of time"),
    ],
)
def test_a_draw_that_can_be_no_rate_or_gap_fails_the_job(process, message):
    with pytest.raises(rarecast.JobFailed, match=message):
        estimate(process, {"mean": "count(P)"})


@pytest.mark.parametrize(
    ("process", "field", "message"),
    [
        (surplus("S", 2, 1, 1), "capital", "give a `horizon`"),
        (surplus(1, 2, 1, exponential("S")), "claims.rate", "give a `horizon`"),
        (poisson("S * t", arrivals=3), "arrivals", "give `horizon`"),
        (poisson("t * jumps(N)"), "rate", "one number"),
        (poisson("1e9 * S"), "horizon", "100,000 jumps"),
        (poisson(1, horizon="S", sampling="grid", steps=4), "sampling", "constant `horizon`"),
        (compound(law("normal", mean=[1, 2])), "jumps.mean", "one number"),
        (compound(GAMMA, rate="t - 0.5"), "rate", "negative"),
        (law("spatial_poisson", rate="1e9 * S", box=[[0, 1]]), "rate", "100,000 points"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_its_mend(process, field, message):
    with pytest.raises(rarecast.InvalidJob, match=rf"model\.P\.{field}: .*{message}"):
        estimate(process, {"mean": "0"})


def test_a_box_may_be_a_named_matrix():
    process = law("spatial_poisson", rate=2, box="field")
    others = {"field": [[0, 2], [1, 4]]}
    result = estimate(process, {"mean": "count(P)"}, others=others, relative_error=0.01)
    assert_close(result, 12, 0.01)
