"""Lists a chain's states until what lies beyond them cannot matter, and solves for their values.

A path that leaves the list earns nothing more, so the list grows until the bound on that bias is
far below the job's error. For a probability the bound is exact. For a mean it takes it that no
state outside is worth more than a million times the best inside, or than the largest number in the
costs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.listed import cycles, horizon
from rarecast_workers.algorithms.chains.listed.effort import THOROUGH, Effort, Meter, TooCostly
from rarecast_workers.algorithms.chains.listed.listing import Listing
from rarecast_workers.algorithms.chains.listed.network import FAULTY, OPEN, Network
from rarecast_workers.algorithms.chains.listed.starts import Starts
from rarecast_workers.algorithms.chains.listed.steered_paths import Walker
from rarecast_workers.algorithms.chains.listed.steering import Steering
from rarecast_workers.algorithms.chains.question import SMALLEST, UNSEEN_OVER_SEEN, Question
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Flags
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# The list starts small and grows fourfold, so that the solves before the last cost a third of it.
_FIRST_STATES = 1024
_GROWTH = 4
# From here a solve takes so long that a rougher test goes first, and the list only doubles.
_LONG_LIST = 2**15
# What lies beyond the list may be this share of the error that the job asks for, within limits.
_SHARE_OF_THE_ERROR = 1e-4
_LOOSEST, _USUAL, _TIGHTEST = 1e-6, 1e-9, 1e-13
# A grid this fine suits most chains, and the next serves those whose terms still vary widely.
_FINENESS, _HIGHER_FINENESS = 16, 128
_GOOD_RELATIVE_VARIANCE = 0.5
# A few paths show the cost and the spread of the rest. The first of them may be very long.
_PROBE_PATHS = 1, 8, 128
_PROBE_MOVES = 100_000
# The rounding of a path's weight, for each of its moves.
_ROUNDING_A_MOVE = 1e-15
# With a larger error along a path, the bias of a ratio of single samples could show.
_MOST_ERROR_OF_A_RATIO = 1e-5
# A list that grows fourfold and is left as often has found a way from which paths do not return.
_SAME_ESCAPE = 0.95
_RARE_ESCAPE = 0.05
# The width of a list in two dimensions is up to this times the root of its length.
_NARROW = 3


class Solution(NamedTuple):
    steering: Steering
    starts: Starts
    truncation: float
    """The most that leaving the list can change the answer, as a share of it."""
    moves_a_path: float
    cost: float
    """The nominal nanoseconds that it took."""

    @property
    def error_along_a_path(self) -> float:
        return (self.steering.residual + _ROUNDING_A_MOVE) * max(self.moves_a_path, 1)


class Shortfall(NamedTuple):
    """What is known of a list that was not long enough."""

    is_narrow: bool
    """Whether it grew as one in two dimensions does, so that a longer one would reach far."""
    runs_away: bool
    """Whether the same small share of cycles left it however long it grew."""


class Unlisted(Unsuited):
    """The states that matter do not fit."""

    def __init__(self, reason: str, shortfall: Shortfall) -> None:
        super().__init__(reason)
        self.shortfall = shortfall


class NothingToEarn(Unsuited):
    """Every state that can be reached is listed, and the answer from these starts is 0."""

    def __init__(self, states: int) -> None:
        super().__init__(f"no path through the chain's {states:,} states adds to the answer")
        self.states = states


@cancellation.Activity("listing the states of a chain", "markov_chain")
def solved(question: Question, starts: Starts, relative_error: float, effort: Effort) -> Solution:
    """Raises `Unsuited`, or `JobFailed` for a fault in a state that matters."""
    if np.isnan(starts.states).any():
        raise Unsuited("a drawn parameter of the chain is not valid")
    tolerance = min(max(relative_error * _SHARE_OF_THE_ERROR or _USUAL, _TIGHTEST), _LOOSEST)
    with np.errstate(all="ignore"):
        return _Solver(question, starts, tolerance, Meter(effort)).solution()


class _Solver:
    def __init__(self, question: Question, starts: Starts, tolerance: float, meter: Meter) -> None:
        self._question, self._starts, self._tolerance = question, starts, tolerance
        self._meter = meter
        self._listing = Listing(question, starts.states, meter)

    def solution(self) -> Solution:
        listing, meter, escapes = self._listing, self._meter, []
        try:
            for network in self._networks():
                steering = self._steering(network, _is_lost(network))
                escapes.append(float(steering.escapes.max()))
                if (truncation := self._truncation(steering)) <= self._tolerance:
                    steering, moves = self._probed(steering)
                    cost = meter.effort.nanoseconds - meter.left
                    return Solution(steering, self._starts, truncation, moves, cost)
        except TooCostly:
            pass
        is_level = len(escapes) > 1 and 0 < _SAME_ESCAPE * escapes[-2] < escapes[-1] < _RARE_ESCAPE
        is_narrow = listing.width <= _NARROW * math.sqrt(listing.size)
        raise Unlisted(
            f"it explored {listing.size:,} states, and could not solve for all that matter",
            Shortfall(is_narrow, is_level and self._question.is_steady),
        )

    def _networks(self) -> Iterator[Network]:
        """Ever longer lists, less those that are plainly too short."""
        listing, size = self._listing, _FIRST_STATES
        while listing.can_grow:
            listing.grow_to(size)
            size = max(size, listing.size // 2) * (_GROWTH if size < _LONG_LIST else 2)
            network = listing.network()
            if (network.status == FAULTY).any():
                self._raise_a_fault_that_matters(network)
            if not ((network.status == OPEN).any() and self._is_plainly_too_short(network)):
                yield network

    def _is_plainly_too_short(self, network: Network) -> bool:
        """Whether it has nothing to earn, or is long and its open states are too likely."""
        earns = (network.reward_rates != 0) | (network.payoffs != 0)
        if self._question.horizon < math.inf:
            return not (earns.any() or network.payoffs_at_horizon.any())
        priorities = network.priorities
        is_likely = (
            priorities[network.status == OPEN].sum() > self._tolerance * priorities[earns].sum()
        )
        return not earns.any() or (network.size >= _LONG_LIST and is_likely)

    def _steering(self, network: Network, is_lost: Flags, fineness: int = _FINENESS) -> Steering:
        question = self._question
        if question.horizon < math.inf:
            return horizon.up_to_the_horizon(question, network, is_lost, fineness, self._meter)
        solve = cycles.in_the_long_run if question.is_steady else cycles.up_to_its_stop
        return solve(question, network, is_lost, self._meter)

    def _truncation(self, steering: Steering) -> float:
        question, weights, worth = self._question, self._starts.weights, 1.0
        if question.is_steady or not question.is_probability:
            worth = UNSEEN_OVER_SEEN * max(steering.largest_value, question.stakes)
        if not (steering.values.any() or steering.escapes.any()):
            raise NothingToEarn(steering.network.size)
        lost = worth * (weights @ steering.escapes) + SMALLEST * steering.network.size
        return float(lost / (weights @ steering.values)) + steering.least_error

    def _raise_a_fault_that_matters(self, network: Network) -> None:
        """A state that paths all but never reach may have any formulas."""
        is_faulty = network.status == FAULTY
        if not is_faulty[network.starts].any():
            steering = self._steering(network, is_faulty)
            if not steering.escapes.any() or self._truncation(steering) <= self._tolerance:
                return
            # A longer list may yet find so much to earn that a rare fault is nothing beside it.
            if steering.escapes.max() <= self._tolerance and (network.status == OPEN).any():
                return
        raise self._question.fault_at(network.states[np.argmax(is_faulty)])

    def _probed(self, steering: Steering) -> tuple[Steering, float]:
        """The steering, on a finer grid if it needs one, and the mean moves of a path."""
        network = steering.network
        relative_variance, moves = self._probe(steering)
        if not steering.cells and steering.residual * moves > _MOST_ERROR_OF_A_RATIO:
            raise Unsuited("its paths are too long for the precision of the values of its states")
        if steering.cells and steering.residual and relative_variance > _GOOD_RELATIVE_VARIANCE:
            try:
                steering = self._steering(network, _is_lost(network), _HIGHER_FINENESS)
            except TooCostly:
                if self._meter.effort != THOROUGH and not self._question.has_drawn_start:
                    raise
        return steering, moves

    def _probe(self, steering: Steering) -> tuple[float, float]:
        """The relative variance of a few terms about their starts' values, and their mean moves."""
        network, lanes = steering.network, np.flatnonzero(steering.values)
        walker, paths = Walker(network, Stream(0)), 0
        for count in _PROBE_PATHS:
            chosen = np.resize(lanes, count)
            terms = np.abs(steering.terms(walker, network.starts[chosen]))
            paths += count
            if walker.cut_short:
                raise Unsuited("its steered paths are too long to walk")
            if walker.moves > _PROBE_MOVES:
                break
        return float(np.mean((terms / steering.values[chosen] - 1) ** 2)), walker.moves / paths


def _is_lost(network: Network) -> Flags:
    return (network.status == OPEN) | (network.status == FAULTY)
