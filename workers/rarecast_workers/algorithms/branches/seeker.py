"""Seeks where a probability or a mean comes from, among all the causes that a model states."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rarecast_spec.formula.graph import Node, topological_order
from rarecast_spec.formula.text import text_of
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.branch import Branch
from rarecast_workers.algorithms.branches.causes import StatedCauses, singled_out_in
from rarecast_workers.algorithms.branches.climb import Climb
from rarecast_workers.algorithms.branches.evidence import Found
from rarecast_workers.algorithms.branches.harmless import harmless_variables
from rarecast_workers.algorithms.branches.search import Search
from rarecast_workers.algorithms.branches.trials import Trials
from rarecast_workers.algorithms.branches.ways import as_one_way, ways_to
from rarecast_workers.algorithms.proposals.forced import Draws
from rarecast_workers.algorithms.proposals.gaussian_mixture import GaussianMixture
from rarecast_workers.distributions.rare_tails import UNCOMMON
from rarecast_workers.model import Evaluator
from rarecast_workers.noise import NominalSource

# A probe of a slow model is cut to this long.
_NANOSECONDS_A_PROBE = 5e7


class Seeker:
    """It knows the causes within some `events` and other `formulas`."""

    def __init__(self, trials: Trials, events: Sequence[Node], formulas: Sequence[Node]) -> None:
        self.left_open: Branch | None = None
        """A branch that may matter, and that was not settled."""
        self._trials = trials
        self._problem = trials.problem
        self._ways: dict[Node, list[Branch] | None] = {}
        # The logic of an event is in its ways, so only their margins can hide further branches.
        self._formulas = list(formulas)
        for event in events:
            ways = self._ways_to(event)
            margins = [margin for way in ways or () for margin in way.margins]
            self._formulas += event.args if ways is None else margins
        self._stated = StatedCauses(self._problem, list(dict.fromkeys(self._formulas)), events)

    def first_doubt(self, events: Sequence[Node], fitted: GaussianMixture | None) -> str | None:
        """In words, some branch that a pilot could well miss on its way to those events."""
        if rare := [cause for cause in self._stated.tails(self._suspects) if cause.is_rare]:
            return f"the branch with {max(rare, key=lambda each: each.log_probability).in_words}"
        for guard, share in self._shares_met.items():
            if share < tuning.SELDOM and not self._is_sought_by_a_score(guard):
                return f"the branch with {self._in_words(guard)}"
        for event in events:
            ways = self._ways_to(event)
            # Where samples are scarce, a fit's own search for regions must do for a few of them.
            has_several = len(ways or ()) > 1 and not self._trials.are_scarce
            if ways and has_several and fitted:
                has_several = not self._are_all_visited(ways, fitted)
            if (
                ways is None
                or has_several
                or any(map(_is_a_union, ways))
                or singled_out_in([event])
            ):
                return f"a part of {self._in_words(event)}"
        return None

    def seek(self, value: Node, within: Node | None) -> list[Found]:
        """The branches that hold the mean of a value, within an event if one is given."""
        anywhere = Branch.anywhere(self._trials.noise.space.coordinates)
        ways = self._starts(within, value) if within else [anywhere]
        climbs = self._search(Search(value, self._trials), ways, self._causes)
        found: list[Found] = []
        for climb in sorted(climbs, key=lambda climb: -climb.log_value):
            branch, components = climb.branch, climb.components()
            if len(found) + len(components) <= tuning.MOST_COMPONENTS:
                log_value = climb.log_value + (climb.log_copies if components[0].item else 0)
                found += [
                    Found(component, log_value, branch.in_words, branch.is_stated, copy > 0)
                    for copy, component in enumerate(components)
                ]
            elif not found or climb.log_value > found[0].log_value + tuning.LOG_SHARE_LEFT_OPEN:
                self.left_open = branch
        return found

    def _search(self, search: Search, ways: list[Branch], causes: list[Branch]) -> list[Climb]:
        findings = search.run(ways, causes)
        self.left_open = self.left_open or findings.left_open
        return findings.climbs

    def _ways_to(self, event: Node) -> list[Branch] | None:
        if event not in self._ways:
            self._ways[event] = ways_to(event, self._problem)
        return self._ways[event]

    def _starts(self, event: Node, value: Node) -> list[Branch]:
        """The event's ways and, where a tilt may be needed on a row that logic holds, its score."""
        ways = self._ways_to(event)
        if ways is None:
            self.left_open = as_one_way(event, self._problem)
            return [self.left_open]
        for way in ways:
            held = way.holds_fixed & self._trials.noise.worth_tilting
            if (held & way.reads if value.is_event else held).any():
                return [*ways, replace(as_one_way(event, self._problem), is_rare=False)]
        return ways

    @cached_property
    def _suspects(self) -> set[Node]:
        """The entries whose tails may matter."""
        entries = set(self._problem.main.entries)
        has_rare_tails = any(cause.is_rare for cause in self._stated.tails(entries))
        return entries - harmless_variables(self._trials) if has_rare_tails else entries

    @cached_property
    def _shares_met(self) -> dict[Node, float]:
        """How often plain samples meet each guard. Only a user's function makes those cost."""
        guards, trials = self._stated.guards, self._trials
        if not guards:
            return {}
        program = self._problem.program(*guards)
        wanted = min(tuning.PROBE_SAMPLES, _NANOSECONDS_A_PROBE / program.cost, trials.most_lanes)
        lanes = max(int(wanted), tuning.FEWEST_DRAWS)
        if program.calls_user_function:
            lanes = trials.affordable(tuning.FEW_SAMPLES, tuning.BUDGET_OVER_MIXTURE)
            if lanes > trials.most_samples:
                return dict.fromkeys(guards, 0.0)
            trials.samples += lanes
        met = Evaluator(program, NominalSource(trials.stream, lanes))()
        return {guard: float(np.mean(row == 1)) for guard, row in zip(guards, met, strict=True)}

    @cached_property
    def _causes(self) -> list[Branch]:
        """The tails, and each branch by which an uncommon guard comes to hold."""
        uncommon = [guard for guard, share in self._shares_met.items() if share < UNCOMMON]
        # What is read only through plain logic has no effect but by that logic.
        plain = [guard for guard in uncommon if self._is_plain_logic(guard)]
        whole = {guard.args[0] if guard.op == "not" else guard for guard in plain}
        everywhere = set(topological_order(self._formulas))
        outside = set(topological_order(self._formulas, whole))
        tails = [*self._stated.tails(outside & self._suspects), *self._stated.heavy_tails(outside)]
        causes = list(tails)
        for guard in uncommon:
            is_rare = self._shares_met[guard] < tuning.SELDOM
            written = guard.args[0] if guard.op == "not" else guard
            if (is_rare or guard in plain) and (written in outside or written not in everywhere):
                search = Search(guard, self._trials, tuning.LOG_NEGLIGIBLE_CHANCE)
                climbs = self._search(search, self._starts(guard, guard), tails)
                causes += [_as_cause(climb, self._in_words(guard), is_rare) for climb in climbs]
        return causes

    def _are_all_visited(self, ways: list[Branch], fitted: GaussianMixture) -> bool:
        trials = self._trials
        z = np.empty((trials.noise.space.rows, tuning.PROBE_SAMPLES))
        fitted.draw(trials.stream, z)
        values = trials.values([margin for way in ways for margin in way.margins], Draws(z, []))
        return all(
            way.logic is True
            and np.all([values[margin] > 0 for margin in way.margins], axis=0).mean()
            > tuning.SELDOM
            for way in ways
        )

    def _is_sought_by_a_score(self, guard: Node) -> bool:
        """Whether it is a mean's whole support and one inequality, which no run can pass over."""
        if guard is not self._problem.estimand.target_event:
            return False
        ways = self._ways_to(guard) or ()
        return len(ways) == 1 and not _is_a_union(ways[0])

    def _is_plain_logic(self, guard: Node) -> bool:
        ways = self._ways_to(guard) or ()
        tiltable = self._trials.noise.worth_tilting & ~self._trials.noise.discrete
        return len(ways) == 1 and not any(
            w.margins or (w.holds_fixed & tiltable).any() for w in ways
        )

    def _in_words(self, event: Node) -> str:
        return f"`{text_of(event, self._problem.names)}`"


def _is_a_union(way: Branch) -> bool:
    return bool(way.like_items) or way.holds_fixed.sum() > 1


def _as_cause(climb: Climb, words: str, is_rare: bool) -> Branch:
    like_items = climb.branch.like_items
    return replace(
        climb.branch,
        words=(words,),
        tilt=climb.component.tilt,
        forcings=climb.component.forcings,
        log_probability=min(climb.log_value + math.log(like_items.size if like_items else 1), 0),
        causes=(),
        is_rare=is_rare,
    )
