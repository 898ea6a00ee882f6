"""The pilot that finds how far to split each cell of a queue's states.

A cell's depth is about -log2 of the share of all steps that are at its level or past it, or of the
share in its class of age or a higher one, if that is less. Each halving of a share then gets the
same work, as in RESTART. Each round splits by the shares that all rounds so far have shown, and so
sees further than the last.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.queues.aims import Aims, aims_of
from rarecast_workers.algorithms.queues.question import question_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.processes.capabilities import Course, Reading
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES
from rarecast_workers.streams import Stream

# A round has this many independent trials, and has reached a level if all but one did.
_TRIALS = 4
# Trials start at a few milliseconds, and double whenever a round gets little further.
_FIRST_TRIAL_STEPS = 2**15
_LEAST_PROGRESS = 3
# The pilot gives up after some seconds, or half of the job's samples.
_MOST_STEPS = 2**25
# Even with few samples, there is room for this many trials.
_FEWEST_TRIALS = 32
# A warm-up gives no readings, so it is a small part of a trial.
_STEPS_OVER_WARM_UP = 4
# A trial that only just gets there is skewed, so a replicate is longer where that costs little.
_REPLICATE_OVER_TRIAL, _CHEAP_REPLICATE = 2, 2**19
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
    """The weight of the readings times their worth, a row a level and a column a part."""
    runs: float
    was_full: bool
    """Whether it got to the course's top, past which there is nothing to find."""


class _Pool:
    """The trials so far. Each counts, in each cell, by how many copies it would have had there."""

    def __init__(self, aims: Aims, longest_run: float) -> None:
        self._aims, self._longest_run = aims, longest_run
        self.was_full = False
        self._visits = self._sought = self._effort = np.zeros(())
        self._steps = self._runs = 0.0

    def add(self, trial: _Trial, table: Ints | None) -> None:
        copies = np.exp2(_at_all_levels(table, trial.visits.shape))
        self._visits = self._visits + trial.visits * copies
        self._sought = self._sought + trial.sought * copies[:, :1]
        self._effort = self._effort + trial.visits.sum() * copies
        self._steps += trial.visits.sum()
        self._runs += trial.runs
        self.was_full |= trial.was_full

    @property
    def shares(self) -> Floats:
        return self._visits / self._effort

    @property
    def steps_a_run(self) -> float:
        """Those of the main path."""
        if not self._runs and self._longest_run < math.inf:
            return max(self._longest_run, 1)
        return max(self._steps / max(self._runs, 1), 1)

    def _cost_of(self, table: Ints | None) -> float:
        """The steps of all paths for each of the main one."""
        if table is None:
            return 1.0
        depths = _at_all_levels(table, self.shares.shape)
        return 1 + float((self.shares * np.exp2(depths))[depths > 0].sum())

    def sized(self, course: Course, table: Ints | None, steps: float) -> Course:
        """The course that takes about that many steps."""
        main = steps / self._cost_of(table)
        if course.warm_up:
            return replace(course, customers=math.ceil(main))
        return replace(course, runs=math.ceil(main / self.steps_a_run))

    def thinned(self, table: Ints, steps: float) -> Ints:
        """Less splitting, if one run is so long that it would take far more steps than needed."""
        while self.steps_a_run * (self._cost_of(table) - 1) > 2 * max(steps, self.steps_a_run):
            table = np.maximum(table - 1, 0)
        return table

    def steps_of(self, course: Course, table: Ints) -> int:
        main = course.customers if course.warm_up else course.runs * self.steps_a_run
        return math.ceil(main * self._cost_of(table) + 2 * course.warm_up)

    def rarities(self) -> Floats:
        """For each cell, that of its level or of its class, whichever is the rarer."""
        by_level, by_class = self.shares.sum(axis=1), self.shares.sum(axis=0)
        # Ages tell of a queue that will fill, and not of one that will empty.
        below, above = self._aims.below, self._aims.above
        of_levels = np.maximum(
            _rarities_upward(by_level) if above else 0,
            _rarities_upward(by_level[::-1])[::-1] if below else 0,
        )
        of_classes = _rarities_upward(by_class) if above else np.zeros(by_class.size)
        return np.maximum.outer(of_levels, of_classes)

    def rarity_sought(self, problem: Problem, course: Course) -> float | None:
        """That of the level up to which paths should be split, once the answer has been seen."""
        estimand, rarities = problem.estimand, self.rarities()[:, 0]
        rising = np.argsort(rarities, kind="stable")
        rarities, sought = rarities[rising], (self._sought / self._effort[:, :1])[rising]
        if tail := estimand.tail_probability:
            # A run's peak is one reading in all its steps.
            least = -math.log2(tail / (1 if course.warm_up else self.steps_a_run))
            if self.was_full and not self._aims.below:
                least = min(least, rarities[sought.any(axis=1)].max(initial=0))
            sought[rarities < least] = 0
        within = np.cumsum(sought, axis=0)
        if not within[-1].all():
            return None
        share = _SHARE_PAST_A_MEAN if estimand.traits.averages_output else _SHARE_PAST_AN_EVENT
        return float(rarities[np.argmax(within >= (1 - share) * within[-1], axis=0)].max())


