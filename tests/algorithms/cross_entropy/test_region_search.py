import numpy as np
import pytest

from rarecast_workers.algorithms.cross_entropy.region_search import (
    failure_region_search,
    search_draws,
    search_stages,
    target_from,
)
from rarecast_workers.algorithms.splitting import EVENT
from rarecast_workers.execution import validate
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream
from tests.algorithms.cross_entropy.samples import beyond
from tests.exact import job, law


def problem_of(event, dimension):
    return validate(job({"X": law("normal", size=dimension)}, {"probability": event}))


@pytest.mark.parametrize("dimension", [2, 10])
def test_it_finds_a_region_to_which_the_score_gives_no_way(dimension):
    problem = problem_of("X[0] > 4 or where(X[1] < -4, 1, 0) > 0.5", dimension)
    z = failure_region_search(
        EVENT, 3.0, (problem.main.layout.normals, 2048), problem, Stream(1)
    ).value
    first, second = z[0] > 4, z[1] < -4
    assert np.all(first | second)
    assert min(first.mean(), second.mean()) > 0.3
    # A draw given the event has a squared length of about 17 + d, and a wide one of 9 d more.
    assert np.median((z * z).sum(axis=0)) < 17 + 2 * dimension + 4


def test_an_event_that_it_cannot_hit_costs_the_draws_alone():
    result = failure_region_search(EVENT, 3.0, (2, 512), problem_of("X[0] > 40", 2), Stream(1))
    assert (result.value.size, result.samples) == (0, 512)
    assert target_from([result], None) is None


@pytest.mark.parametrize("most_samples", [100, 500, 5000])
def test_it_keeps_to_its_samples(most_samples):
    problem = problem_of("X[0] > 4", 10)
    known = beyond([4], 10)
    stages = search_stages(problem, known, search_draws(problem, known, most_samples, False))
    spent = sum(chunk(problem, Stream(1)).samples for stage in stages for chunk in stage)
    assert spent <= most_samples
    assert spent > most_samples / 2 or not stages


def test_points_in_a_far_rarer_region_are_dropped():
    points = PilotResult(np.array([[-4.5, 0.0], [0.0, 9.0]]).T, 0)
    assert target_from([points], beyond([4], 2)).z.tolist() == [[-4.5, 0.0]]
