"""A pilot's weighted draws with their normals, and the ideal proposal that they outline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecast_workers.compiled import Floats
from rarecast_workers.methods.gaussians import GaussianMixture
from rarecast_workers.methods.sampling import Work, in_blocks
from rarecast_workers.methods.splitting.chains import Chains
from rarecast_workers.methods.splitting.strata import Strata
from rarecast_workers.model import Evaluator, Problem, Question
from rarecast_workers.noise import GivenNormals
from rarecast_workers.streams import Stream

_STEPS_KEPT = (0, 3)
_MOST_NUMBERS = 2**21
_LOG_NEGLIGIBLE = -30.0
_LOG_HARDLY_EVER = math.log(1e4)
# A quantile's interval reaches a little inside it.
_MARGIN = 1.3


@dataclass(frozen=True)
class Target:
    """Draws that, with their weights, follow h times the standard normal law."""

    z: Floats
    """A row a draw."""
    log_h: Floats
    log_weights: Floats
    """Their exponentials add up to about E[h]."""

    @cached_property
    def log_total(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))

    def shares(self, power: float = 1.0) -> Floats:
        weights = np.exp(power * (self.log_weights - self.log_weights.max()))
        return weights / weights.sum()

    @cached_property
    def effective_count(self) -> float:
        return 1 / float(np.sum(self.shares() ** 2))

    @property
    def least_count(self) -> float:
        return min(max(30, self.z.shape[1]), self.z.shape[0] / 4)

    @property
    def is_even(self) -> bool:
        """Whether enough draws share the weight for a fit to them to be trusted."""
        return self.effective_count >= self.least_count

    def share_missed_by(self, proposal: GaussianMixture) -> float:
        """Where a main stage would meet a term far above the answer, and so hardly ever go."""
        terms = self.log_h + proposal.log_ratios(np.ascontiguousarray(self.z.T)) - self.log_total
        return float(self.shares()[terms > _LOG_HARDLY_EVER].sum())


@dataclass(frozen=True)
class Cloud:
    z: Floats
    """A column a draw."""
    outputs: Floats
    log_weights: Floats
    samples: int

    @classmethod
    def joined(cls, clouds: Sequence["Cloud"]) -> "Cloud":
        """The average of clouds that each stand for the whole law."""
        return cls(
            np.hstack([each.z for each in clouds]),
            np.hstack([each.outputs for each in clouds]),
            np.concatenate([each.log_weights for each in clouds]) - math.log(len(clouds)),
            sum(each.samples for each in clouds),
        )

    def target(self, question: Question) -> Target | None:
        with np.errstate(all="ignore"):
            log_h = self._log_importance(question)
        logs = log_h + self.log_weights
        if not np.any(logs > -math.inf):
            return None
        kept = logs > -math.inf
        if np.sum(near := logs > logs.max() + _LOG_NEGLIGIBLE) > 500:
            kept = near
        return Target(np.ascontiguousarray(self.z[:, kept].T), log_h[kept], logs[kept])

    def _log_importance(self, question: Question) -> Floats:
        """h, to which the best proposal is proportional. Several events each get an equal say."""
        values, weights = self.outputs[0], np.exp(self.log_weights)
        if question.is_plain:
            return np.log(np.abs(values))
        if question.given:
            events = [self.outputs[1] != 0, *[values != 0] * (question.kind == "probability")]
        elif question.estimate.at:
            at = np.unique(question.estimate.at)
            events = [values > x if question.sign > 0 else values <= x for x in at]
        else:
            return self._log_tail_importance(question, question.sign * values, weights)
        log_h = np.full(values.size, -math.inf)
        for event in events:
            if total := weights[event].sum():
                log_h[event] = np.maximum(log_h[event], -math.log(total))
        return log_h

    def _log_tail_importance(self, question: Question, y: Floats, weights: Floats) -> Floats:
        order = np.argsort(-y)
        rank = int(np.searchsorted(np.cumsum(weights[order]), _MARGIN * (question.tail or 0)))
        mark = y[order[min(max(rank, 30), y.size - 1)]]
        excess = np.nan_to_num(np.maximum(y - mark, 0), posinf=0)
        typical = (weights * excess).sum() / weights[y >= mark].sum()
        lever = excess / typical if question.kind != "quantile" and typical else 0.0
        return np.log((y >= mark) * (1 + lever))


def by_strata(strata: Strata, problem: Problem, stream: Stream) -> Cloud:
    """A few states of each stage's chains: of every stage for a curve, else of the last ones."""
    chains, question = Chains(problem, stream, strata.lanes), problem.question
    every = bool(question.estimate.at or (question.given and question.kind == "probability"))
    first = 0 if every else max(len(strata.steps) - 3, 0)
    size = problem.main.layout.normals
    most = max(_MOST_NUMBERS // (size * len(_STEPS_KEPT) * (len(strata.steps) - first)), 8)
    lanes = min(strata.lanes, most)
    found = [(np.empty((size, 0)), np.empty((len(question.outputs), 0)), np.empty(0))]
    for stage, left, values, weights in strata.states(chains, Work(0)):
        if stage >= first and left in _STEPS_KEPT:
            kept = np.flatnonzero(weights[:lanes])
            stands_for = strata.steps[stage] * strata.lanes / (len(_STEPS_KEPT) * lanes)
            normals = chains.population.noise.normals
            found.append((normals[:, kept], values[:, kept], np.log(weights[kept] * stands_for)))
    z, outputs, log_weights = map(np.hstack, zip(*found, strict=True))
    return Cloud(z, outputs, log_weights, chains.samples)


def by_mixture(proposal: GaussianMixture, draws: int, problem: Problem, stream: Stream) -> Cloud:
    """Leaves out draws whose formula fails: wide parts go where the model hardly ever does."""
    program = problem.main
    z, outputs = np.empty((program.layout.normals, draws)), np.empty((len(program.outputs), draws))
    proposal.draw(stream, z)
    start = 0
    for count, lanes in in_blocks(draws, program.lanes):
        source = GivenNormals(stream, lanes, len(z))
        evaluate = Evaluator(program, source)
        for _ in range(count):
            source.normals[:] = z[:, start : start + lanes]
            outputs[:, start : start + lanes] = evaluate()
            start += lanes
    kept = np.isfinite(outputs[0])
    return Cloud(
        z[:, kept], outputs[:, kept], proposal.log_ratios(z)[kept] - math.log(draws), draws
    )
