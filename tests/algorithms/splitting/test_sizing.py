import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rarecast_workers.algorithms.splitting import Level, adapt_levels
from rarecast_workers.algorithms.splitting.loop import level_sums
from rarecast_workers.algorithms.splitting.sizing import (
    Widths,
    divide,
    size_replicate,
    trials_for,
    within_budget,
)
from rarecast_workers.execution import validate
from rarecast_workers.sampling.plan import Budget
from rarecast_workers.streams import Stream
from tests.exact import NORMAL, gamblers_ruin, job
from tests.pilots import outcome_of

LEVELS = [Level(1, 1, 0, 0.2, 1), Level(2, 2, 0, 0.01, 1), Level(3, 3, 0, 0.2, 9)]


def test_trials_give_the_variance_asked_for_and_no_fewer_would():
    variances = np.array([4, 99, 36])
    trials = np.array(trials_for(LEVELS, 0.1))
    assert sum(variances / trials) == pytest.approx(0.1)
    # At the optimum, one more trial gains the same on every level.
    assert np.ptp(variances / trials**2) == pytest.approx(0, abs=1e-15)


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 10**9), st.integers(1, 64), st.integers(1, 2048), st.integers(1, 32))
def test_dividing_trials_loses_none_and_adds_few(trials, chunks, most_lanes, least_steps):
    chunks, lanes, steps = divide(trials, chunks, most_lanes, least_steps)
    assert lanes <= most_lanes
    assert trials <= chunks * lanes * steps < trials + chunks * (steps + 1)


@pytest.mark.parametrize(
    ("budget", "lanes", "steps"),
    [(1e6, 512, [20, 30]), (40_000, 100, [20, 30]), (1600, 8, [10, 15])],
)
def test_a_small_budget_takes_particles_first_and_then_steps(budget, lanes, steps):
    assert within_budget(budget, 512, [20, 30], 50) == (lanes, steps)


def test_widths_double_once_there_are_enough_rounds_and_keep_to_a_budget():
    widths = Widths.between(40, 200)
    sizes = [widths.size(round) for round in range(100)]
    assert sizes == [40] * 32 + [80] * 16 + [160] * 52
    for particles in (39, 40, 1280, 1359, 1360, 2600, 9000):
        assert widths.rounds_within(particles) == np.sum(np.cumsum(sizes) <= particles)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "event", "exact"),
    [(NORMAL, "X > 7", stats.norm.sf(7)), (gamblers_ruin(30), "max(C.n) >= 30", 1 / (2**30 - 1))],
    ids=["pCN", "restarts"],
)
def test_a_replicate_has_about_the_variance_that_it_was_sized_for(model, event, exact):
    problem = validate(job(model, {"probability": event}, "splitting"))
    schedule = outcome_of(adapt_levels(problem, Budget()), problem)
    kernel, levels = schedule.kernel, schedule.levels
    lanes, steps, _ = size_replicate(kernel, levels, problem)
    pairs = zip(levels, steps, strict=True)
    predicted = sum(level.relative_variance / (lanes * count) for level, count in pairs)
    estimates = [
        level_sums(kernel.start(problem, Stream(2, (n,)), lanes), levels, steps).reached[-1]
        for n in range(80)
    ]
    assert predicted <= kernel.tuning.replicate_variance
    assert predicted / 2 < np.mean((np.array(estimates) / exact - 1) ** 2) < 2 * predicted
