"""How many draws `sample` gives, with its limits scaled down."""

import re

import pytest

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob
from rarecast_workers.model import samples
from rarecast_workers.numerics import cancellation
from tests.exact import gamblers_ruin, law

LIMIT = 5000
JUMPS = {"P": law("poisson_process", rate=1, horizon=1)}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(samples, "_MOST_BULK", samples._MOST_BULK * LIMIT / limits.SAMPLED_VALUES)
    monkeypatch.setattr(limits, "SAMPLED_VALUES", LIMIT)


def drawn(model, count):
    most_bytes = samples._MOST_BULK * samples._BYTES_A_BULK
    return samples.sample({"model": model, "seed": 1}, count, most_bytes=most_bytes).entries


def most_of(model, count=10**9):
    with pytest.raises(InvalidJob, match="ask for") as refusal:
        drawn(model, count)
    return int(re.search(r"for ([\d,]+) at most", str(refusal.value))[1].replace(",", ""))


def objects_in(value):
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + sum(map(objects_in, items))


def test_the_stated_count_of_numbers_is_reached_by_blocks_that_differ():
    model = {"X": law("normal")}
    assert most_of(model, LIMIT + 1) == LIMIT
    assert len(set(drawn(model, LIMIT)["X"])) == LIMIT
    assert most_of({"X": law("normal", size=100)}) == LIMIT / 100


@pytest.mark.parametrize(
    "model",
    [
        {"X": law("normal", size=1)},
        {"B": law("brownian", start=[0, 0], times=[1, 2])},
        {"N": law("poisson", mean=1), "X": law("normal", size="N")},
        JUMPS,
        gamblers_ruin(5),
    ],
)
def test_the_count_that_a_refusal_names_is_served_and_fills_the_room(model):
    most = most_of(model)
    entries = drawn(model, most)
    assert {len(each) for each in entries.values()} == {most}
    assert 0.7 * LIMIT < objects_in(entries) < 2 * LIMIT


def test_a_caller_with_their_own_memory_is_never_refused_one_block():
    count = 2 * most_of(JUMPS)
    assert len(samples.sample({"model": JUMPS}, count).entries["P"]) == count


def test_paths_that_outgrow_their_trial_are_refused(monkeypatch):
    monkeypatch.setattr(samples._Drawer, "_add_a_mean_draw", lambda *_: None)
    assert 100 < most_of(JUMPS, LIMIT) < LIMIT / 10


def test_slow_draws_are_refused_by_their_cost(monkeypatch):
    monkeypatch.setattr(samples, "_MOST_NANOSECONDS", 1e5)
    assert most_of({"D": law("density", log_density="-x^2", start=0)}) < 100


def test_it_can_be_stopped_while_it_makes_plain_data(monkeypatch):
    made, draws_of = [], samples.draws_of
    monkeypatch.setattr(samples, "draws_of", lambda *given: made.append(1) or draws_of(*given))
    with cancellation.watching(lambda: bool(made)), pytest.raises(cancellation.Cancelled):
        drawn(JUMPS, 100)
