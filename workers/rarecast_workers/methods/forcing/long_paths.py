"""Forcing beside a long path, which may reach the event at any time with no rare cause at all.

The survey climbs to each time only of a short path. So half of the samples go to the path's own
design points. A small run of splitting checks the two, and if they miss a part, as they do where
the steps are far from normal, that half goes to bursts instead.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rarecast_spec.formula.graph import topological_order
from rarecast_workers.algorithms import design_shifts
from rarecast_workers.algorithms.branches import has_a_long_peak
from rarecast_workers.algorithms.coverage.vetting import checks_of
from rarecast_workers.algorithms.cross_entropy import fit_bursts
from rarecast_workers.algorithms.proposals.forced import Component, Draws, ForcedMixture, Tilt
from rarecast_workers.algorithms.proposals.forced.draws import Model
from rarecast_workers.algorithms.proposals.of_normals import ProposalOfNormals
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_mass import HARDLY_EVER
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class _Shared(ForcedMixture):
    """Half of its draws come from another proposal, with any jumps as the model has them."""

    other: ProposalOfNormals

    @classmethod
    def of(cls, forced: ForcedMixture, other: ProposalOfNormals) -> "_Shared":
        return cls(forced.space, forced.components, forced.probabilities, other)

    def schedule(self, problem: Problem) -> Schedule:
        forced = super().schedule(problem).cost - problem.main.cost
        return Schedule.suited_to(problem.main, forced + self.other.overhead)

    def draw(self, stream: Stream, lanes: int, model: Model | None = None) -> Draws:
        others = int((stream.uniform(np.empty(lanes)) < 1 / 2).sum())
        parts = [super().draw(stream, lanes - others, model)] if others < lanes else []
        if others:
            plain = Component(Tilt.none(self.space.coordinates))
            parts.append(plain.draw_tilted(self.space, stream, others, model))
            self.other.draw(stream, parts[-1].normals)
        return Draws.joined(parts)

    def log_density_ratios(self, draws: Draws) -> Floats:
        rows = [super().log_density_ratios(draws), -self.other.log_ratios(draws.normals)]
        return np.vstack(rows) - math.log(2)


def completed(
    estimator: SamplingEstimator, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """A survey's estimator, made to reach what a long path does unaided, or else to warn of it."""
    forced = sampler = estimator.sampler
    assert isinstance(forced, ForcedMixture)
    if not has_a_long_peak(problem):
        return estimator
    with suppress(Unsuited):
        design_shifts.require_gradients(problem)
        found = yield from design_shifts.search(problem, budget, needs_all=False)
        sampler = _Shared.of(forced, found.mixture)
    checks = yield from checks_of(sampler, problem, budget)
    if any(check.missed_in(HARDLY_EVER) for check in checks):
        with suppress(Unsuited):
            sampler = _Shared.of(forced, (yield from fit_bursts(problem, budget)))
            checks = (yield from checks_of(sampler, problem, budget)) or checks
    raised = estimator.warnings
    if sampler is forced and _climbs_to_flags(problem):
        raised += (warnings.branch_left_open("the path's extreme alone"),)
    estimator = replace(estimator, sampler=sampler, coverage_checks=checks, warnings=raised)
    return estimator.within(problem, budget)


def _climbs_to_flags(problem: Problem) -> bool:
    """Whether splitting's score rises toward rare causes too, so that it may pass over the path."""
    rising = problem.estimand.importance_function
    nodes = topological_order([rising.score.node]) if rising else []
    return any(node.op == "normal_score" for node in nodes)
