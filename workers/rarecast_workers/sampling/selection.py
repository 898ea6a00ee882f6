"""How a method takes part in `auto`: as candidates, each with a set-up cost and a pilot."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cached_property, partial
from typing import Any

from rarecast_spec.results.result import ResultWarning
from rarecast_workers.model import Problem
from rarecast_workers.sampling.cost import cost_per_sample, fixed_cost
from rarecast_workers.sampling.estimator import SamplingEstimator, with_scenarios
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, PilotRun, patient_pilot_run
from rarecast_workers.sampling.plan import Budget, Estimator, Pilot, Plan, at_once
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited

# Solving for a tilt, or fitting a proposal, takes about this long besides its samples.
_NANOSECONDS_TO_SET_UP = 5e6


class Approach(IntEnum):
    """What a candidate's pilot does. They are tried in this order, the cheapest to set up first."""

    NO_PILOT = auto()
    """The model leaves no choice."""
    SURROGATE = auto()
    """It learns a costly simulator, in fewer calls than a crude pilot would take."""
    CRUDE = auto()
    """It draws from the model's own law, and sets the mark that the others must beat."""
    STRUCTURE = auto()
    """It follows from the form of the model, and needs a short run at most."""
    FRUGAL_SEARCH = auto()
    """It seeks the event in a few parallel rounds."""
    LEVEL_SEARCH = auto()
    """It seeks the event by splitting."""
    VARIANCE_REDUCTION = auto()
    """It only refines what crude sampling already sees, and is slow to start."""
    BRANCHES = auto()
    """It visits each branch that the model states, and so checks the best of the others."""


class Retracted(Unsuited):
    """Why a method withdraws, and takes back the offer that it made before."""


@dataclass(frozen=True)
class Offer:
    """What a candidate would do for the job, if it were chosen."""

    plan: Callable[[], Plan]
    reason: str
    """Why it suits, as a sentence with no full stop. Crude sampling, the default, gives none."""
    efficiency: float
    """The crude samples that a nanosecond of it is worth."""
    predicted_cost: float = math.inf
    """The nanoseconds that the job would take, where that is known."""
    is_measured: bool = True
    """Whether its efficiency comes from a pilot, and not from the form of the model."""
    flaw: str | None = None
    """Why it cannot be trusted. It is then a last resort, for when no other reaches the event."""
    run: PilotRun | None = None
    """The pilot run that measured it, if one did."""
    overrules: str | None = None
    """Why the best offer before it cannot be trusted, so that it must take that one's place."""


@dataclass
class Selection:
    """One choice of a method as it goes: what the pilots so far have shown, for the next to use."""

    problem: Problem
    budget: Budget
    best: Offer | None = None
    crude_sees_the_answer: bool = False
    weighted_runs: list[PilotRun] = field(default_factory=list)
    """The pilot runs of weighted samplers, flawed or not."""
    warnings: list[ResultWarning] = field(default_factory=list)
    """What a pilot found wrong with the problem itself, whichever method wins."""
    shared: dict[Hashable, Any] = field(default_factory=dict)
    """The outcomes of pilots that several candidates need, so that each runs once."""
    last_checks: list[Callable[[Estimator[Any]], Plan]] = field(default_factory=list)
    """What a pilot wants the winner's estimator held to, whichever that is."""

    @cached_property
    def crude_cost(self) -> float:
        """The nanoseconds of one crude sample."""
        return cost_per_sample(self.problem, self.budget, self.problem.main.cost)

    @property
    def gain(self) -> float:
        """How many times as efficient as crude sampling the best offer is."""
        return self.best.efficiency / (1 / self.crude_cost) if self.best else 1.0

    @property
    def cost_to_beat(self) -> float:
        """The nanoseconds in which the best offer would finish the job."""
        return self.best.predicted_cost if self.best else math.inf

    def set_up_cost(self, samples: float, nanoseconds: float = _NANOSECONDS_TO_SET_UP) -> float:
        """The cost of a pilot with that many samples, and that much arithmetic besides."""
        return fixed_cost(self.problem, nanoseconds) + samples * self.crude_cost

    def offer_from(self, run: PilotRun, reason: str) -> Offer:
        """The offer to go on with the estimator of a pilot run."""
        stop = StopRule.of(self.problem.job)
        expected = 0 if run.flaw else run.samples_needed(stop)
        plan = partial(with_scenarios, run.estimator, self.problem, self.budget, expected)
        # Never 0, which would say that nothing is left to check.
        cost = max(run.predicted_cost(stop, self.budget), 1.0)
        return Offer(plan, reason, run.efficiency, cost, flaw=run.flaw, run=run)


@dataclass(frozen=True)
class Candidate:
    """One way in which `auto` may try a method."""

    approach: Approach
    set_up_cost: Callable[[Selection], float | None]
    """The nanoseconds that its pilot would take, or None if the problem is not for it."""
    pilot: Callable[[Selection], Pilot[Offer]]
    """It runs only if the method's check passes. It raises `Unsuited` to withdraw, with why."""
    screen: Callable[[Problem], None] = lambda problem: None
    """It may withdraw the candidate before the method's check, if that would be slow."""


def without_a_pilot(
    applies: Callable[[Problem], object],
    plan: Callable[[Problem, Budget], Plan],
    reason: Callable[[Problem], str],
) -> Candidate:
    """A candidate that wins outright, on the problems to which it applies."""

    def pilot(selection: Selection) -> Pilot[Offer]:
        problem = selection.problem
        own_plan = partial(plan, problem, selection.budget)
        return at_once(Offer(own_plan, reason(problem), math.inf, 0.0, is_measured=False))

    return Candidate(
        Approach.NO_PILOT, lambda selection: 0.0 if applies(selection.problem) else None, pilot
    )


def by_structure(
    prepare: Callable[[Problem, Budget], Pilot[SamplingEstimator]], reason: str
) -> Candidate:
    """A candidate whose sampler follows from the model. It hits often, so its run is short."""

    def pilot(selection: Selection) -> Pilot[Offer]:
        estimator = yield from prepare(selection.problem, selection.budget)
        run = yield from patient_pilot_run(
            estimator, PILOT_RUN_SAMPLES // 4, selection.problem, selection.budget
        )
        if not run:
            raise Unsuited("its pilot run did not fit in `stop`, or met a formula that failed")
        selection.weighted_runs.append(run)
        if not run.answer.estimate and run.flaw:
            raise Unsuited(run.flaw)
        return selection.offer_from(run, reason)

    return Candidate(
        Approach.STRUCTURE, lambda selection: selection.set_up_cost(PILOT_RUN_SAMPLES), pilot
    )
