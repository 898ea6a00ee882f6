"""Importance sampling from a mixture of shifts, one to the design point of each way to the event.

A path passes a level at one date or another, so the event is a union. Each date's likeliest point u
is found by gradients, and drawn around with a chance in proportion to Phi(-|u|) (Au and Beck 2001,
"First excursion probabilities for linear systems by very efficient importance sampling"). The
estimate is unbiased. It fails where the answer lies far from those points: in a region that no
gradient leads to, or spread over many directions, as that of a sum of squares is. So unless the
event is a union of half-spaces, a small run of splitting checks the proposal.
"""

from rarecast_spec.errors import JobFailed
from rarecast_spec.job import methods
from rarecast_workers.algorithms.coverage.vetting import held_to_splitting, sound_run
from rarecast_workers.algorithms.design_shifts import require_gradients, search
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.cost import is_expensive
from rarecast_workers.sampling.estimator import sampled
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.suitability import Unsuited, require_at_most

# With fewer, `auto` fits a Gaussian mixture as quickly, and that also learns the event's shape.
_FEWEST_DIMENSIONS_IN_AUTO = 32
# A usual search takes about this many gradients, and its check and its pilot run these samples.
_GRADIENTS_OF_A_SEARCH = 20
_SAMPLES_BESIDES = 20_000

_REASON = "Gradients led to the likeliest ways to the event, and sampling could be moved to those"


def _check(spec: methods.DesignPoints, problem: Problem) -> None:
    require_at_most(Randomness.NORMALS, problem)
    require_gradients(problem)


def _plan(spec: methods.DesignPoints, problem: Problem, budget: Budget) -> Plan:
    try:
        found = yield from search(problem, budget)
    except Unsuited as reason:
        raise JobFailed(f"`design_points` failed: {reason}; leave `method` out") from None
    estimator = yield from sampled(spec, found.mixture, problem, budget)
    if found.is_complete:
        return estimator
    return (yield from held_to_splitting(estimator, problem, budget))


def _set_up_cost(selection: Selection) -> float | None:
    dimension = selection.problem.main.layout.normals
    if dimension < _FEWEST_DIMENSIONS_IN_AUTO or is_expensive(selection.problem, selection.budget):
        return None
    return selection.set_up_cost(_GRADIENTS_OF_A_SEARCH * dimension + _SAMPLES_BESIDES)


def _pilot(selection: Selection) -> Pilot[Offer]:
    """It offers only what is sound, since the methods after it serve whatever it does."""
    problem, budget = selection.problem, selection.budget
    found = yield from search(problem, budget)
    estimator = yield from sampled(methods.DesignPoints(), found.mixture, problem, budget)
    run = yield from sound_run(estimator, problem, budget, may_miss=not found.is_complete)
    selection.weighted_runs.append(run)
    return selection.offer_from(run, _REASON)


METHOD = Method(
    methods.DesignPoints,
    _check,
    _plan,
    candidates=[Candidate(Approach.FRUGAL_SEARCH, _set_up_cost, _pilot)],
    bounds_failures_up_to=None,
)
