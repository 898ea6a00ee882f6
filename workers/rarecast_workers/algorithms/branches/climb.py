"""The multilevel cross-entropy method, for many branches at once.

Each round draws with a branch's causes forced, keeps the draws whose least margin is highest, and
moves the tilt to them. Once they are in the branch, it moves the tilt to where their value lies. A
climb ends early when the level that it has reached is already too unlikely to matter.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.branch import Branch
from rarecast_workers.algorithms.branches.refit import refitted_forcing, refitted_tilt, shares_of
from rarecast_workers.algorithms.branches.symmetry import LikeItems
from rarecast_workers.algorithms.branches.trials import Trials, log_size
from rarecast_workers.algorithms.branches.varying_laws import mostly_at_rest
from rarecast_workers.algorithms.proposals.forced import Component, Draws, Forcing
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp


class Climb:
    """One branch's proposal, as it adapts, and what it has shown."""

    def __init__(self, branch: Branch, free: Flags, log_par: float, trials: Trials) -> None:
        self.branch = branch
        diagram = None if branch.logic is True else trials.diagram_of(branch.logic)
        self.component = Component(branch.tilt, branch.forcings, diagram)
        self.log_value = -math.inf
        """Of the mean of the value, within the branch."""
        self.log_reach = branch.log_probability
        """Of the probability of the highest level so far, which bounds the branch's own."""
        self.first_hit_share = 0.0
        self.first_gap = 0.0
        """How far its first draws were from the first margin, on average."""
        self.has_stalled = branch.logic is not True and not diagram
        self.had_a_slope = False
        """Whether it stalled on a score that varies smoothly, and so perhaps not at its top."""
        self.is_done = self.has_stalled or bool(diagram and not diagram.probability)
        self._trials = trials
        self._log_par = log_par
        self._free = free & ~branch.holds_fixed
        for forcing in branch.forcings:
            if forcing.rows == forcing.picks:
                self._free[forcing.first : forcing.first + forcing.rows] = False
        for rows in mostly_at_rest(trials.problem):
            # A tilt of them all would do in part, and badly, what a few picks do exactly.
            if rows.stop - rows.start > 1 and self._free[rows].all():
                self._free[rows] = False
        self._rounds = self._rounds_in_goal = self._idle_rounds = 0
        self._is_near_its_value = False

    @property
    def lanes(self) -> int:
        """A vector that is forced needs more draws too, since its items may differ."""
        items = max((forcing.rows for forcing in self.branch.forcings), default=0)
        wanted = tuning.DRAWS + tuning.DRAWS_A_COORDINATE * max(int(self._free.sum()), items)
        wanted = min(wanted << self._rounds_in_goal, tuning.MOST_DRAWS)
        return self._trials.affordable(wanted, tuning.BUDGET_OVER_ROUND)

    @property
    def log_copies(self) -> float:
        """Of how many branches it stands for, which differ only in some like items."""
        if like_items := self.branch.like_items:
            return math.log(like_items.size)
        like_items, items = self._standing_out()
        return math.log(math.comb(like_items.size, len(items))) if like_items else 0.0

    def adds_more_than(self, log_value: float) -> bool:
        """Whether it has that much value, and its last cause does more than it would by chance."""
        forcings = self.component.forcings
        is_stretched = bool(forcings) and forcings[-1].stretch > tuning.FIRST_STRETCH
        is_needed = is_stretched or self.log_value > self._log_par
        return is_needed and self.log_value + self.log_copies > log_value

    def components(self) -> list[Component]:
        """Its component, a little wider, and for any of some like items if it singles one out."""
        tilt = self.component.tilt
        is_moved = np.abs(tilt.shifts) > tuning.SAME_PLACE
        is_moved[self._trials.noise.space.rows :] = False
        log_widening = tuning.LOG_WIDENING / max(is_moved.sum() / 2, 1) ** 0.5
        log_scales = np.maximum(tilt.log_scales, log_widening * is_moved)
        tilt = replace(tilt, log_scales=log_scales)
        forcings = tuple(map(self._with_a_ramp, self.component.forcings))
        component = replace(self.component, tilt=tilt, forcings=forcings)
        if self.branch.like_items:
            return self.branch.like_items.for_any_item(component, is_moved)
        like_items, items = self._standing_out()
        if not like_items:
            return [component]
        moved = tuple(first for first in like_items.first_rows if is_moved[first + items[0]])
        return [like_items.at_random_items(component, items, moved)]

    def draw(self) -> Draws:
        """The draws of a round, whose formulas' values go to `learn`.

        Rare causes that it does not force are kept out: one met by chance would outweigh its own.
        """
        noise, stream = self._trials.noise, self._trials.stream
        space = noise.space
        stilled = replace(self.component, tilt=space.stilled(self.component.tilt, noise.at_rest))
        draws = stilled.draw_tilted(space, stream, self.lanes, self._trials.lookahead)
        unforced = Draws(draws.normals, draws.lists)
        self._moments = np.array([unforced.sums()[self._free], unforced.squares()[self._free]])
        self._picks = self.component.force(draws, stream)
        self._unread = draws.unread
        if draws.unread is not None:
            unread = draws.unread[self._free[: space.rows]]
            self._moments[:, : len(unread)][:, unread] = 0
        self._log_weights = self.component.log_weights(draws, space) - math.log(draws.lanes)
        return draws

    def learn(self, margins: list[Floats], values: Floats) -> None:
        scores = _least_margin(margins, values.size)
        inside = scores > 0
        log_terms = np.where(inside, self._log_weights + log_size(values), -math.inf)
        if not self._rounds:
            self._note_the_start(inside, margins)
        self._rounds += 1
        if log_terms.max() > -math.inf:
            self.log_value = log_sum_exp(log_terms)
        if inside.sum() < min(tuning.ELITE_SHARE * inside.size, tuning.ENOUGH_HITS):
            self._climb(scores)
        else:
            self._rounds_in_goal += 1
            self.log_reach = log_sum_exp(self._log_weights[inside])
            self._is_near_its_value = _are_even(log_terms)
            self._refit(log_terms, is_tempered=False)
        adapts = self._free.any() or self.branch.forcings
        if not adapts or self._rounds == tuning.MOST_ROUNDS:
            self.is_done, self.has_stalled = True, self.log_value == -math.inf
        self.is_done |= self._rounds_in_goal == tuning.MOST_ROUNDS_IN_THE_GOAL

    def end_if_settled(self, log_floor: float, log_total: float) -> None:
        """Ends a climb that cannot matter, or whose value is known as well as it need be."""
        if not self._rounds_in_goal:
            self.is_done |= self.log_reach + self.log_copies < log_floor
        elif self._is_near_its_value:
            is_slight = not self.adds_more_than(log_total + tuning.LOG_SHARE_WORTH_FITTING)
            self.is_done |= is_slight or self._rounds_in_goal >= tuning.ROUNDS_IN_THE_GOAL

    def _standing_out(self) -> tuple[LikeItems | None, list[int]]:
        """Some items of a sorted vector that the climb has moved. Any others would have done."""
        for like_items in self._trials.noise.sorted_like_items:
            if items := like_items.standing_out(self.component):
                return like_items, items
        return None, []

    def _with_a_ramp(self, forcing: Forcing) -> Forcing:
        """A margin may be met just short of a smooth tail, in a strip that no other draw visits."""
        is_discrete = forcing.rows and self._trials.noise.discrete[forcing.first]
        is_smooth = forcing.may_stretch and not is_discrete
        is_smooth &= forcing.depth > tuning.RAMP and forcing.bound is None
        needs_one = self.branch.margins and is_smooth and forcing.picks == 1
        return forcing._replace(ramp=tuning.RAMP) if needs_one else forcing

    def _note_the_start(self, inside: Flags, margins: list[Floats]) -> None:
        """What the causes do unaided, by the draws that no stretch took beyond their usual size."""
        is_usual = np.ones(inside.size, dtype=bool)
        for picks in self._picks:
            is_usual &= picks.depths < tuning.USUAL_DEPTH
        self.first_hit_share = _finite_mean(inside[is_usual].astype(float))
        self.first_gap = -_finite_mean(margins[0][is_usual]) if margins else 0.0

    def _climb(self, scores: Floats) -> None:
        level = np.sort(scores)[int((1 - tuning.ELITE_SHARE) * scores.size)]
        elite = scores >= level if level > scores.min() else scores > level
        log_weights = np.where(elite, self._log_weights, -math.inf)
        log_reach = log_sum_exp(log_weights)
        has_risen = log_reach < self.log_reach - tuning.LEAST_PROGRESS
        self._idle_rounds = 0 if has_risen else self._idle_rounds + 1
        if not elite.any() or self._idle_rounds == tuning.PATIENCE:
            self.is_done, self.has_stalled = True, self.log_value == -math.inf
            self.had_a_slope = np.unique(scores).size > scores.size / 2
            return
        self.log_reach = min(self.log_reach, log_reach)
        if self._stretch_toward(elite):
            return
        # The scores are in deviations, and one that is not finite says nothing of a distance.
        distance = -level if level > -math.inf else 0.0
        stride = min(max(distance / tuning.DEVIATIONS_A_STRIDE, 1), tuning.LONGEST_STRIDE)
        self._refit(log_weights, is_tempered=True, stride=stride)

    def _stretch_toward(self, elite: Flags) -> bool:
        """Lengthens each forcing whose deepest draws are the elite, and says if it did.

        The tilt then waits: fitted now, it would go by whatever is nearest at this level.
        """
        old = self.component.forcings
        forcings = []
        for forcing, picks in zip(old, self._picks, strict=True):
            depth = float(picks.depths[elite].mean())
            grows = (
                forcing.may_stretch and depth > tuning.GROWTH_OF_A_USEFUL_STRETCH * forcing.stretch
            )
            stretch = min(depth, tuning.MOST_STRETCH) if grows else forcing.stretch
            forcings.append(forcing._replace(stretch=stretch))
        self.component = replace(self.component, forcings=tuple(forcings))
        return self.component.forcings != old

    def _refit(self, log_weights: Floats, is_tempered: bool, stride: float = 1.0) -> None:
        if log_weights.max() == -math.inf:
            return
        old, noise = self.component, self._trials.noise
        shares = shares_of(log_weights, is_tempered)
        moments = np.zeros((2, self._free.size))
        moments[:, self._free] = self._moments @ shares
        read = None if self._unread is None else ~self._unread @ shares
        fitted = refitted_tilt(moments, read, shares, old.forcings, self._free, noise)
        shifts = old.tilt.shifts + stride * (fitted.shifts - old.tilt.shifts)
        most_rates = np.log(2 + tuning.MOST_ADDED_POINTS / noise.space.expected_counts)
        shifts[noise.space.rates] = np.minimum(shifts[noise.space.rates], most_rates)
        tilt = old.tilt.replaced(self._free, replace(fitted, shifts=shifts))
        forcings = tuple(
            refitted_forcing(forcing, picks, shares, tilt)
            for forcing, picks in zip(old.forcings, self._picks, strict=True)
        )
        self.component = replace(old, tilt=tilt, forcings=forcings)


