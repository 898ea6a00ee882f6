"""Chains whose states can be listed, under `auto`."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

import rarecast
from rarecast_spec.errors import JobFailed
from tests.exact import assert_close, codes, digits, gamblers_ruin, job, law
from tests.exact_chains import birth_and_death, in_line, mean_life, reaches, transitions
from tests.processes.markov.timed import births, chain, disks

pytestmark = pytest.mark.slow


def fails(n):
    return (8 - n) * 1e-5


def rebuilt(n):
    return (n > 0) / 24


def array(**fields):
    return birth_and_death("(8 - n) * 1e-5", "(n > 0) / 24", **fields)


def single_server(up=1, **fields):
    return birth_and_death(up, "2 * (n > 0)", **fields)


def in_steps(start, *moves, **fields):
    listed = [{"weight": weight, "to": to} for weight, to in moves]
    return {"C": law("markov_chain", start=start, moves=listed, **fields)}


def served(time, top=80):
    return transitions(lambda n: 1, lambda n: 2, top, time)


def hourly(steps):
    """The array, looked at once an hour, and its chance of failing within so many."""
    moves = ("(8 - n) * 1e-5", {"n": "n + 1"}), ("(n > 0) / 24", {"n": "n - 1"})
    stays = "1 - (8 - n) * 1e-5 - (n > 0) / 24", {}
    step = np.diag([fails(n) for n in range(3)], 1) + np.diag([1 / 24, 1 / 24, 0], -1)
    step += np.diag(1 - step.sum(axis=1))
    model = in_steps({"n": 0}, *moves, stays, until="n == 3", steps=steps)
    return model, chance("max(C.n) >= 3"), np.linalg.matrix_power(step, steps)[0, 3]


def chance(event):
    return {"probability": event}


def with_a_shock():
    """From 1, a walk that a shock of weight 1e-8 takes straight to the top."""
    moves = (0.01, {"n": "n + 1"}), (1, {"n": "n - 1"}), (1e-8, {"n": 9})
    system = np.eye(8) * 1.01000001 - np.diag([0.01] * 7, 1) - np.diag([1.0] * 7, -1)
    exact = np.linalg.solve(system, 1e-8 + 0.01 * (np.arange(8) == 7))[0]
    return in_steps({"n": 1}, *moves, until="n == 0 or n == 9"), chance("final(C.n) == 9"), exact


SPARES = chain(
    {"n": 0, "spares": 3},
    ("1e-3 * (3 - n)", {"n": "n + 1"}),
    ("n > 0", {"n": "n - 1"}),
    ("1e3 * (n == 3)", {"n": 0, "spares": "spares - 1"}),
    until="spares == 0",
)
TWO_WAYS_TO_ONE_STATE = chain({"n": 0}, *[("1e-6 * (1 - n)", {"n": 1})] * 2, ("n", {"n": 0}))
CASES = {
    "a rare shock": with_a_shock(),
    "1e-60": (gamblers_ruin(200), chance("final(C.n) == 200"), 1 / (2**200 - 1)),
    "an extreme with no bound": (
        gamblers_ruin(60, until="n == 0"),
        chance("max(C.n) >= 60"),
        1 / (2**60 - 1),
    ),
    "a rare penalty": (
        gamblers_ruin(40, cost="1e12 * (next.n == 40)"),
        {"mean": "2 * total_cost(C) + 1"},
        2e12 / (2**40 - 1) + 1,
    ),
    "a mean life": (array(until="n == 3"), {"mean": "duration(C)"}, mean_life(fails, rebuilt, 3)),
    "a life with several homes": (
        SPARES,
        {"mean": "duration(C)"},
        3 * mean_life(lambda n: 1e-3 * (3 - n) or 1e3, lambda n: n > 0, 4),
    ),
    "a mission": (
        array(until="n == 3", horizon=87600),
        chance("final(C.n) == 3"),
        reaches(fails, rebuilt, 3, 87600),
    ),
    "an early end": (
        array(until="n == 3"),
        chance("duration(C) <= 100"),
        reaches(fails, rebuilt, 3, 100),
    ),
    "a late end": (
        single_server(start=1, until="n == 0"),
        chance("duration(C) > 100"),
        transitions(lambda n: n > 0, lambda n: 2, 150, 100)[1, 1:].sum(),
    ),
    "repairs in seconds": (
        birth_and_death("(3 - n) * 1e-4", "3600 * (n > 0)", until="n == 3", horizon=87600),
        chance("final(C.n) == 3"),
        reaches(lambda n: (3 - n) * 1e-4, lambda n: 3600, 3, 87600),
    ),
    "two times": (
        single_server(horizon=10),
        chance("at(C.n, 5) >= 10 and final(C.n) >= 15"),
        served(5)[0, 10:] @ served(5)[10:, 15:].sum(axis=1),
    ),
    "a count": (births(1, horizon=10), chance("count(C) >= 60"), stats.poisson.sf(59, 10)),
    "an exact extreme": (
        single_server(horizon=10),
        chance("max(C.n) == 20"),
        reaches(lambda n: 1, lambda n: 2, 20, 10) - reaches(lambda n: 1, lambda n: 2, 21, 10),
    ),
    "gains and losses": (birth_and_death(1, 2, horizon=10), {"mean": "final(C.n)"}, -10),
    "a year of steps": hourly(8760),
    "too many steps for a table": hourly(100_000),
    "the long run": (single_server(), chance("steady(C.n) >= 100"), 2.0**-100),
    "a mean in heavy traffic": (single_server(1.9), {"mean": "steady(C.n)"}, 19),
    "the second of two queues": (in_line(0.5, 0.25), chance("steady(C.q1) >= 15"), 0.25**15),
    "parallel moves": (TWO_WAYS_TO_ONE_STATE, chance("steady(C.n) == 1"), 2e-6 / (1 + 2e-6)),
    "an end where it starts": (births(0, start=3), {"mean": "final(C.n)"}, 3),
}


@pytest.mark.parametrize(("model", "estimate", "exact"), CASES.values(), ids=CASES)
def test_auto_steers_by_the_values_that_it_works_out(model, estimate, exact):
    result = rarecast.estimate(job(model, estimate, "auto", relative_error=0.01))
    assert_close(result, exact, 0.01)
    assert result.method.type == "zero_variance"
    assert "explored" in result.reason
    assert result.std_error > 0


def pair(**fields):
    return birth_and_death("r * (2 - n)", "n", **fields)


UNCERTAIN = {"r": law("uniform", low=1e-5, high=2e-5)}
RARELY_BAD = {"bad": law("bernoulli", p=1e-7), "r": "1e-5 + bad"}


def on_average(answer):
    return integrate.quad(answer, 1e-5, 2e-5)[0] / 1e-5


def both_fail(rate):
    return reaches(lambda n: rate * (2 - n), lambda n: n, 2, 10)


@pytest.mark.parametrize(
    ("model", "estimate", "exact"),
    [
        (
            pair(until="n == 2") | UNCERTAIN,
            {"mean": "duration(C)"},
            on_average(lambda r: mean_life(lambda n: r * (2 - n), lambda n: n, 2)),
        ),
        (
            pair(until="n == 2", horizon=10) | RARELY_BAD,
            chance("final(C.n) == 2"),
            both_fail(1e-5) + 1e-7 * both_fail(1 + 1e-5),
        ),
        (pair() | RARELY_BAD, chance("steady(C.n) == 2"), 1e-10 + 1e-7 / 4),
        (
            birth_and_death("n > 0", "2 * (n > 0)", "first", until="n == 30")
            | {"first": law("bernoulli", p=0.5)},
            chance("final(C.n) == 30 or final(C.n) + count(C) == 0"),
            0.5,
        ),
    ],
)
def test_each_draw_of_its_parameters_is_steered_by_its_own_values(model, estimate, exact):
    result = rarecast.estimate(job(model, estimate, "zero_variance", relative_error=0.04))
    assert_close(result, exact, 0.04)


def test_it_is_as_precise_as_its_solve_and_says_no_more():
    model, estimate, exact = CASES["a mean life"]
    result = rarecast.estimate(job(model, estimate, "zero_variance", relative_error=1e-9))
    assert result.interval[0] < exact < result.interval[1]
    assert 1e-12 <= result.relative_error < 1e-9


def test_the_digits_repeat():
    data = job(*CASES["a mission"][:2], "auto", relative_error=0.001)
    assert digits(rarecast.estimate(data)) == digits(rarecast.estimate(data))


def test_an_event_that_no_path_reaches_is_said_to_be_impossible_at_once():
    result = rarecast.estimate(job(gamblers_ruin(9), chance("max(C.n) > 9"), "auto", seconds=60))
    assert (result.estimate, codes(result)) == (0, {"no_hits"})
    assert result.samples < 1000


@pytest.mark.parametrize(
    ("model", "estimate", "message"),
    [
        (
            birth_and_death("1e-9 * (n < 2)", "n == 1"),
            chance("steady(C.n) == 1"),
            "does not come back.*stays for ever at n = 2",
        ),
        (
            chain(
                {"n": 0},
                ("n == 0", {"n": 1}),
                ("n == 0", {"n": -1}),
                ("n != 0", {"n": "sign(n) * 3 - n"}),
            ),
            chance("steady(C.n) == 1"),
            "does not come back.*never reaches",
        ),
        (
            chain(
                {"n": 0},
                ("n == 0", {"n": 1}),
                (1e-12, {"n": "where(n == 2, 3, 2)"}),
                until="n == 1",
            ),
            {"mean": "duration(C)"},
            "from n = 2 the chain never stops, so the mean is infinite",
        ),
        (
            birth_and_death(1e-2, "(n > 0) * (3.5 - n)", horizon=10),
            chance("max(C.n) >= 6"),
            r"rate of moves\[1\] is -0.5 at n = 4",
        ),
    ],
)
def test_a_fault_is_found_however_rarely_it_is_met(model, estimate, message):
    with pytest.raises(JobFailed, match=message):
        rarecast.estimate(job(model, estimate, "auto", relative_error=0.05))


def test_a_fault_that_cannot_matter_is_let_be():
    model = birth_and_death(1, "where(n < 500, 2 * (n > 0), -1)")
    result = rarecast.estimate(job(model, chance("steady(C.n) >= 10"), "auto", relative_error=0.01))
    assert_close(result, 2.0**-10, 0.01)


def test_a_named_method_that_misses_a_rare_move_is_told_so():
    model, estimate, exact = with_a_shock()
    result = rarecast.estimate(job(model, estimate, "splitting", relative_error=0.2))
    assert result.estimate < exact / 100
    assert "branch_missed" in codes(result)


def test_the_likeliest_way_is_a_list_of_named_moves_with_their_times():
    scenarios = rarecast.estimate(disks("a disk fails")).scenarios
    way = scenarios.likeliest
    assert [(each.move, each.state["n"]) for each in way.moves] == [
        ("a disk fails", n) for n in (1, 2, 3)
    ]
    assert all(0 < one.time < next.time < one.time + 500 for one, next in pairwise(way.moves))
    for draw in scenarios.draws:
        assert draw["C"]["final.n"] == draw["C"]["states"]["n"][-1] == 3
        assert draw["C"]["times"][-1] < 87600


def test_a_shock_is_the_likeliest_way_where_it_holds_the_answer():
    result = rarecast.estimate(job(*with_a_shock()[:2], "auto", relative_error=0.01))
    way = result.scenarios.likeliest
    assert ([each.move for each in way.moves], way.share > 0.9) == (["n -> 9"], True)


def test_the_readings_of_a_scenario_are_of_its_whole_path():
    """Past 30, each further level is reached half as often, which adds 1 to the mean."""
    model = gamblers_ruin(0, until="n == 0")
    result = rarecast.estimate(job(model, chance("max(C.n) >= 30"), "auto", relative_error=0.01))
    assert abs(result.scenarios.means["C"]["max.n"] - 31) < 4 * math.sqrt(2 / 128)
