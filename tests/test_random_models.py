"""Random jobs are right, or say why they may not be. `benchmarks.random_models` runs thousands."""

import pytest

import rarecast
from tests.random_models import FAMILIES, case
from tests.random_models.verdicts import judge


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(36))
def test_a_random_job_is_right_or_warns(seed, family):
    _, job, exact = case(seed, family)
    verdict = judge(rarecast.estimate(job), exact)
    if not verdict.warnings:
        assert verdict.right
        assert verdict.relative_error <= 2 * job["stop"]["relative_error"]


# By the case's seed, the seeds of runs that fall into its trap unless it is guarded against.
TRAPS = {
    "a quantile just short of a gap": (101539, range(4)),
    "an event that begins just short of a forced tail": (103882, [103882]),
    "a climb that meets another cause by chance": (100013, [2, 3, 100013]),
    "a curve on which crude sampling is good at one end": (100299, [1]),
}


@pytest.mark.parametrize(("number", "seeds"), TRAPS.values(), ids=TRAPS)
def test_a_job_with_a_trap_is_right(number, seeds):
    _, job, exact = case(number)
    for seed in seeds:
        verdict = judge(rarecast.estimate(job | {"seed": seed}), exact)
        assert verdict.right
        assert not verdict.warnings
        assert verdict.relative_error <= 2 * job["stop"]["relative_error"]
