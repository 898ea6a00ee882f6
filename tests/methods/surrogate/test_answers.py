"""The surrogate through whole runs, on functions that it cannot see into."""

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import assert_close, assert_curve, codes, digits, job, law

tail = stats.norm.sf
FOUR = {"x": law("normal", size=4)}
FAILS = {"probability": "g(x) < 0"}


def level(x):
    """A standard normal, of which every variable has an equal part."""
    return x.sum() / len(x) ** 0.5


def halves(x):
    return map(level, np.array_split(x, 2))


def run(function, model, question=FAILS, outputs=None, settings=(), **stop):
    """The result by `auto`, whose `samples` must be the true count of different calls."""
    called = []

    def counted(*point):
        called.append(np.hstack(point).tobytes())
        return function(*point)

    simulator = rarecast.Simulator(counted, seconds=60, outputs=outputs)
    whole = job(model, question, "auto", **stop or {"relative_error": 0.1}) | dict(settings)
    result = rarecast.estimate(whole, functions={"g": simulator})
    assert len(called) == len(set(called)) == result.samples
    return result


def normals(size):
    return {"x": law("normal", size=size)}


SMOOTH = {
    "a plane in ten variables": (lambda x: 4.5 - level(x), normals(10), tail(4.5)),
    "a sphere": (lambda x: 28 - x @ x, normals(5), stats.chi2.sf(28, 5)),
    "two regions": (lambda x: 16 - level(x) ** 2, FOUR, 2 * tail(4)),
    "far past seven": (lambda x: 8.5 - level(x), normals(2), tail(8.5)),
    "not rare": (lambda x: 1 - level(x), normals(2), tail(1)),
    "a sum of skewed values": (
        lambda x: 25 - x.sum(),
        {"x": law("exponential", rate=1, size=6)},
        stats.gamma.sf(25, 6),
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_model_takes_under_200_calls(name):
    function, model, exact = SMOOTH[name]
    result = run(function, model)
    assert_close(result, exact, 0.1)
    assert result.method.type == "surrogate"
    assert result.samples <= 200


@pytest.mark.parametrize(("size", "steepness"), [(8, 3), (6, 20)])
def test_it_finds_a_steep_region_that_a_gentle_one_hides(size, steepness):
    def margin(x):
        a, b = halves(x)
        return min(4 - a, steepness * (3.8 - b))

    result = run(margin, normals(size))
    assert_close(result, tail(4) + tail(3.8), 0.1)
    assert result.samples <= 500


@pytest.mark.slow
def test_in_many_variables_it_starts_from_gradients():
    result = run(lambda x: 4 - abs(level(x)), normals(150))
    assert_close(result, 2 * tail(4), 0.1)
    assert result.method.type == "surrogate"
    assert result.samples <= 2500


def test_it_finds_a_rare_flag():
    model = FOUR | {"cracked": law("bernoulli", p=1e-3)}
    question = {"probability": "g(x, cracked) > 4"}
    result = run(lambda x, cracked: level(x) + 3 * cracked, model, question)
    assert_close(result, 1e-3 * tail(1) + 0.999 * tail(4), 0.1)
    assert result.samples <= 300


def test_each_output_of_a_system_is_learnt_apart():
    model, question = FOUR | {"y": "g(x)"}, {"probability": "y.a > 4 or y.b > 3.8"}
    result = run(lambda x: list(halves(x)), model, question, outputs=["a", "b"])
    assert_close(result, tail(4) + tail(3.8), 0.1)
    assert result.samples <= 200


@pytest.mark.parametrize(
    ("question", "exact"),
    [
        ({"quantile": "g(x)", "tail": 1e-6}, stats.norm.isf(1e-6)),
        ({"quantile": "g(x)", "level": 1e-6}, stats.norm.ppf(1e-6)),
        ({"expected_shortfall": "g(x)", "tail": tail(4)}, stats.norm.pdf(4) / tail(4)),
    ],
)
def test_tails(question, exact):
    result = run(level, FOUR, question, relative_error=0.01)
    assert_close(result, exact, 0.01)
    assert result.samples <= 250


def test_a_curve():
    result = run(level, FOUR, {"cdf": "g(x)", "at": [-4.5, -3]})
    assert_curve(result, tail([4.5, 3]), 0.1)
    assert result.samples <= 400


def test_sensitivities_ride_on_its_calls():
    model = {"m": 0, "x": law("normal", mean="m", size=4)}
    result = run(lambda x: 4 - level(x), model, FAILS | {"sensitivities": ["m"]})
    (slope,) = result.sensitivities
    assert abs(slope.estimate - 2 * stats.norm.pdf(4)) < 4 * slope.std_error < 0.6 * slope.estimate
    assert result.samples <= 200


def test_several_questions_make_no_crude_trial():
    questions = {"high": {"probability": "g(x) > 4"}, "low": {"probability": "g(x) < -3"}}
    result = run(level, FOUR, None, settings={"estimates": questions})
    assert_close(result.estimates["high"], tail(4), 0.1)
    assert_close(result.estimates["low"], tail(3), 0.1)
    assert result.samples <= 400


def test_no_call_is_at_an_absurd_input():
    farthest = []

    def margin(x):
        farthest.append(abs(x).max())
        return 3.5 - level(x)

    assert_close(run(margin, FOUR), tail(3.5), 0.1)
    assert max(farthest) < 6.1


def test_a_failure_that_matters_ends_the_job_or_is_bounded():
    def margin(x):
        if x[0] < -3.5:
            raise RuntimeError("no convergence")
        return 3.5 - level(x)

    with pytest.raises(rarecast.JobFailed, match="no convergence"):
        run(margin, FOUR)
    result = run(margin, FOUR, settings={"on_nan": "bound"})
    assert abs(result.estimate - tail(3.5)) < 4 * result.std_error < 0.41 * result.estimate
    assert 2 * tail(3.5) < result.interval[1] < 4 * tail(3.5)
    assert "failures_matter" in codes(result)
    assert result.samples <= 1000


@pytest.mark.parametrize(
    ("fails", "warnings"),
    [(lambda x: x[0] < -4.4, []), (lambda x: x @ x > 26, ["failures_unmeasured"])],
    ids=["one variable is absurd", "they are so together"],
)
def test_a_failure_far_out_is_passed_over(fails, warnings):
    result = run(lambda x: None if fails(x) and level(x) < 2 else 3.5 - level(x), FOUR)
    assert_close(result, tail(3.5), 0.1, warnings)
    assert result.failures.count
    assert result.samples <= 200


def test_too_few_calls_to_search_give_a_warning():
    result = run(lambda x: 4 - level(x), FOUR, samples=64)
    assert result.samples == 64
    assert "not_checked" in codes(result)
    assert abs(result.estimate - tail(4)) < 4 * result.std_error < result.estimate


@pytest.mark.slow
def test_it_hands_over_when_it_cannot_learn():
    result = run(lambda x: 1.0, normals(150), relative_error=0.1, samples=3000)
    assert result.method.type != "surrogate"
    assert "no slope" in result.not_chosen["surrogate"]
    assert "no_hits" in codes(result)


@pytest.mark.slow
def test_it_hands_over_a_simulator_that_says_only_yes_or_no():
    result = run(lambda x: float(level(x) > 3), normals(2), {"probability": "g(x) > 0.5"})
    assert_close(result, tail(3), 0.1)
    assert "a few different values" in result.not_chosen["surrogate"]


def test_a_mean_is_refused():
    with pytest.raises(rarecast.InvalidJob, match="`surrogate` cannot serve this job"):
        rarecast.estimate(job(FOUR, {"mean": "sum(x)"}, "surrogate", samples=1000))


@pytest.mark.slow
def test_workers_give_the_same_digits():
    whole = job(FOUR, FAILS, "surrogate", relative_error=0.1)
    functions = {"g": rarecast.Simulator(lambda x: 4 - x.sum() / 2, seconds=60)}
    alone = rarecast.estimate(whole, functions=functions)
    assert digits(rarecast.estimate(whole, functions=functions, cluster=2)) == digits(alone)
