"""A surrogate's main stage, which also judges the surrogate by the calls that it chose."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial, reduce
from operator import add

import numpy as np

from rarecast_spec.job import methods
from rarecast_workers.methods.surrogate.calls import Calls
from rarecast_workers.methods.surrogate.learning import CALLS_OF_AN_ESTIMATE, Learner
from rarecast_workers.methods.surrogate.sampler import SKIRTS, SurrogateSampler
from rarecast_workers.methods.surrogate.study import Knowledge
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, sampled
from rarecast_workers.sampling.plan import Budget, Plan
from rarecast_workers.sampling.suitability import GaveUp
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate, joined
from rarecast_workers.streams import Stream

# With so many hits expected of each target, its error is known to about a tenth.
_HITS_TO_STOP = 40
# With fewer there is a warning, and a target is not yet judged.
_FEW_HITS = 12
# The belief has failed if a target's effective hits are this many times fewer than it promised.
_SHORTFALL = 3.0
# Or if, of so many calls outside it, more than this share hit. Up to a quarter usually do.
_FEW_CALLS_OUTSIDE, _MOST_HITS_OUTSIDE = 8, 0.6
_MOST_ATTEMPTS = 3
# A later attempt learns from this many of the last one's heaviest hits, and as many of its calls
# as they came, so that misses are among them.
_CALLS_RELEARNT = 48
# A run that misses seldom, by luck, is too high just when its error looks small. So the error is
# taken as if it had missed this many more times, as Agresti and Coull (1998) do for a proportion.
_ADDED_MISSES = 2
# These tell of few terms, or of uneven ones, by rules that were made for thousands.
_JUDGED_HERE = {"few_hits", "uneven_weights"}


@dataclass(frozen=True, kw_only=True)
class SurrogateEstimator(SamplingEstimator):
    """If its calls belie the belief, it ends as futile, and its sequel learns from them."""

    sampler: SurrogateSampler
    knowledge: Knowledge
    attempt: int

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> ChunkSummary:
        thinning = bisect_right(list(SKIRTS), self.schedule.start(round)) - 1
        thinned = replace(self, sampler=replace(self.sampler, thinning=thinning))
        return SamplingEstimator.run(thinned, problem, stream, part, round)

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        answer = super().estimate(summaries, confidence)
        assert answer
        (merged,) = summaries
        promised = self._promised_hits(merged)
        effective = self._effective_hits(merged)
        raised = []
        if self._has_failed(merged):
            raised = [warnings.surrogate_failed()]
        elif effective.min() < _FEW_HITS:
            raised = [warnings.few_hits(effective.min())]
        may_stop = not raised and promised.min() >= _HITS_TO_STOP
        may_stop &= merged.samples >= CALLS_OF_AN_ESTIMATE
        # Where most calls fail, it is they that set the width of the interval.
        mostly_fails = _failed_calls(merged) > max(merged.samples / 2, CALLS_OF_AN_ESTIMATE)
        is_futile = mostly_fails or self.sequel(summaries) is not None
        misses = max(merged.samples - effective.max(), 1)
        widening = math.sqrt(1 + _ADDED_MISSES * effective.max() / merged.samples / misses)

        def judged(number: IntervalEstimate) -> IntervalEstimate:
            number = _widened(number, widening)
            others = [each for each in number.warnings if each.code not in _JUDGED_HERE]
            is_sound = may_stop and number.known and not others
            return replace(
                number,
                warnings=[*others, *raised],
                stopping_error=number.std_error if is_sound else number.stopping_error,
                futile=number.futile or is_futile,
            )

        return joined(list(map(judged, answer.points))) if answer.points else judged(answer)

    def sequel(self, summaries: Sequence[ChunkSummary]) -> Callable[[Problem, Budget], Plan] | None:
        (merged,) = summaries
        has_room = self.schedule.total - merged.samples >= 2 * CALLS_OF_AN_ESTIMATE
        if not (has_room and self._has_failed(merged)):
            return None
        calls, terms = self._terms(merged)
        shares = terms / np.maximum(terms.sum(axis=1, keepdims=True), math.ulp(0))
        heaviest = np.argsort(-shares.max(axis=0), kind="stable")[:_CALLS_RELEARNT]
        earliest = np.arange(calls.samples)[:_CALLS_RELEARNT]
        known = self.knowledge.calls + calls.only(np.union1d(heaviest, earliest))
        knowledge = replace(self.knowledge, calls=known, doubts=[])
        return partial(_plan_again, knowledge, self.attempt + 1)

    def _terms(self, merged: ChunkSummary) -> tuple[Calls, Floats]:
        """The calls, and a row for each target with their weights, or 0 for those outside it."""
        batches, weights = zip(*merged.stats.kept, strict=True)
        calls = reduce(add, batches)
        hits = [target.holds_at(calls.values) for target in self.sampler.targets]
        return calls, np.array(hits) * np.concatenate(weights)

    def _promised_hits(self, merged: ChunkSummary) -> Floats:
        return (merged.samples - _failed_calls(merged)) * self.sampler.hit_rates

    def _effective_hits(self, merged: ChunkSummary) -> Floats:
        _, terms = self._terms(merged)
        terms = terms / np.maximum(terms.max(axis=1, keepdims=True), math.ulp(0))
        return terms.sum(axis=1) ** 2 / np.maximum((terms**2).sum(axis=1), 1)

    def _has_failed(self, merged: ChunkSummary) -> bool:
        promised = self._promised_hits(merged)
        falls_short = _SHORTFALL * self._effective_hits(merged) < promised
        return bool((falls_short & (promised >= _FEW_HITS)).any()) or self._hits_too_far_out(merged)

    def _hits_too_far_out(self, merged: ChunkSummary) -> bool:
        """Whether most calls that were sent outside a target hit it, which may go on past them."""
        calls, terms = self._terms(merged)
        belief = self.sampler.belief
        prediction = belief.predict(belief.features_of(calls.points))
        for target, own_terms in zip(self.sampler.targets, terms, strict=True):
            hits = own_terms[belief.scores(target, prediction) < 0] > 0
            if hits.size >= _FEW_CALLS_OUTSIDE and hits.mean() > _MOST_HITS_OUTSIDE:
                return True
        return False


def _failed_calls(merged: ChunkSummary) -> int:
    return sum(int(calls.failed.sum()) for calls, _ in merged.stats.kept)


def _widened(number: IntervalEstimate, factor: float) -> IntervalEstimate:
    if not (number.known and number.std_error):
        return number
    low, high = (number.estimate + factor * (end - number.estimate) for end in number.interval)
    # An end that was on one side of 0, or of 1, stays there, as a probability's must.
    low = max(low, 0.0) if number.interval[0] >= 0 else low
    high = min(high, 1.0) if number.interval[1] <= 1 else high
    estimate, std_error = min(number.estimate, high), factor * number.std_error
    return replace(number, estimate=estimate, std_error=std_error, interval=(low, high))


def plan(problem: Problem, budget: Budget) -> Plan:
    learner = yield from Learner.begun(problem, budget)
    return (yield from _frozen(learner, 1, problem, budget))


def _plan_again(knowledge: Knowledge, attempt: int, problem: Problem, budget: Budget) -> Plan:
    if attempt > _MOST_ATTEMPTS:
        raise GaveUp(f"the calls contradicted its predictions {_MOST_ATTEMPTS} times")
    return (yield from _frozen(Learner(knowledge, problem, budget), attempt, problem, budget))


def _frozen(learner: Learner, attempt: int, problem: Problem, budget: Budget) -> Plan:
    study = yield from learner.learn()
    misgivings = yield from learner.misgivings()
    plain = yield from sampled(methods.Surrogate(), study.sampler, problem, budget)
    settings = {each.name: getattr(plain, each.name) for each in fields(plain)}
    settings["warnings"] = tuple(misgivings)
    return SurrogateEstimator(**settings, knowledge=learner.knowledge, attempt=attempt)
