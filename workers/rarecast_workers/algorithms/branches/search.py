"""The search for the branches that a mean or a probability comes from.

It climbs each way to the event with no cause forced, then with each cause, then with each pair, and
so on. A set of causes is not extended once it reaches the event unaided, as a minimal cut set is
not, nor once it is too unlikely to matter. Of the rest, only the most promising are tried.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.branch import Branch
from rarecast_workers.algorithms.branches.climb import Climb, run_climbs
from rarecast_workers.algorithms.branches.starts import other_starts
from rarecast_workers.algorithms.branches.trials import Trials
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Flags
from rarecast_workers.numerics.log_sum_exp import log_sum_exp


class Findings(NamedTuple):
    """The climbs that matter, and whether any branch was left in doubt."""

    climbs: list[Climb]
    left_open: Branch | None


@dataclass(frozen=True)
class _Candidate:
    way: Branch
    branch: Branch
    log_promise: float = 0.0
    log_par: float = -math.inf
    """The value that it must pass to be worth a component, given the branch that it extends."""

    @property
    def key(self) -> tuple[int, ...]:
        """The same for the same causes in any order."""
        return id(self.way), *sorted(map(id, self.branch.causes))


class Search:
    """Seeks where the mean of a `value` lies, within some `ways`."""

    def __init__(
        self, value: Node, trials: Trials, log_floor: float = -tuning.GREATEST_DEPTH
    ) -> None:
        self._value = value
        self._trials = trials
        self._free = trials.noise.worth_tilting
        self._least_log_floor = log_floor if value.is_event else tuning.LOG_NEGLIGIBLE_CHANCE
        self._climbs: list[Climb] = []
        self._gains: dict[tuple[Branch, Branch], float] = {}
        """How much nearer to each way's margin each cause brought it."""
        self._least_costs: dict[Branch, float] = {}
        """For each way, the least log probability that any cause takes to gain a unit."""
        self._sufficient: list[tuple[Branch, tuple[Branch, ...]]] = []
        self._passed_over: list[_Candidate] = []

    def run(self, ways: Sequence[Branch], causes: Sequence[Branch]) -> Findings:
        tried = self._try_ways(ways)
        first_gaps = {candidate.way: climb.first_gap for candidate, climb in tried}
        for size in range(1, tuning.MOST_CAUSES_TOGETHER + 1):
            most = self._most_climbs(size)
            candidates = self._extensions(tried, causes)
            self._pass_over(candidates[most:])
            tried = self._try(candidates[:most])
            if not tried:
                break
            for candidate, climb in tried if size == 1 else ():
                gain = first_gaps[candidate.way] - climb.first_gap
                self._note_gain(candidate.way, candidate.branch.causes[0], gain)
        else:
            self._pass_over(self._extensions(tried, causes))
        least = self._log_total + tuning.LOG_NEGLIGIBLE_SHARE
        climbs = _distinct([climb for climb in self._climbs if climb.adds_more_than(least)])
        return Findings(climbs, self._left_open())

    @property
    def _log_total(self) -> float:
        """Branches overlap, so only the largest is sure to be no more than the whole."""
        return max((climb.log_value for climb in self._climbs), default=-math.inf)

    @property
    def _log_floor(self) -> float:
        """The log of a probability below which a branch cannot matter."""
        by_share = self._log_total + tuning.LOG_NEGLIGIBLE_SHARE
        if self._value.is_event:
            return max(self._least_log_floor, by_share)
        reached = [climb.log_reach for climb in self._climbs if climb.log_value > -math.inf]
        return self._least_log_floor + max(reached, default=0.0)

    def _most_climbs(self, causes_together: int) -> int:
        """Each draws the whole model, so a wide one gets fewer."""
        affordable = int(tuning.NUMBERS_A_ROUND / (tuning.DRAWS * self._trials.problem.main.width))
        if causes_together == 1:
            return min(max(affordable, tuning.MOST_COMBINATIONS), tuning.MOST_SINGLE_CAUSES)
        return min(max(affordable // tuning.MOST_CAUSES_TOGETHER, 1), tuning.MOST_COMBINATIONS)

    def _try_ways(self, ways: Sequence[Branch]) -> list[tuple[_Candidate, Climb]]:
        """Climbs each way from each of its starts, and keeps one climb to each place reached."""
        most_ways = 1 if self._trials.are_scarce else tuning.MOST_WAYS_FOR_STARTS
        has_few = self._trials.seeks_regions and len(ways) <= most_ways
        starts = [_Candidate(way, way) for way in ways]
        starts += [
            _Candidate(way, at) for way in ways if has_few for at in other_starts(way, self._trials)
        ]
        tried = self._try(starts)
        own, others = tried[: len(ways)], tried[len(ways) :]
        distinct = _distinct([climb for _, climb in tried]) if others else []
        return own + [(candidate, climb) for candidate, climb in others if climb in distinct]

    def _try(self, candidates: Sequence[_Candidate]) -> list[tuple[_Candidate, Climb]]:
        climbs = [
            Climb(each.branch, self._free_in(each.branch), each.log_par, self._trials)
            for each in candidates
        ]
        self._climbs += climbs

        def review() -> None:
            log_floor, log_total = self._log_floor, self._log_total
            for climb in climbs:
                climb.end_if_settled(log_floor, log_total)

        run_climbs(climbs, self._value, self._trials, review)
        return list(zip(candidates, climbs, strict=True))

    def _free_in(self, branch: Branch) -> Flags:
        """An event depends on the margins alone. A value may depend on more, once they are met."""
        if self._value.is_event:
            return self._free & branch.reads
        if not (branch.margins or branch.causes):
            return np.zeros_like(self._free)
        is_small = self._free.sum() <= tuning.MOST_COORDINATES_FOR_WIDE_DRAWS
        return self._free.copy() if is_small or not branch.margins else self._free & branch.reads

    def _extensions(
        self, tried: Sequence[tuple[_Candidate, Climb]], causes: Sequence[Branch]
    ) -> list[_Candidate]:
        """Each open branch with one more cause, the most promising first."""
        space, log_floor = self._trials.noise.space, self._log_floor
        if any(parent.branch.causes for parent, _ in tried):
            log_floor += tuning.LOG_NEGLIGIBLE_SHARE_OF_SEVERAL - tuning.LOG_NEGLIGIBLE_SHARE
        causes = sorted(causes, key=lambda cause: -cause.log_probability)
        touched = [cause.touches(space) for cause in causes]
        parents = [each for each in tried if self._stays_open(*each)] if causes else []
        extensions: dict[tuple[int, ...], _Candidate] = {}
        for parent, climb in parents:
            cancellation.check()
            if len(extensions) > tuning.MOST_CANDIDATES:
                promise = parent.branch.log_probability + causes[0].log_probability
                unlisted = replace(parent.branch, causes=(*parent.branch.causes, causes[0]))
                self._pass_over([_Candidate(parent.way, unlisted, promise)])
                continue
            for cause, coordinates in zip(causes, touched, strict=True):
                if not self._value.is_event or (coordinates & parent.way.reads).any():
                    candidate = self._extended(parent, climb, cause)
                    if candidate and candidate.branch.log_probability > log_floor:
                        extensions.setdefault(candidate.key, candidate)
        return sorted(extensions.values(), key=lambda candidate: -candidate.log_promise)

    def _extended(self, parent: _Candidate, climb: Climb, cause: Branch) -> _Candidate | None:
        is_singled_out = parent.way.is_at_one_time or parent.branch.singles_out_an_item_of(cause)
        if is_singled_out and not cause.is_rare:
            return None
        way, branch = parent.way, parent.branch.together_with(cause, self._trials.noise.space)
        if not branch or self._is_covered(way, branch):
            return None
        gap = climb.first_gap - self._gains.get((way, cause), 0.0)
        promise = branch.log_probability - max(gap, 0) * self._least_costs.get(way, 0.0)
        par = climb.log_value + cause.log_probability + tuning.LOG_LEAST_LIFT
        return _Candidate(way, branch, promise, par)

    def _stays_open(self, candidate: _Candidate, climb: Climb) -> bool:
        branch = candidate.branch
        is_unaided = not (branch.tilt and branch.margins) or bool(branch.causes)
        if not (is_unaided and climb.first_hit_share >= tuning.COVERS_ITS_EXTENSIONS):
            return climb.log_reach > -math.inf
        if self._value.is_event:
            self._sufficient.append((candidate.way, branch.causes))
            return False
        return len(branch.causes) < tuning.MOST_CAUSES_FOR_A_VALUE

    def _is_covered(self, way: Branch, branch: Branch) -> bool:
        return any(
            way is other and all(causes.count(c) <= branch.causes.count(c) for c in causes)
            for other, causes in self._sufficient
        )

    def _pass_over(self, candidates: Sequence[_Candidate]) -> None:
        """Causes that make a value only together are a guard, so for a value singles count."""
        self._passed_over += [
            each for each in candidates if self._value.is_event or len(each.branch.causes) == 1
        ]

    def _note_gain(self, way: Branch, cause: Branch, gain: float) -> None:
        self._gains[way, cause] = gain
        if gain > 0:
            cost = -cause.log_probability / gain
            self._least_costs[way] = min(cost, self._least_costs.get(way, math.inf))

    def _left_open(self) -> Branch | None:
        """The likeliest branch that could matter, and was passed over or could not be climbed."""
        doubts = [(each.log_promise, each.branch) for each in self._passed_over]
        doubts += [(c.log_reach, c.branch) for c in self._climbs if self._has_stalled_in_doubt(c)]
        log_doubt = log_sum_exp(np.array([log for log, _ in doubts]))
        log_of_the_whole = self._log_floor - tuning.LOG_NEGLIGIBLE_SHARE
        matters = log_doubt > log_of_the_whole + tuning.LOG_SHARE_LEFT_OPEN
        return max(doubts, key=lambda doubt: doubt[0])[1] if matters else None

    def _has_stalled_in_doubt(self, climb: Climb) -> bool:
        """Whether it stalled for want of a way to steer, and not because its goal is impossible."""
        branch = climb.branch
        if not climb.has_stalled or not all(each.is_rare for each in (branch, *branch.causes)):
            return False
        if branch.logic is not True and not climb.component.diagram:
            return True
        if not all(map(self._trials.noise.can_steer, branch.margins)):
            return True
        # Another start may have arrived. A row that logic holds is tilted by the event's own climb.
        alike = [other for other in self._climbs if other.branch.margins == branch.margins]
        is_backed_up = (branch.holds_fixed & branch.reads & self._free).any()
        is_backed_up |= any(other.log_value > -math.inf for other in alike)
        return climb.had_a_slope and not (branch.causes or is_backed_up)


def _distinct(climbs: Sequence[Climb]) -> list[Climb]:
    """Those that arrived, less any that forces the same as a more valuable one and is near it."""
    kept: dict[Hashable, list[Climb]] = {}
    for climb in sorted(climbs, key=lambda climb: -climb.log_value):
        component = climb.component
        forced = climb.branch.logic, *sorted((each.tail, each.picks) for each in component.forcings)
        alike = kept.setdefault(forced, [])
        shifts = component.tilt.shifts
        gaps = (other.component.tilt.shifts - shifts for other in alike)
        if climb.log_value > -math.inf and all(gap @ gap > tuning.SAME_PLACE**2 for gap in gaps):
            alike.append(climb)
    return [climb for alike in kept.values() for climb in alike]