def run_climbs(
    climbs: Sequence[Climb], value: Node, trials: Trials, review: Callable[[], None]
) -> None:
    """Runs rounds until every climb is done. After each, `review` may end some."""
    while active := [climb for climb in climbs if not climb.is_done]:
        for batch in _batches(active, trials.most_lanes):
            parts = [climb.draw() for climb in batch]
            margins = [margin for climb in batch for margin in climb.branch.margins]
            values = trials.values([value, *margins], Draws.joined(parts))
            start = 0
            for climb, part in zip(batch, parts, strict=True):
                own = slice(start, start + part.lanes)
                climb.learn(
                    [values[each][own] for each in climb.branch.margins], values[value][own]
                )
                start = own.stop
        review()


def _batches(climbs: Sequence[Climb], most_lanes: int) -> Iterator[list[Climb]]:
    batch: list[Climb] = []
    lanes = 0
    for climb in climbs:
        if batch and lanes + climb.lanes > most_lanes:
            yield batch
            batch, lanes = [], 0
        batch.append(climb)
        lanes += climb.lanes
    yield batch


def _least_margin(margins: list[Floats], lanes: int) -> Floats:
    """Each margin counts in its own deviations, so that their units do not matter."""
    least = np.full(lanes, math.inf)
    for margin in margins:
        finite = margin[np.isfinite(margin)]
        spread = float(finite.std()) if finite.size else 0.0
        scaled = margin / spread if 0 < spread < math.inf else np.sign(margin) * math.inf
        least = np.minimum(least, np.where(np.isnan(scaled), -math.inf, scaled))
    return least


def _are_even(log_terms: Floats) -> bool:
    """Whether enough terms count. If a few carry all, the value lies beyond the draws' edge."""
    if log_terms.max() == -math.inf:
        return True
    shares = shares_of(log_terms, is_tempered=False)
    return bool(1 / (shares @ shares) > tuning.FEWEST_EFFECTIVE_DRAWS)


def _finite_mean(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else 0.0
