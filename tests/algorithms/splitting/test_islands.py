"""The pilot of a costly model, here a cheap one that is taken to be costly."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_workers.algorithms.splitting import EVENT, LevelSettings, adapt_levels, tuning
from rarecast_workers.algorithms.splitting.islands import count_islands
from rarecast_workers.algorithms.splitting.pcn_moves import PcnKernel
from rarecast_workers.execution import run, validate
from rarecast_workers.sampling.plan import Budget
from tests.exact import NORMAL, digits, job
from tests.execution.jobs import Disorderly
from tests.pilots import outcome_of

COUNT = {"N": {"type": "poisson_process", "rate": 0.02, "horizon": 1}}


@pytest.fixture
def costly(monkeypatch):
    monkeypatch.setattr(tuning, "NANOSECONDS_AN_ISLAND", 1)
    monkeypatch.setattr(tuning, "NANOSECONDS_ON_A_PLATEAU", 2e7)


def levels_to(model, estimate, samples=np.inf, **settings):
    problem = validate(job(model, estimate, "splitting"))
    pilot = adapt_levels(problem, Budget(samples), settings=LevelSettings(**settings))
    return outcome_of(pilot, problem)


@pytest.mark.parametrize(("size", "islands"), [(1, 1), (1500, 2)])
def test_only_a_costly_model_has_islands(size, islands):
    model = {"V": {"type": "normal", "size": size}}
    problem = validate(job(model, {"probability": "sum(V) > 200"}, "splitting"))
    assert count_islands(PcnKernel(), problem, 512, 16) == islands


def test_islands_agree_on_levels_of_a_fifth_each(costly):
    schedule = levels_to(NORMAL, {"probability": "X > 6"})
    tails = stats.norm.sf([level.threshold for level in schedule.levels])
    shares = np.array([inner / outer for outer, inner in pairwise([1, *tails])])
    assert np.all((shares[:-1] > 0.12) & (shares[:-1] < 0.3))
    assert [level.probability for level in schedule.levels] == pytest.approx(shares, rel=0.35)
    assert (schedule.stalled, schedule.levels[-1].score_threshold) == (None, EVENT)
    particles = schedule.population.noise.normals
    assert particles.min() > 6
    assert np.unique(particles).size > tuning.PCN.lanes / 3


def test_islands_of_long_paths_go_on_from_some_of_them(costly):
    model = {"V": {"type": "normal", "size": 144}}
    schedule = levels_to(model, {"probability": "sum(V) / 12 > 5"})
    assert np.log(schedule.probability) == pytest.approx(stats.norm.logsf(5), abs=0.7)
    normals = schedule.population.noise.normals
    assert normals.shape == (144, tuning.PCN.lanes)
    assert normals.sum(axis=0).min() > 60


def test_islands_cross_plateaus(costly):
    levels = levels_to(COUNT, {"probability": "count(N) >= 4"}).levels
    assert [np.ceil(level.score_threshold) for level in levels] == [1, 2, 3, EVENT]
    shares = [inner / outer for outer, inner in pairwise(stats.poisson.sf(range(-1, 4), 0.02))]
    assert np.log([level.probability for level in levels]) == pytest.approx(np.log(shares), abs=1)


def test_islands_keep_given_levels_and_end_at_a_quantiles_tail(costly):
    levels = levels_to(
        NORMAL, {"probability": "X > 3"}, thresholds=(1, 2), correlations=(0.7,)
    ).levels
    assert [(each.threshold, each.correlation) for each in levels] == [(1, 0), (2, 0.7), (3, 0.7)]
    assert 1e-8 / 2 < levels_to(NORMAL, {"quantile": "X", "tail": 1e-8}).probability <= 5e-8


@pytest.mark.parametrize(
    ("event", "samples", "why"),
    [("min(X, 1) > 2", np.inf, "no score passed 1 "), ("X > 30", 400_000, "`stop.samples`")],
)
def test_islands_that_stall_say_why(event, samples, why, costly):
    assert why in levels_to(NORMAL, {"probability": event}, samples).stalled


def test_the_order_in_which_islands_finish_changes_no_digit(costly):
    data = job(NORMAL, {"probability": "X > 4"}, "splitting", relative_error=0.1)
    assert digits(run(validate(data), Disorderly())) == digits(rarecast.estimate(data))
