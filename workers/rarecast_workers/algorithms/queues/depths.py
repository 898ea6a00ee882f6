"""The pilot that finds how far to split each cell of a queue's states.

A cell's depth is -log2 of the share of all steps that are at its level or past it, and in its class
of age or an older one. Each halving of that share then gets the same work, which is the best rule
for a level that tells all (Villen-Altamirano's RESTART), and a safe one where it does not. Each
round splits by the shares that all rounds so far have shown, and so sees further than the last.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.queues.question import QueueQuestion, question_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.processes.capabilities import Course, Reading
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.streams import Stream

# A round has this many independent trials, and has reached a level if all but one did.
_TRIALS = 4
# Trials start at a few milliseconds, and double whenever a round gets little further.
_FIRST_TRIAL_STEPS = 2**15
_LEAST_PROGRESS = 3
# The pilot gives up after some seconds, or half of the job's samples.
_MOST_STEPS = 2**26
# A trial that has taken this many times the steps planned was split too far, and is cut short.
_MOST_OVERRUN = 4
# The farthest cells rest on a path or two, so a round goes only this much deeper than the last.
_MOST_DEEPENING = 10
# A weight of 2^-1000 is near the end of the doubles.
_DEEPEST = 1000
# Splitting stops at the level past which this share of the answer lies: the rest is reached often
# enough. A mean may owe much to far levels, so it is followed until they add next to nothing.
_SHARE_PAST_AN_EVENT = 0.3
_SHARE_PAST_A_MEAN = 0.003
# Only this many readings of a batch go through the formula, as neighbours say much the same.
_READINGS_EVALUATED = 4096
# A score is probed with this many draws of any other entries, and this far above the median.
_PROBES = 64
_FAR_ABOVE = 1e6


@dataclass(frozen=True)
class Depths:
    """What the pilot found."""

    table: Ints
    course: Course
    """That of one replicate."""
    steps: int
    """About what one takes."""
    has_seen_the_answer: bool
    has_reached_it: bool
    """Whether most trials got to the levels that hold the answer."""


class _Trial(NamedTuple):
    visits: Floats
    sought: Floats
    """By level, the weight of the readings that add to the answer, times what they add."""
    runs: float


class _Sides(NamedTuple):
    """Where the answer lies, seen from the usual levels."""

    below: bool
    above: bool


class _Pool:
    """The trials so far. Each counts, in each cell, by how many copies it would have had there."""

    def __init__(self, sides: _Sides) -> None:
        self._sides = sides
        self._visits = self._sought = self._effort = np.zeros(())
        self._steps = self._runs = 0.0

    def add(self, trial: _Trial, table: Ints | None) -> None:
        copies = np.exp2(_at_all_levels(table, trial.visits.shape))
        self._visits = self._visits + trial.visits * copies
        self._sought = self._sought + trial.sought * copies[:, 0]
        self._effort = self._effort + trial.visits.sum() * copies
        self._steps += trial.visits.sum()
        self._runs += trial.runs

    @property
    def shares(self) -> Floats:
        return self._visits / self._effort

    @property
    def steps_a_run(self) -> float:
        """Those of the main path."""
        return self._steps / max(self._runs, 1)

    def rarities(self) -> Floats:
        """-log2 of the share in each cell or past it, which is infinite if none was seen."""
        older = np.cumsum(self.shares[:, ::-1], axis=1)[:, ::-1]
        above, below = np.cumsum(older[::-1], axis=0)[::-1], np.cumsum(older, axis=0)
        tails = above if self._sides.above else above[:1]
        tails = (
            np.minimum(tails, below) if self._sides.below else np.broadcast_to(tails, older.shape)
        )
        with np.errstate(divide="ignore"):
            return -np.log2(tails / above[0, 0])

    def rarity_sought(self, problem: Problem, course: Course) -> float | None:
        """That of the level up to which paths should be split, once the answer has been seen."""
        estimand, rarities = problem.estimand, self.rarities()[:, 0]
        sought = self._sought / self._effort[:, 0]
        if tail := estimand.tail_probability:
            # A run's peak is one reading in all its steps.
            least = -math.log2(tail / (1 if course.warm_up else self.steps_a_run))
            last = rarities[np.isfinite(rarities)].max()
            is_at_its_end = course.top < math.inf and sought[int(course.top) :].any()
            sought = sought * (rarities >= (min(least, last) if is_at_its_end else least))
        if not sought.any():
            return None
        share = _SHARE_PAST_A_MEAN if estimand.traits.averages_output else _SHARE_PAST_AN_EVENT
        rising = np.argsort(rarities, kind="stable")
        within = np.cumsum(sought[rising])
        return float(rarities[rising[np.searchsorted(within, (1 - share) * within[-1])]])


def find_depths(course: Course, median: float, problem: Problem, budget: Budget) -> Pilot[Depths]:
    """Rounds of trials along this course, until most reach the answer or the work is used up."""
    (sides,) = yield from values_of([partial(_sides_of, median)])
    pool, table, sought = _Pool(sides), None, None
    steps = max(_FIRST_TRIAL_STEPS, _MOST_OVERRUN * course.warm_up)
    steps_left = min(_MOST_STEPS, budget.samples / 2)
    steps = int(max(min(steps, steps_left / _TRIALS**2), 1))
    sized, reached, deepest = _sized(course, steps, 1.0, 1.0), -math.inf, 0.0
    while True:
        trial = partial(_trial, sized, table, _MOST_OVERRUN * steps + 2 * course.warm_up)
        results = yield [trial] * _TRIALS
        steps_left -= sum(result.samples for result in results)
        for result in results:
            pool.add(result.value, table)
        rarities = pool.rarities()
        before, reached = reached, _reached_by_most([each.value for each in results], rarities)
        sought = pool.rarity_sought(problem, course)
        has_reached_it = sought is not None and reached >= sought
        deepest = min(deepest + _MOST_DEEPENING, _DEEPEST, math.inf if sought is None else sought)
        table = _table_of(rarities, deepest)
        copies = np.exp2(_at_all_levels(table, rarities.shape))
        cost = float((pool.shares * np.where(copies > 1, copies, 0)).sum()) + 1
        is_done = has_reached_it and deepest == sought
        if not is_done and reached < before + _LEAST_PROGRESS:
            steps *= 2
        if is_done or steps_left < _TRIALS * steps or budget.out_of_time:
            break
        deepest = min(deepest, float(table.max()) + 1)
        sized = _sized(course, steps, cost, pool.steps_a_run)

    steps = max(min(steps, budget.samples / _TRIALS**3), 1)
    sized = _sized(course, steps, cost, pool.steps_a_run)
    main = sized.customers if course.warm_up else sized.runs * pool.steps_a_run
    steps = math.ceil(main * cost + 1.5 * course.warm_up)
    return Depths(table, sized, steps, sought is not None, has_reached_it)


def _sized(course: Course, steps: float, cost: float, steps_a_run: float) -> Course:
    """The course that takes about that many steps, if each on the main path brings `cost`."""
    if course.warm_up:
        return replace(course, customers=math.ceil(steps / cost))
    return replace(course, runs=math.ceil(steps / cost / steps_a_run))


def _at_all_levels(table: Ints | None, shape: tuple[int, ...]) -> Ints:
    if table is None:
        return np.zeros(shape, np.int64)
    return table[np.minimum(np.arange(shape[0]), len(table) - 1)]


def _table_of(rarities: Floats, deepest: float) -> Ints:
    """The depths. A cell that was never seen is split like the rarest that was."""
    is_seen = np.isfinite(rarities)
    rarities = np.minimum(rarities, min(deepest, rarities[is_seen].max()))
    # The commonest half or more of the steps are at home.
    table = np.maximum(np.floor(rarities) - 1, 0).astype(np.int64)
    changes: Flags = np.diff(table, axis=0).any(axis=1)
    return table[: np.flatnonzero(changes).max(initial=-1) + 2].copy()


def _reached_by_most(trials: list[_Trial], rarities: Floats) -> float:
    """The rarity of the farthest level that all trials but one came to."""
    farthest = [rarities[trial.visits.any(axis=1), 0].max(initial=0) for trial in trials]
    return float(sorted(farthest)[1])


def _trial(
    course: Course, table: Ints | None, most_steps: int, problem: Problem, stream: Stream
) -> PilotResult[_Trial]:
    question = question_of(problem)
    paths = question.process.split_paths(course, table, stream)
    sought = np.zeros(len(paths.visits))
    for batch in paths.readings(most_steps):
        stride = batch.shape[1] // _READINGS_EVALUATED + 1
        values, weights, levels = batch[:, ::stride]
        adds = stride * weights * _worth_of(values, question, problem, stream)
        sought += np.bincount(levels.astype(np.int64), adds, sought.size)
    return PilotResult(_Trial(paths.visits, sought, paths.runs.peaks.size), paths.steps)


def _worth_of(values: Floats, question: QueueQuestion, problem: Problem, stream: Stream) -> Floats:
    """How much each reading adds to the rarest part of the answer."""
    estimand, worth = problem.estimand, np.ones(values.size)
    if question.course.reading is Reading.TIME:
        return worth
    way = estimand.nested_importance_function or estimand.importance_function
    if way and not estimand.tail_probability:
        worth *= question.evaluate(way.event, values, problem, stream) != 0
    if estimand.traits.averages_output:
        worth *= np.abs(question.evaluate(estimand.outputs[0], values, problem, stream))
    return np.nan_to_num(worth, posinf=0)


def _sides_of(median: float, problem: Problem, stream: Stream) -> PilotResult[_Sides]:
    """Whether the estimand's score rises from the median reading toward 0, and away from it."""
    question, way = question_of(problem), problem.estimand.importance_function
    if not (way and question.course.reading.is_steady):
        return PilotResult(_Sides(below=False, above=True), 0)
    probes = np.repeat([0.0, median, _FAR_ABOVE * (median + 1)], _PROBES)
    scores = question.evaluate(way.score.node, probes, problem, stream)
    low, usual, high = np.median(scores.reshape(3, _PROBES), axis=1)
    # A mean given a low reading, or of a shortfall from a level, has no use for high ones.
    return PilotResult(_Sides(below=bool(low > usual), above=not low > usual >= high), 0)
