"""The one reading of `stop`."""

import math

import pytest

from rarecast_spec.job import read_job
from rarecast_spec.job.stop import Stop
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.intervals import IntervalEstimate, joined
from tests.exact import NORMAL, job


def rule(**keys):
    return StopRule.reading(Stop(**keys))


def answer(estimate, error, is_reliable=True):
    return IntervalEstimate(estimate, error, (0, 1), error if is_reliable else math.inf)


def test_the_looser_of_two_errors_ends_a_run():
    both = rule(relative_error=0.01, absolute_error=0.5)
    assert (both.tolerance(-200), both.tolerance(2)) == (2, 0.5)
    assert both.reached_by(answer(-200, 2)) == "relative_error"
    assert both.reached_by(answer(2, 0.5)) == "absolute_error"
    assert both.reached_by(answer(2, 0.6)) is None


def test_a_very_loose_error_is_tightened():
    assert rule(relative_error=0.9).tolerance(10) == 2


def test_an_error_that_is_not_reliable_ends_nothing_but_still_predicts():
    unsure = answer(1, 0.001, is_reliable=False)
    assert rule(relative_error=0.01).reached_by(unsure) is None
    assert rule(relative_error=0.0001).work_left(unsure) == pytest.approx(100)


def test_every_point_of_a_curve_must_be_precise():
    curve = joined([answer(0.5, 0.004), answer(0.001, 0.0005)])
    assert rule(absolute_error=0.001).reached_by(curve) is None
    assert rule(absolute_error=0.004).reached_by(curve) == "absolute_error"


def test_something_always_bounds_a_run():
    assert rule(relative_error=0.01).seconds == 3600
    assert rule(samples=10).seconds == math.inf


@pytest.mark.parametrize(("stop", "is_one_pass"), [({}, True), ({"relative_error": 0.1}, False)])
def test_samples_per_level_make_one_pass_unless_there_is_a_stop(stop, is_one_pass):
    method = {"type": "splitting", "samples_per_level": 1000}
    read = StopRule.of(read_job(job(NORMAL, {"probability": "X > 4"}, method, **stop)))
    assert (read.is_one_pass, read.asks_for_precision) == (is_one_pass, not is_one_pass)