def _rarities_upward(shares: Floats) -> Floats:
    """-log2 of the share at each place or past it, which is infinite if none was seen."""
    tails = np.cumsum(shares[::-1])[::-1]
    with np.errstate(divide="ignore"):
        return -np.log2(tails / tails[0])


def find_depths(course: Course, median: float, problem: Problem, budget: Budget) -> Pilot[Depths]:
    """Rounds of trials along this course, until most reach the answer or the work is used up."""
    (aims,) = yield from values_of([partial(aims_of, median)])
    longest_run = min(course.customers, course.horizon / question_of(problem).process.mean_gap)
    pool, table = _Pool(aims, longest_run), None
    steps_left = min(_MOST_STEPS, budget.samples / 2)
    first: float = max(_FIRST_TRIAL_STEPS, _STEPS_OVER_WARM_UP * course.warm_up)
    first = max(min(first, budget.samples / 2 / _FEWEST_TRIALS), 1)
    steps, reached, deepest = math.ceil(first), -math.inf, 0.0
    while True:
        most_steps = _MOST_OVERRUN * steps + course.warm_up
        trial = partial(_trial, aims, pool.sized(course, table, steps), table, most_steps)
        results = yield [trial] * _TRIALS
        steps_left -= sum(result.samples for result in results)
        for result in results:
            pool.add(result.value, table)
        rarities, sought = pool.rarities(), pool.rarity_sought(problem, course)
        before, reached = reached, _reached_by_most([each.value for each in results], rarities)
        has_reached_it = sought is not None and reached >= sought
        deepest = min(deepest + _MOST_DEEPENING, _DEEPEST, math.inf if sought is None else sought)
        table = _table_of(rarities, deepest)
        is_done = has_reached_it and deepest == sought
        next_steps = steps if reached >= before + _LEAST_PROGRESS else 2 * steps
        if is_done or steps_left < _TRIALS * next_steps or budget.out_of_time:
            break
        steps, deepest = next_steps, min(deepest, float(table.max()) + 1)

    # Longer replicates help only if they get to the answer, and an error bar needs many.
    steps = max(steps, min(_REPLICATE_OVER_TRIAL * steps, _CHEAP_REPLICATE))
    size = min(first if sought is None else steps, budget.samples / (2 * ENOUGH_REPLICATES))
    if not course.warm_up:
        table = pool.thinned(table, steps)
    sized = pool.sized(course, table, max(size, 1))
    return Depths(table, sized, pool.steps_of(sized, table), sought is not None, has_reached_it)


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
    aims: Aims,
    course: Course,
    table: Ints | None,
    most_steps: int,
    problem: Problem,
    stream: Stream,
) -> PilotResult[_Trial]:
    paths = question_of(problem).process.split_paths(course, table, stream)
    sought = np.zeros((len(paths.visits), max(len(aims.usually_hold), 1)))
    was_full = False
    for batch in paths.readings(most_steps):
        stride = batch.shape[1] // _READINGS_EVALUATED + 1
        values, weights, levels = batch[:, ::stride]
        adds = stride * weights * aims.worths(values, problem, stream)
        np.add.at(sought, levels.astype(np.int64), adds.T)
        was_full |= course.reading is not Reading.TIME and batch[0].max() >= course.top
    return PilotResult(_Trial(paths.visits, sought, paths.runs.peaks.size, was_full), paths.steps)
