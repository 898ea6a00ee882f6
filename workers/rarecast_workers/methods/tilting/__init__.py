"""Exponential tilting: each law times exp(theta y - K(theta)), so that the event becomes typical.

K is the law's cumulant generating function, and a draw's weight is exp(K(theta) - theta y).
Unbiased, with a relative error that grows at most slowly with rarity (Asmussen and Glynn 2007,
"Stochastic Simulation", chapter VI). It needs a sum of independent terms or the maximum of a walk,
and light tails: with a heavy one, K is infinite.
"""

from dataclasses import replace
from functools import partial

from rarecast_spec.job import methods
from rarecast_workers.algorithms.coverage import proposal_check
from rarecast_workers.algorithms.first_passage import regenerative, siegmund
from rarecast_workers.algorithms.first_passage.regenerative import (
    HittingTimeProblem,
    RegenerativeRatio,
)
from rarecast_workers.methods.tilting import sums, walks
from rarecast_workers.methods.tilting.exponents import Tilt
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import HasExcursions
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled, with_scenarios
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.sampler import LazySampler, Sampler, built
from rarecast_workers.sampling.selection import by_structure, without_a_pilot
from rarecast_workers.sampling.suitability import Unsuited

# A function of each of this few variables is better left to a fitted proposal, which checks itself.
_FEW_VARIABLES = 8


def _tilt(spec: methods.Tilting, problem: Problem) -> Tilt:
    """The tilt of whichever structure the problem has."""
    passage = siegmund.find(problem)
    if passage:
        return walks.of_first_passage(spec, passage, problem)
    cycles = regenerative.find(problem)
    if cycles:
        return walks.of_cycles(spec, cycles, problem)
    if problem.main.having(HasExcursions):
        raise Unsuited(
            "it tilts a queue only with one server and no capacity, read alone, and not for "
            "`steady_count`"
        )
    endless = problem.main.beyond(Randomness.STOPPING_TIME)
    if endless:
        raise Unsuited(f"it reads {endless}, which has no end, only by its own extreme and alone")
    return sums.of_sum(spec, problem)


def _sampler(spec: methods.Tilting, problem: Problem) -> Sampler:
    return built(_tilt, spec, problem).sampler


def _solved(spec: methods.Tilting, problem: Problem) -> methods.Tilting:
    """The settings with the theta that was used, so that they can be pasted into a job."""
    theta = built(_tilt, spec, problem).theta
    return spec if spec.function else spec.model_copy(update={"theta": theta})


def _estimator(spec: methods.Tilting, problem: Problem, budget: Budget) -> Pilot[SamplingEstimator]:
    """The estimator of anything but a hitting time, which is a ratio."""
    sampler = LazySampler.by(_sampler, spec, problem)
    estimator = yield from sampled(_solved(spec, problem), sampler, problem, budget)
    tilt = built(_tilt, spec, problem)
    return replace(estimator, lundberg_bound=tilt.lundberg_bound, warnings=tilt.warnings)


def _plan(spec: methods.Tilting, problem: Problem, budget: Budget) -> Plan:
    cycles = regenerative.find(problem)
    if isinstance(cycles, HittingTimeProblem):
        overflows = LazySampler.by(_sampler, spec, problem)
        ratio = RegenerativeRatio.of(_solved(spec, problem), cycles, overflows, problem, budget)
        return replace(ratio, warnings=built(_tilt, spec, problem).warnings)
    estimator = yield from _estimator(spec, problem, budget)
    estimator = yield from proposal_check.checked(estimator, problem, budget)
    return (yield from with_scenarios(estimator, problem, budget))


def _screen(problem: Problem) -> None:
    if 0 < problem.main.layout.normals <= _FEW_VARIABLES and sums.is_nonlinear(problem):
        raise Unsuited("one tilt may miss a region of a sum that is not linear in its variables")


def _why_it_needs_no_pilot(problem: Problem) -> str:
    if problem.main.beyond(Randomness.STOPPING_TIME):
        return "The process has no horizon, and its steps have light tails"
    return "The queue starts afresh each time that it empties, and its laws have light tails"


METHOD = Method(
    methods.Tilting,
    check=lambda spec, problem: built(_tilt, spec, problem),
    plan=_plan,
    candidates=[
        without_a_pilot(
            applies=lambda problem: problem.main.beyond(Randomness.VARIABLE_DIMENSION),
            plan=lambda problem, budget: _plan(methods.Tilting(), problem, budget),
            reason=_why_it_needs_no_pilot,
        ),
        replace(
            by_structure(
                partial(_estimator, methods.Tilting()),
                "The model is a sum or a walk with light tails",
            ),
            screen=_screen,
        ),
    ],
)
