"""Randomised quasi-Monte Carlo."""

import math

import pytest

import rarecast
from tests.exact import RARE_RUIN, assert_close, job, law

SMOOTH = {"X": law("normal", sd=0.2, size=6)}, {"mean": "exp(sum(X))"}


def test_a_smooth_mean_beats_crude_sampling_many_times_over():
    result = rarecast.estimate(job(*SMOOTH, "rqmc", relative_error=2e-5))
    assert_close(result, math.exp(0.12), 2e-5)
    assert result.variance_reduction > 100


def test_the_randomizations_share_the_samples():
    result = rarecast.estimate(job(*SMOOTH, law("rqmc", randomizations=16), samples=2**15))
    assert_close(result, math.exp(0.12), 1e-3)
    assert (result.samples, result.method.randomizations) == (2**15, 16)


def test_a_count_that_every_randomization_shares_keeps_an_error_bar():
    model = {"U": law("uniform", low=0, high=1)}
    result = rarecast.estimate(job(model, {"probability": "U < 0.250001"}, "rqmc", samples=2**12))
    assert result.interval[0] < 0.250001 < result.interval[1]


def test_jumps_are_refused():
    with pytest.raises(rarecast.InvalidJob, match="random number of jumps"):
        rarecast.estimate(job(RARE_RUIN, {"mean": "min(R)"}, "rqmc"))
