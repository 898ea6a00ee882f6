"""The example that drives ngspice, against its filter's transfer function."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import rarecast
from tests.client.simulators.calling import reply

pytestmark = pytest.mark.skipif(
    not shutil.which("ngspice"), reason="needs ngspice: apt-get install ngspice"
)


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(Path(__file__).parents[3] / "examples" / "circuit.py")


def response(r1, r2, c1, c2):
    """The cutoff and the peak of 1 / (1 + s c2 (r1 + r2) + s^2 r1 r2 c1 c2)."""
    product = r1 * r2 * c1 * c2
    bump = 1 - (c2 * (r1 + r2)) ** 2 / (2 * product)
    cutoff = np.sqrt((bump + np.sqrt(bump**2 + 10**0.3 - 1)) / product) / (2 * np.pi)
    return cutoff, -10 * np.log10(1 - np.maximum(bump, 0) ** 2)


def probability_of_failure(model):
    """To 2%, by importance sampling from normals that are twice as wide."""
    scores = 2 * np.random.default_rng(1).standard_normal((4, 500_000))
    weights = np.prod(2 * np.exp(-3 / 8 * scores**2), axis=0)
    laws = [model[part] for part in ("r1", "r2", "c1", "c2")]
    parts = [law["mean"] + law["sd"] * score for law, score in zip(laws, scores, strict=True)]
    cutoff, peak = response(*parts)
    return np.mean(weights * ((cutoff < 1000) | (peak > 0.12)))


@pytest.mark.parametrize("point", [(1e4, 1e4, 22e-9, 9e-9), (1.01e4, 1.02e4, 20e-9, 11e-9)])
def test_ngspice_gives_the_filters_response(example, point):
    outputs, error = reply(example["low_pass"], *point)
    assert not error
    assert outputs[0] == pytest.approx(response(*point)[0], rel=1e-4)
    # With no bump, the highest point is at the start of the sweep, a little below 0 dB.
    assert outputs[1] == pytest.approx(response(*point)[1], abs=0.01)


@pytest.mark.slow
def test_a_few_hundred_calls_find_its_probability_of_failure(example):
    job = example["job"] | {"stop": example["job"]["stop"] | {"samples": 400}}
    result = rarecast.estimate(job, functions={"low_pass": example["low_pass"]})
    assert (result.stopped_by, result.warnings) == ("relative_error", [])
    assert abs(result.estimate - probability_of_failure(job["model"])) < 4 * result.std_error
