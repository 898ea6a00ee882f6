"""A surrogate's pilot: call, fit and choose again, until it is good enough or has failed."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rarecast_spec.results.result import ResultWarning
from rarecast_workers.methods.surrogate import failed_calls, gradients
from rarecast_workers.methods.surrogate.calls import Calls, explored, insisted_on
from rarecast_workers.methods.surrogate.leads import Lead
from rarecast_workers.methods.surrogate.reach import Reach
from rarecast_workers.methods.surrogate.sampler import SKIRTS
from rarecast_workers.methods.surrogate.study import Knowledge, Study, studied
from rarecast_workers.methods.surrogate.targets import Goal
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.suitability import GaveUp
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.streams import Stream, seed_from

CALLS_OF_AN_ESTIMATE = 64
"""The fewest that give an error bar which holds, if most of them hit."""

# Before any call, the answer is taken to be about this rare.
_FIRST_GUESS = 1e-4
_FEWEST_FIRST_CALLS = 16
# In many variables a first fit is all but a plane, and these few more calls test it.
_MOST_CALLS_PAST_A_PLANE = 44
# A search in many variables makes more calls than a fit can take, and most tell nothing new.
_MOST_CALLS_KEPT_OF_A_SEARCH = 128
# Batches keep a small cluster busy, and grow with the calls so far so that fits stay few.
_BATCH, _CALLS_OVER_BATCH = 8, 10
# A fit takes the cube of this, and at this size about as long as is allowed for its batch.
_MOST_CALLS = 640
# Other regions are sought once the answer's size is roughly known, and again if it is far smaller.
_ROUGH_SKIRT, _FALL_TO_SEARCH_AGAIN = 3.0, 30
# Gradients could not leave fewer directions than these to learn.
_FEW_DIMENSIONS = 12
# Learning has stalled when so many rounds have not cut log(1 + skirt) to this share.
_PATIENCE, _PROGRESS = 4, 0.75
# A stalled belief with the first of these skirts is cheaper to use than gradients would be, and one
# with the second is cheaper than any other method.
_FAIR_SKIRT, _USABLE_SKIRT = 1.5, 40.0
# With this the belief has no idea where the region is, and one gradient tells more than a batch.
_SKIRT_WHEN_LOST = 1e6
# Past this, a fit in all the coordinates serves only a model so simple that it is good at once.
_MANY_DIMENSIONS = 60
# Past this a pool in all the coordinates has weights too uneven to use.
_MOST_DIMENSIONS_FITTED = 128
# A gradient takes a call for each variable. Past these, another method would cost no more.
_GRADIENTS_A_START, _MOST_STARTS, _MOST_LEADS = 4, 3, 6


def fewest_calls(problem: Problem) -> int:
    """A budget below this cannot pay for a first fit and an estimate."""
    dimension = problem.main.layout.normals
    starts = dimension * _GRADIENTS_A_START if dimension > _MOST_DIMENSIONS_FITTED else 0
    return _first_calls(dimension) + starts + _BATCH + CALLS_OF_AN_ESTIMATE // 4


class Learner:
    """It spends the budget but for what an estimate needs. Nothing else of `stop` matters."""

    def __init__(self, knowledge: Knowledge, problem: Problem, budget: Budget) -> None:
        self.knowledge = knowledge
        self._problem, self._budget = problem, budget
        self._dimension = problem.main.layout.normals
        self._reserve = min(CALLS_OF_AN_ESTIMATE, budget.samples / 2)
        self._spent = 0

    @classmethod
    def begun(cls, problem: Problem, budget: Budget) -> Pilot["Learner"]:
        """After a first design, whose first point is every variable's median."""
        dimension = problem.main.layout.normals
        tails = [target.tail for target in Goal.of(problem).targets if target.tail]
        reach = Reach(min(tails, default=_FIRST_GUESS), dimension)
        count = _first_calls(dimension)
        budget.expected_samples = 3 * count + 2 * CALLS_OF_AN_ESTIMATE
        (first,) = yield [partial(_first_design, reach, count)]
        calls, seed = first.value
        learner = cls(Knowledge(calls, reach, seed), problem, budget)
        learner._spent = count
        if calls.failed[0]:
            yield [partial(insisted_on, calls.points[0])]
        if calls.failed.sum() > count / 2:
            yield [partial(insisted_on, calls.points[calls.failed.argmax()])]
            raise GaveUp("most of its first calls failed")
        return learner

    @property
    def has_searched(self) -> bool:
        probability = self.knowledge.reach.probability
        return self.knowledge.searched_for < min(_FALL_TO_SEARCH_AGAIN * probability, 1)

    def learn(self) -> Pilot[Study]:
        """The study to freeze. Raises `GaveUp` if there is none worth it."""
        if self._dimension > _MOST_DIMENSIONS_FITTED and self.knowledge.gradients is None:
            yield from self._start_from_gradients(np.arange(_GRADIENTS_A_START))
        starts = _MOST_STARTS if self._dimension > _FEW_DIMENSIONS else 0
        study = yield from self._until_it_stalls(is_last_hope=not starts)
        for start in range(1, starts + 1):
            is_affordable = self._affords(_GRADIENTS_A_START * self._dimension + _BATCH)
            if study.skirt <= _FAIR_SKIRT or not is_affordable:
                break
            yield from self._start_from_gradients(self._worst_explained())
            study = yield from self._until_it_stalls(is_last_hope=start == starts)
        # A Gaussian process is far too sure of where a step lies.
        if self.knowledge.calls.show_steps:
            raise GaveUp("the calls give only a few different values, and it needs a slope")
        if study.skirt > _USABLE_SKIRT and self._affords(_MOST_CALLS):
            raise GaveUp(f"it had not learnt where the answer lies after {self._spent:,} calls")
        return study

    def _until_it_stalls(self, is_last_hope: bool) -> Pilot[Study]:
        """As a last hope it goes on while it is poor, since another method would cost far more."""
        skirts: list[float] = []
        while True:
            count = self.knowledge.calls.samples
            batch = _BATCH * max(count // (_BATCH * _CALLS_OVER_BATCH), 1)
            study = yield from computed(partial(studied, self.knowledge, batch))
            sampler = study.sampler
            self.knowledge = replace(self.knowledge, belief=sampler.belief, reach=sampler.reach)
            skirts.append(study.skirt)

            if study.skirt > _SKIRT_WHEN_LOST and self._may_start_from_a_call:
                yield from self._follow(study.deepest)
                continue
            is_stuck = _has_stalled(skirts) or count + batch > _MOST_CALLS
            is_stuck |= self._is_fitted_whole_in_vain(study)
            is_usable = study.skirt <= _USABLE_SKIRT
            # A lead is followed at once, since later fits may explain it away.
            is_worth_checking = is_usable and self.has_searched
            is_worth_checking |= is_stuck and (is_usable or is_last_hope)
            if (is_worth_checking or _is_roughly_right(study)) and (yield from self._check(study)):
                skirts.clear()
                continue
            # A belief counts as good only once a batch has tried it, near where its edge now is.
            is_tried = len(skirts) > 1 and max(skirts[-2:]) <= _ROUGH_SKIRT
            is_good = is_tried and study.skirt <= SKIRTS[0]
            goes_on = is_last_hope and study.skirt > _FAIR_SKIRT and count + batch <= _MOST_CALLS
            if is_good or (is_stuck and not goes_on) or not self._affords(batch):
                return study
            yield from self._try(study)

    def _is_fitted_whole_in_vain(self, study: Study) -> bool:
        is_whole = self.knowledge.gradients is None
        return is_whole and self._dimension > _MANY_DIMENSIONS and study.skirt > _FAIR_SKIRT

    def _try(self, study: Study) -> Pilot[None]:
        """Calls its next points, which also show how far its error bars can be trusted."""
        calls = yield from self._called(study.next_points)
        doubts, lasting = study.sampler.belief.doubts_after(calls), self.knowledge.lasting_doubt
        # At a kink the error bars swing, and learning would end just when they look small.
        if study.skirt <= _USABLE_SKIRT:
            lasting = max(lasting, math.sqrt(max(doubts)))
        self.knowledge = replace(self.knowledge, doubts=doubts, lasting_doubt=lasting)
        self._add(calls)

    def _check(self, study: Study) -> Pilot[bool]:
        """Makes any calls that could show what the belief has missed, and says whether it did."""
        known = self.knowledge
        if study.skirt <= _USABLE_SKIRT and not self._problem.bounds_failures:
            yield from failed_calls.insist_on_the_nearest(known.calls, known.reach)
        if not self.has_searched:
            return (yield from self._searched())
        if study.lead and study.skirt <= _USABLE_SKIRT and self._may_follow_a_lead:
            yield from self._follow(study.lead)
            return True
        return False

    def _searched(self) -> Pilot[bool]:
        """Looks for regions to which nothing has led, if the budget allows."""
        reach = self.knowledge.reach
        random = np.random.default_rng([self.knowledge.seed, self.knowledge.calls.samples, 1])
        points = reach.search(random)
        if not self._affords(len(points)):
            return False
        calls = yield from self._called(points)
        assert self.knowledge.belief
        self._add(self.knowledge.belief.most_telling(calls, _MOST_CALLS_KEPT_OF_A_SEARCH))
        self.knowledge = replace(self.knowledge, searched_for=reach.probability)
        return True

    @property
    def _may_follow_a_lead(self) -> bool:
        return len(self.knowledge.followed) < _MOST_LEADS and self._affords(self._dimension + 1)

    @property
    def _may_start_from_a_call(self) -> bool:
        """Once, after a batch. In many dimensions a gradient start does the same."""
        is_due = bool(self.knowledge.doubts) and not self.knowledge.followed
        return is_due and self._dimension <= _FEW_DIMENSIONS and self._may_follow_a_lead

    def _follow(self, lead: Lead) -> Pilot[None]:
        """Takes its gradient, and calls the nearest point of its edge if that could matter."""
        known = self.knowledge
        self.knowledge = replace(known, followed=(*known.followed, lead.place), doubts=[])
        anchor = known.calls.only(np.array([lead.place]))
        steps = yield from self._called(gradients.steps_from(anchor.points))
        if known.gradients is None:
            self._add(steps)
        else:
            self._add_directions(gradients.unit_gradients(anchor, steps))
        edge = lead.nearest_edge(anchor, steps)
        if edge is not None and np.linalg.norm(edge) < known.reach.side:
            self._add((yield from self._called(edge[None])))

    def _start_from_gradients(self, places: Ints) -> Pilot[None]:
        anchors = self.knowledge.calls.only(places)
        steps = yield from self._called(gradients.steps_from(anchors.points))
        found = gradients.unit_gradients(anchors, steps)
        if not found.size:
            raise GaveUp("the formulas have no slope to follow")
        self._add_directions(found)

    def _add_directions(self, found: Floats) -> None:
        known = self.knowledge
        found = found if known.gradients is None else np.vstack([known.gradients, found])
        self.knowledge = replace(known, gradients=found, belief=None, doubts=[])

    def _worst_explained(self) -> Ints:
        """The places of the calls that show most of what the belief lacks."""
        assert self.knowledge.belief
        errors = self.knowledge.belief.left_out_errors(self.knowledge.calls)
        return np.argsort(-np.abs(errors).max(axis=0), kind="stable")[:_GRADIENTS_A_START]

    def misgivings(self) -> Pilot[list[ResultWarning]]:
        """Warnings of what it could not rule out."""
        raised = []
        if not self.has_searched:
            raised.append(warnings.not_checked("a region that the surrogate had not seen"))
        calls, reach = self.knowledge.calls, self.knowledge.reach
        if calls.failed.any() and not self._problem.bounds_failures:
            can_look = self._affords(failed_calls.CALLS_OF_A_PROBE)
            if not (
                can_look and (yield from failed_calls.are_harmless(calls, reach, self._called))
            ):
                raised.append(warnings.failures_passed_over())
        return raised

    def _affords(self, calls: int) -> bool:
        return self._budget.samples - calls >= self._reserve and not self._budget.out_of_time

    def _called(self, points: Floats) -> Pilot[Calls]:
        self._spent += len(points)
        to_come = self._spent + 2 * _BATCH + CALLS_OF_AN_ESTIMATE
        self._budget.expected_samples = max(self._budget.expected_samples, to_come)
        (calls,) = yield [partial(explored, points)]
        return calls

    def _add(self, calls: Calls) -> None:
        self.knowledge = replace(self.knowledge, calls=self.knowledge.calls + calls)


def _has_stalled(skirts: list[float]) -> bool:
    logs = np.log1p(skirts)
    return bool(logs.min() > _PROGRESS * logs[:-_PATIENCE].min(initial=math.inf))


def _is_roughly_right(study: Study) -> bool:
    """Whether the answer's size is about known, and the reach has caught up with it."""
    has_caught_up = study.sampler.reach.probability < _FALL_TO_SEARCH_AGAIN * study.probability
    return study.skirt <= _ROUGH_SKIRT and has_caught_up


def _first_calls(dimension: int) -> int:
    """Enough to fit a linear and a quadratic term for each variable or, if many, a linear one."""
    fitted = min(dimension, _MOST_DIMENSIONS_FITTED)
    calls = min(2 * fitted + 4, fitted + _MOST_CALLS_PAST_A_PLANE)
    return max(_BATCH * math.ceil(calls / _BATCH), _FEWEST_FIRST_CALLS)


def _first_design(
    reach: Reach, count: int, problem: Problem, stream: Stream
) -> PilotResult[tuple[Calls, int]]:
    seed = seed_from(stream)
    points = reach.clipped(reach.first_design(count, np.random.default_rng(seed)))
    return PilotResult((explored(points, problem, stream), seed), count)
