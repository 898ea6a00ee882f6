"""The selector's one loop, on candidates that are made up, and what it says of real ones."""

import math

import pytest

import rarecast
from rarecast_spec.job import methods
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.execution import validate
from rarecast_workers.methods import BY_NAME
from rarecast_workers.methods.auto.selector import MethodSelector
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, at_once
from rarecast_workers.sampling.selection import Approach, Candidate, Offer
from rarecast_workers.sampling.suitability import Unsuited
from tests.exact import MM1, NORMAL, exponential, job, law, queue
from tests.pilots import outcome_of

PROBLEM = validate(job(NORMAL, {"probability": "X > 9"}, "auto", relative_error=0.01))


def made_up(settings, approach, gain=1, cost=math.inf, set_up=0.0, flaw=None, refusal=None):
    """A method whose pilot offers that gain over crude sampling. Its plan is crude's."""

    def check(spec, problem):
        if refusal:
            raise Unsuited(refusal)

    def pilot(selection):
        def plan():
            return crude_estimator(selection.problem, selection.budget)

        reason = "" if settings is methods.Crude else f"{settings.__name__} suits"
        return at_once(Offer(plan, reason, gain / selection.crude_cost, cost, flaw=flaw))

    return Method(settings, check, None, [Candidate(approach, lambda selection: set_up, pilot)])


def crude(**more):
    return made_up(methods.Crude, Approach.CRUDE, **more)


def tilting(**more):
    return made_up(methods.Tilting, Approach.STRUCTURE, **more)


def splitting(**more):
    return made_up(methods.Splitting, Approach.LEVEL_SEARCH, **more)


def choice(*registered):
    estimator = outcome_of(MethodSelector(registered, PROBLEM, Budget()).plan(), PROBLEM)
    return estimator.reason, estimator.not_chosen


def test_the_most_efficient_wins_whatever_the_order_of_registration():
    reason, not_chosen = choice(splitting(gain=50), tilting(gain=4000), crude())
    assert reason == "Tilting suits, and it looked 4,000 times as efficient as crude sampling."
    assert not_chosen == {
        "crude": "the event is too rare for it",
        "splitting": "it looked only 50 times as efficient as crude sampling",
    }


def test_a_slight_gain_does_not_replace_crude_sampling():
    reason, not_chosen = choice(crude(), tilting(gain=1.4))
    assert "did clearly better" in reason
    assert "1.4 times" in not_chosen["tilting"]


@pytest.mark.parametrize(("set_up", "loser"), [(99, "tilting"), (101, "splitting")])
def test_a_candidate_is_tried_only_if_the_best_would_outlast_its_set_up(set_up, loser):
    _, not_chosen = choice(crude(), tilting(gain=10, cost=100), splitting(gain=99, set_up=set_up))
    assert set(not_chosen) == {"crude", loser}
    assert ("not tried" in not_chosen[loser]) == (loser == "splitting")


def test_a_flawed_offer_loses_to_any_sound_one():
    _, not_chosen = choice(crude(), tilting(gain=1e9, flaw="uneven"), splitting(gain=2))
    assert not_chosen["tilting"] == "uneven"


@pytest.mark.parametrize(("gain", "is_taken"), [(1000, True), (50, False)])
def test_a_flawed_offer_is_a_last_resort_only_if_it_looks_far_better(gain, is_taken):
    reason, not_chosen = choice(crude(), tilting(gain=gain, flaw="uneven"))
    assert ("No method's pilot looked sound" in reason) == is_taken
    assert ("tilting" not in not_chosen) == is_taken


def test_a_refusal_is_recorded_as_it_was_given():
    reason, not_chosen = choice(crude(), tilting(refusal="its tail is heavy"))
    assert not_chosen == {"tilting": "its tail is heavy"}
    assert "No method for rare events suits" in reason


def test_a_rare_event_with_no_method_is_said_to_be_so():
    model = queue(exponential(1), law("lognormal", mean=0.5, sd=0.3)) | {"R": MM1["Q"]}
    result = rarecast.estimate(
        job(model, {"probability": "busy_peak(Q) + busy_peak(R) >= 90"}, "auto", samples=1e5)
    )
    assert "No method for rare events suits" in result.reason
    assert "read alone" in result.not_chosen["tilting"]
    assert "R has no fixed end" in result.not_chosen["splitting"]


@pytest.mark.parametrize(
    ("model", "estimate"),
    [
        (NORMAL, {"probability": "X > 1"}),
        (NORMAL, {"probability": "abs(X) > 6"}),
        (MM1, {"mean": "overflow_time(Q, 20)"}),
    ],
)
def test_every_method_that_needs_no_settings_is_chosen_or_says_why_not(model, estimate):
    result = rarecast.estimate(job(model, estimate, "auto", relative_error=0.05))
    assert {result.method.type, *result.not_chosen} == BY_NAME.keys() - {"auto", "importance"}
    assert result.method.type not in result.not_chosen
