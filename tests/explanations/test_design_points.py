"""Design points against exact answers."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import rarecast
from rarecast_spec.job import read_job
from rarecast_workers.execution import codec
from rarecast_workers.explanations import design_points
from rarecast_workers.model import Problem
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream
from tests.exact import codes, compound, exponential, gamblers_ruin, job, law

NORMAL = law("normal")
XY = {"X": NORMAL, "Y": NORMAL}
XYZ = XY | {"Z": NORMAL}
UNSURE = "design_point_unsure"
tail, beyond = stats.norm.sf, stats.norm.isf


def problem_of(model, event, functions=None):
    return Problem(read_job(job(model, {"probability": event}), functions or {}), functions or {})


def stepped(problem, probability, on_a_worker=lambda chunk, *given: chunk(*given)):
    """What the pilot finds, and the samples that it counts."""
    pilot, results, samples = design_points.find(problem, probability), None, 0
    for stage in range(100):
        try:
            chunks = pilot.send(results)
        except StopIteration as end:
            return end.value, samples
        results = [on_a_worker(c, problem, Stream(1, (stage, n))) for n, c in enumerate(chunks)]
        samples += sum(result.samples for result in results)
    raise AssertionError("the pilot did not end")


def found(model, event, functions=None, method="auto", **more):
    asked = job(model, {"probability": event, "design_points": True}, method, relative_error=0.03)
    result = rarecast.estimate(asked | more, functions=functions)
    return design_points.Found(result.design_points, result.warnings)


def found_given(probability, *problem):
    """Without a run, which would be slow, or would not give that probability."""
    return stepped(problem_of(*problem), probability)[0]


def flat(by_name):
    return np.hstack([by_name[name] for name in sorted(by_name)])


def assert_point(point, values, distance, factors):
    assert point.distance == pytest.approx(distance, abs=1e-4)
    assert flat(point.values) == pytest.approx(np.hstack(values), rel=1e-3, abs=1e-3)
    assert flat(point.importance_factors) == pytest.approx(np.hstack(factors), abs=1e-3)


def assert_one_point(result, *exact):
    (point,) = result.points
    assert_point(point, *exact)
    assert (point.share, result.warnings) == (1, [])


def assert_regions(result, regions, share_error=0.007):
    """`regions` gives the probability of each by its point, of standard normals."""
    assert (len(result.points), result.warnings) == (len(regions), [])
    for u, probability in regions.items():
        point = min(result.points, key=lambda point: math.dist(flat(point.values), u))
        assert_point(point, u, math.hypot(*u), np.square(u) / np.square(u).sum())
        assert abs(point.share - probability / sum(regions.values())) < 4 * share_error
    shares = [point.share for point in result.points]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(1)


def test_a_load_and_a_strength_meet_in_their_own_units():
    model = {
        "load": law("lognormal", log_mean=5, log_sd=0.3),
        "strength": law("lognormal", log_mean=7, log_sd=0.4),
    }
    meeting = math.exp(5 + 2 * 0.36)
    result = found(model, "load > strength")
    assert_one_point(result, [meeting, meeting], 4, [0.36, 0.64])


def test_a_boundary_too_curved_for_tangent_planes_alone():
    x = optimize.brentq(lambda x: x + (3 + 4 * (x - 1) ** 2) * 8 * (x - 1), 0, 1)
    u = (x, 3 + 4 * (x - 1) ** 2)
    assert_regions(found(XY, "Y > 3 + 4 * (X - 1)**2"), {u: 1})


def test_a_saddle_is_no_design_point():
    regions = {(math.sqrt(8), 1): 0.5, (-math.sqrt(8), 1): 0.5}
    assert_regions(found(XY, "Y > 5 - X**2 / 2"), regions)


@pytest.mark.parametrize(
    "event, regions",
    [
        ("1000 * X > 4000 or Y / 1000 > 0.0042", {(4, 0): tail(4), (0, 4.2): tail(4.2)}),
        ("X**2 > 9 or Y > 3.5", {(3, 0): tail(3), (-3, 0): tail(3), (0, 3.5): tail(3.5)}),
        (
            "Y > -9 and ((X > 3 and X < 3.1) or X > 3.4)",
            {(3, 0): tail(3) - tail(3.1), (3.4, 0): tail(3.4)},
        ),
        # The nearer region is the less likely, so first-order probabilities would misorder them.
        ("X > 3.7 or (X < -2.5 and Y > 2.5)", {(3.7, 0): tail(3.7), (-2.5, 2.5): tail(2.5) ** 2}),
        ("X > 2 and Y > 3", {(2, 3): tail(2) * tail(3)}),
        ("X > 4 and Y > -1", {(4, 0): tail(4) * tail(-1)}),
    ],
)
def test_series_and_parallel_systems(event, regions):
    assert_regions(found(XY, event), regions)


@pytest.mark.parametrize("method", ["crude", "splitting", "adaptive_importance"])
def test_any_method_gives_the_same_points(method):
    assert_regions(
        found(XY, "X > 3 or Y < -3.2", method=method), {(3, 0): tail(3), (0, -3.2): tail(3.2)}
    )


def test_a_region_to_which_a_users_function_does_not_lead():
    functions = {"f": lambda x, y: np.maximum((x - 4.3) / 100, np.expm1(3 * (y - 4)))}
    regions = {(4.3, 0): tail(4.3), (0, 4): tail(4)}
    assert_regions(found(XY, "f(X, Y) > 0", functions), regions, 0.015)


@pytest.mark.usefixtures("samples_alone_reach_functions")
def test_a_corner_inside_a_users_function_is_found_frugally_and_every_call_is_counted():
    calls = []

    def least(x, y, z):
        calls.append(len(x))
        return np.minimum(x - 2, np.minimum(y - 1 + 0.1 * z**2, z - 1.5))

    p = tail(2) * integrate.quad(lambda z: stats.norm.pdf(z) * tail(1 - 0.1 * z**2), 1.5, 9)[0]
    result, samples = stepped(problem_of(XYZ, "f(X, Y, Z) > 0", {"f": least}), p)
    assert_regions(result, {(2, 0.775, 1.5): p})
    assert samples == sum(calls) < 6000


@pytest.mark.parametrize("rounded", [np.float32, lambda x: np.round(x, 6)])
def test_a_users_function_may_keep_few_digits(rounded):
    functions = {"f": lambda x, y: rounded(0.28 * x + 0.96 * y).astype(float)}
    assert_regions(found(XY, "f(X, Y) > 4", functions), {(1.12, 3.84): tail(4)})


def test_two_thousand_variables():
    result = found({"X": law("normal", size=2000)}, "sum(X) > 200")
    assert_one_point(result, [0.1] * 2000, math.sqrt(20), [1 / 2000] * 2000)


@pytest.mark.parametrize("construction", ["sequential", "pca"])
def test_a_paths_maximum_is_one_region_whatever_its_construction(construction):
    path = law("brownian", steps=100, horizon=1, drift=-4, construction=construction)
    times = np.arange(1, 101) / 100
    # By Siegmund's correction, a grid's maximum is a continuous one's with the barrier raised.
    barrier = 2 + 0.5826 / 10
    p = tail(barrier + 4) + math.exp(-8 * barrier) * tail(barrier - 4)
    result = found_given(p, {"B": path}, "max(B) > 2")
    assert_one_point(result, 2 - 4 * abs(times - 0.5), math.sqrt(32), 1.0 * (times == 0.5))


def test_a_drawn_parameter_and_the_noise_around_it_each_have_a_factor():
    model = {"M": NORMAL, "X": law("normal", mean="M", sd=2)}
    result = found(model, "X > 8")
    assert_one_point(result, [1.6, 8], 8 / math.sqrt(5), [0.2, 0.8])


@pytest.mark.parametrize(
    "model, event, order",
    [
        (XYZ, "X + 2 * Y + Z > 10", ["X", "Y"]),
        (XYZ, "X + 2 * Y + Z > 10", ["Y", "X"]),
        (
            {"V": law("multivariate_normal", covariance=[[1, 0.6], [0.6, 1]]), "Z": NORMAL},
            "V[0] + 2 * V[1] + Z > 10",
            None,
        ),
    ],
)
def test_correlated_variables_have_factors_by_their_slopes_in_any_order(model, event, order):
    copulas = [law("gaussian", variables=order, correlation=0.6)] if order else []
    distance = 10 / math.sqrt(8.4)
    result = found(model, event, copulas=copulas)
    assert_one_point(result, np.array([2.2, 2.6, 1]) * 10 / 8.4, distance, [1 / 6, 4 / 6, 1 / 6])


def test_a_fault_tree_has_a_point_for_each_cut_set():
    chances = {"A": 1e-2, "B": 1e-3, "C": 3e-3, "D": 2e-5}
    model = {name: law("bernoulli", p=p) for name, p in chances.items()}
    result = found(model, "(A and (B or C)) or D")
    cut_sets = [([1, 0, 1, 0], 3 / 6), ([0, 0, 0, 1], 2 / 6), ([1, 1, 0, 0], 1 / 6)]
    for point, (flags, share) in zip(result.points, cut_sets, strict=True):
        squares = flags * beyond(list(chances.values())) ** 2
        assert_point(point, flags, math.sqrt(squares.sum()), squares / squares.sum())
        assert abs(point.share - share) < 0.03
    assert result.warnings == []


def test_a_flag_in_a_sum_keeps_its_region():
    model = {"A": law("bernoulli", p=tail(3)), "X": NORMAL}
    on, off = tail(3) * tail(1), tail(4)
    first, second = found(model, "3 * A + X > 4").points
    assert_point(first, [1, 1], math.sqrt(10), [0.9, 0.1])
    assert_point(second, [0, 4], 4, [0, 1])
    assert abs(first.share - on / (on + off)) < 0.03


def test_a_count_in_a_sum_gets_its_best_step_and_a_warning():
    counts, poisson = np.arange(30), stats.poisson(3)
    squares = np.maximum([beyond(poisson.sf(counts - 1)), 12 - counts], 0) ** 2
    best = squares.sum(axis=0).argmin()
    model = {"K": law("poisson", mean=3), "X": NORMAL}
    result = found(model, "K + X > 12")
    square = squares[:, best].sum()
    nearest = min(result.points, key=lambda point: point.distance)
    assert_point(nearest, [best, 12 - best], math.sqrt(square), squares[:, best] / square)
    assert codes(result) == {UNSURE}


def test_an_event_that_holds_at_the_origin_gets_the_nearest_point_of_its_boundary():
    result = found(XY, "X + 2 * Y < 5")
    assert_point(*result.points, [1, 2], math.sqrt(5), [0.2, 0.8])
    assert codes(result) == {"design_point_reversed"}


def test_a_boundary_through_the_origin_still_has_factors():
    assert_one_point(found(XY, "X + 2 * Y > 0"), [0, 0], 0, [0.2, 0.8])


def test_the_outside_of_a_sphere_has_a_distance_but_no_one_point():
    result = found({"X": law("normal", size=3)}, "sum(X**2) > 25")
    assert [point.distance for point in result.points] == [pytest.approx(5)]
    assert "several equally near points" in result.warnings[0].message


def test_a_formula_may_be_nan_or_raise_far_out():
    def strict_sum(x, y):
        if (abs(x) > 6).any():
            raise ValueError("out of range")
        return x + y

    p = tail(5 / math.sqrt(2))
    assert_regions(found_given(p, XY, "f(X, Y) > 5", {"f": strict_sum}), {(2.5, 2.5): p})
    assert_regions(found(XY, "sqrt(X + Y + 11) > 4"), {(2.5, 2.5): p})


def test_an_event_that_the_run_never_hit_has_its_point_if_it_is_possible():
    assert_regions(found_given(0, XY, "X + Y > 20"), {(10, 10): 1})
    impossible = found_given(0, {"U": law("uniform", low=0, high=1), "X": NORMAL}, "U - X**2 > 2")
    assert (impossible.points, codes(impossible)) == ([], {UNSURE})


def test_probability_that_no_point_accounts_for_is_reported():
    (warning,) = found_given(2 * tail(5 / math.sqrt(2)), XY, "X + Y > 5").warnings
    assert warning.code == UNSURE
    assert "account for only" in warning.message


def test_more_regions_than_are_listed_share_only_their_part():
    result = found({"X": law("normal", size=100)}, "max(X) > 5")
    assert sum(point.share for point in result.points) == pytest.approx(0.5, abs=0.05)
    assert "with 50 found" in result.warnings[0].message


def test_chunks_travel_and_results_are_stored_with_the_same_digits():
    event, p = "abs(X) > 3 or (Y > 2 and Z > 2)", 2 * tail(3) + tail(2) ** 2

    def remotely(chunk, _, stream):
        result = pickle.loads(pickle.dumps(chunk))(problem_of(XYZ, event), stream)  # noqa: S301
        return codec.decode(codec.encode(result))

    assert stepped(problem_of(XYZ, event), p, remotely) == stepped(problem_of(XYZ, event), p)


@pytest.mark.parametrize(
    "model, event, reason",
    [
        (compound(1, exponential()), "final(L) > 9", "L is not made from a fixed number"),
        (gamblers_ruin(9), "final(C.n) == 9", "is not made from a fixed number"),
        ({"X": law("density", log_density="-x**2", start=0)}, "X > 2", "X is not made from"),
        ({"X": NORMAL, "c": 2}, "c > 3", "nothing random"),
        ({"X": law("normal", size=20_000)}, "sum(X) > 600", "20,000 random variables"),
        ({"B": law("brownian", steps=5000, horizon=1)}, "max(B) > 4", "5,000 dependent items"),
    ],
)
def test_a_model_with_no_design_point_is_refused_with_the_mend(model, event, reason):
    with pytest.raises(Unsuited, match=f"{reason}.*leave out `design_points`"):
        design_points.check(problem_of(model, event))
