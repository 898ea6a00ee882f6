"""A splitting job that a real service refines goes on from the replicates that it has."""

import pytest

import rarecast
from tests.exact import digits, job

pytestmark = pytest.mark.slow

FAR_SUM = job({"V": {"type": "normal", "size": 200}}, {"probability": "sum(V) > 70"}, "splitting")


def test_a_refinement_pays_only_for_its_pilot_and_its_new_samples(client):
    handle = client.submit(FAR_SUM | {"stop": {"relative_error": 0.03}})
    first = handle.result(120)
    more = {"samples": int(1.1 * first.samples)}
    refined = handle.refine(more).result(120)
    assert refined.samples > first.samples
    assert digits(refined) == digits(rarecast.estimate(FAR_SUM | {"stop": more}))
    # It makes about a tenth of the first one's samples. Starting again would take as long as that.
    assert refined.cpu_seconds < first.cpu_seconds / 2
