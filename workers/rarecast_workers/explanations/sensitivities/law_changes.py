"""A variable's law on each side of a parameter's value, from which its score follows.

A score, d log p(x) / d theta, is taken as a central difference of the law's own log density or log
mass. That needs no formula for any law, and its step is so small that it has about seven digits.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.parsing.varying import with_values
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.conditional.building import drawn_law
from rarecast_workers.explanations.sensitivities.copulas import Tie
from rarecast_workers.numerics.compiled import Floats

# A first step, as a share of the parameter. It moves most log densities by about as much.
_FIRST_STEP = 1e-6
# A step that moves them by more is biased, and one that moves them by less is lost in rounding.
_MOST_MOVE, _LEAST_MOVE = 1e-3, 1e-10
# Each try takes a step this many times larger or smaller, which spans any sane choice of units.
_STEP_FACTOR = 1e4
_MOST_TRIES = 6
# A step grows no further than these shares of the parameter, or else of the variable's values.
_MOST_OF_A_PARAMETER, _MOST_OF_A_VALUE = 0.02, 1e-5
_LOG_OF_NOTHING = -700


@dataclass(frozen=True)
class ItemLaws:
    """The law of each item of a variable."""

    spec: Distribution
    values: Mapping[str, Floats]
    """By field, the parameters that differ from item to item."""

    def law(self, samples: int) -> Law:
        """That of a block with a row an item, once it is flat."""
        if not self.values:
            return self._of_all_items
        repeated = {field: np.repeat(each, samples) for field, each in self.values.items()}
        size = next(iter(repeated.values())).size
        return drawn_law(with_values(self.spec, repeated), size)[1]

    @cached_property
    def _of_all_items(self) -> Law:
        return law_for(self.spec)


class LawChange(NamedTuple):
    """A variable's laws just below and just above a parameter's value."""

    variable: str
    below: ItemLaws
    above: ItemLaws
    has_rare_values: bool
    """Whether it has atoms or parts, one of which may be as rare as the parameter is small."""
    tie: Tie | None

    @property
    def watched(self) -> tuple[str, ...]:
        return (self.variable, self.tie.scores) if self.tie else (self.variable,)

    def log_ratios(self, values: Mapping[str, Floats]) -> Floats:
        """How far it moves the log probability of each item, from the `watched` values."""
        x = values[self.variable]
        below, above = self.laws(x.shape[1])
        low, high = (
            _log_probabilities(law, x.ravel(), self.has_rare_values) for law in (below, above)
        )
        ratios = (high - low).reshape(x.shape)
        if self.tie:
            ratios += self.tie.log_ratios(below, above, x, values[self.tie.scores])
        return ratios

    def laws(self, samples: int) -> tuple[Law, Law]:
        return self.below.law(samples), self.above.law(samples)


def _log_probabilities(law: Law, x: Floats, has_atoms: bool) -> Floats:
    """The log mass at an atom, and else the log density."""
    if not has_atoms:
        return law.log_density(x)
    masses = law.log_mass(x)
    is_an_atom = masses > -np.inf
    return masses if is_an_atom.all() else np.where(is_an_atom, masses, law.log_density(x))


def moves_of(below: ItemLaws, above: ItemLaws, draws: Floats) -> Floats:
    """For each item, how far the change moves the log probability of its draws at most."""
    x, samples = draws.ravel(), draws.shape[1]
    low, high = (
        _log_probabilities(each.law(samples), x, has_atoms=True) for each in (below, above)
    )
    return np.abs(high - low).reshape(draws.shape).max(axis=1)


def steps_for(values: Floats, sizes: Floats, moves: Callable[[Floats], Floats]) -> Floats:
    """For each value, a step that moves the log probabilities a little, or NaN if none is valid."""
    steps = _FIRST_STEP * np.where(values == 0, 1.0, np.abs(values))
    largest = np.fmax(
        np.fmax(_MOST_OF_A_PARAMETER * np.abs(values), _MOST_OF_A_VALUE * sizes), steps
    )
    best = np.full(values.size, np.nan)
    is_open = np.ones(values.size, dtype=bool)
    for _ in range(_MOST_TRIES):
        moved = moves(steps)
        is_small = moved <= _MOST_MOVE
        # After a step that was too small, one that is too large settles it.
        is_open &= is_small | np.isnan(best)
        best = np.where(is_open & is_small, steps, best)
        is_open &= ~is_small | (moved < _LEAST_MOVE)
        steps = np.where(is_open, steps * np.where(is_small, _STEP_FACTOR, 1 / _STEP_FACTOR), steps)
        is_open &= (values + steps > values) & (steps <= largest)
        if not is_open.any():
            break
    return best


def keeps_its_values(change: LawChange) -> bool:
    """Whether the ends of each of its parts, and its atoms, stay where they are."""
    below, above = (law.shares() for law in change.laws(1))
    items = next(map(len, change.below.values.values()), 1)
    if len(below) != len(above):
        return False
    for (_, low), (_, high) in zip(below, above, strict=True):
        if _moves_an_end(low, high, items):
            return False
        atoms = [None if change.below.values else each.atoms() for each in (low, high)]
        # A count's list of atoms ends where they get negligible, which may move.
        moved = np.setxor1d(atoms[0][0], atoms[1][0]) if atoms[0] and atoms[1] else np.empty(0)
        if (moved % 1).any():
            return False
    return True


def _moves_an_end(one: Law, other: Law, items: int) -> bool:
    """An unbounded count is cut where no double holds its tail, and that end may move."""
    (low, high), (other_low, other_high) = one.support, other.support
    if not np.array_equal(low, other_low):
        return True
    if np.array_equal(high, other_high):
        return False
    nearer = np.minimum(high, other_high) * np.ones(items)
    return bool((np.maximum(one.log_sf(nearer), other.log_sf(nearer)) > _LOG_OF_NOTHING).any())


def has_rare_values(laws: ItemLaws, draws: Floats) -> bool:
    law = laws.law(draws.shape[1])
    return len(law.shares()) > 1 or bool((law.log_mass(draws.ravel()) > -np.inf).any())
