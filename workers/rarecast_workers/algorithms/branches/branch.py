"""A branch: one way for a sample to come about, as causes that are forced and margins to climb."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.branches.symmetry import LikeItems
from rarecast_workers.algorithms.proposals.forced import Forcing, NoiseSpace, Tilt
from rarecast_workers.formulas.analysis.gates import Logic, all_of
from rarecast_workers.numerics.compiled import Flags


@dataclass(frozen=True, eq=False)
class Branch:
    """Some conditions that hold together. A cause is a branch that can be added to others."""

    words: tuple[str, ...]
    """The conditions, for a message."""
    reads: Flags
    """The coordinates of a tilt that its margins depend on."""
    holds_fixed: Flags
    """Those of its logic, which no tilt or forcing may then touch."""
    tilt: Tilt
    """Where a climb toward its margins starts."""
    logic: Logic = True
    forcings: tuple[Forcing, ...] = ()
    margins: tuple[Node, ...] = ()
    log_probability: float = 0.0
    """About that of its causes."""
    causes: tuple["Branch", ...] = ()
    """Those that were added to it."""
    is_rare: bool = True
    """False for one that sampling or another branch does meet, and that only adds efficiency."""
    like_items: LikeItems | None = None
    """The vectors whose first item stands for any, if it singles that one out."""
    is_at_one_time: bool = False
    """Whether it is a path's extreme at one time. The way of the whole path takes common causes."""

    @property
    def is_stated(self) -> bool:
        """Whether it needs a rare cause or some logic, to which no score leads."""
        return self.logic is not True or any(cause.is_rare for cause in self.causes)

    @property
    def in_words(self) -> str:
        """What sets it apart: its causes, if it has any."""
        words = Counter([word for cause in self.causes for word in cause.words] or self.words)
        parts = [word if count == 1 else f"{word} ({count} times)" for word, count in words.items()]
        is_plain = not (self.causes or self.forcings) and self.logic is True
        return " and ".join([*parts, "no rare cause"] if is_plain else parts)

    @classmethod
    def anywhere(cls, coordinates: int) -> "Branch":
        """The branch with no condition."""
        nothing = np.zeros(coordinates, dtype=bool)
        return cls((), nothing, nothing, Tilt.none(coordinates))

    def touches(self, space: NoiseSpace) -> Flags:
        """The coordinates that it forces or climbs."""
        return self.reads | self.holds_fixed | _forced(self.forcings, space)

    def singles_out_an_item_of(self, cause: "Branch") -> bool:
        """Whether it climbs one item of a vector in which that cause would force another."""
        vectors = self.like_items.first_rows if self.like_items else ()
        forced = [each.first for each in cause.forcings if each.rows and each.first in vectors]
        return any(self.reads[first] and not self.reads[first + 1] for first in forced)

    def together_with(self, cause: "Branch", space: NoiseSpace) -> "Branch | None":
        """The branch in which that cause occurs too, or once more. None if it cannot."""
        forcings = _merged(self.forcings, cause.forcings)
        holds_fixed = self.holds_fixed | cause.holds_fixed
        if forcings is None or (holds_fixed & _forced(forcings, space)).any():
            return None
        if cause in self.causes and (cause.margins or not cause.forcings):
            return None
        # Of the common causes it takes one, or twice the same: two large claims may share a loss.
        if not cause.is_rare and [each for each in self.causes if not each.is_rare] not in (
            [],
            [cause],
        ):
            return None
        return Branch(
            words=(*self.words, *cause.words),
            reads=self.reads | cause.reads,
            holds_fixed=holds_fixed,
            tilt=(self.tilt + cause.tilt).replaced(holds_fixed, Tilt.none(space.coordinates)),
            logic=all_of([self.logic, cause.logic]),
            forcings=_with_free_companions(forcings, holds_fixed, space),
            margins=tuple(dict.fromkeys((*self.margins, *cause.margins))),
            log_probability=self.log_probability + cause.log_probability,
            causes=(*self.causes, cause),
            is_rare=self.is_rare,
            like_items=self.like_items or cause.like_items,
        )


def _forced(forcings: tuple[Forcing, ...], space: NoiseSpace) -> Flags:
    forced = np.zeros(space.coordinates, dtype=bool)
    for forcing in forcings:
        forced[space.coordinates_of(forcing.first, forcing.rows)] = True
    return forced


def _with_free_companions(
    forcings: tuple[Forcing, ...], holds_fixed: Flags, space: NoiseSpace
) -> tuple[Forcing, ...]:
    """The forcings, less each companion whose rows something else already draws."""
    taken, freed = holds_fixed | _forced(forcings, space), []
    for forcing in forcings:
        kept = []
        for first, shift in forcing.companions:
            rows = taken[first : first + forcing.rows]
            if not rows.any():
                kept.append((first, shift))
                rows[:] = True
        freed.append(forcing._replace(companions=tuple(kept)))
    return tuple(freed)


def _merged(old: tuple[Forcing, ...], new: tuple[Forcing, ...]) -> tuple[Forcing, ...] | None:
    """Forcings of the same tail add their picks. Any others must be of separate draws."""
    merged = {forcing.tail: forcing for forcing in old}
    for forcing in new:
        if any(each.tail != forcing.tail and _share_draws(each, forcing) for each in old):
            return None
        picks = forcing.picks + (merged[forcing.tail].picks if forcing.tail in merged else 0)
        if 0 < forcing.rows < picks:
            return None
        merged[forcing.tail] = forcing._replace(picks=picks)
    return tuple(merged.values())


def _share_draws(a: Forcing, b: Forcing) -> bool:
    if not (a.rows and b.rows):
        return not (a.rows or b.rows) and a.first == b.first
    return a.first < b.first + b.rows and b.first < a.first + a.rows
