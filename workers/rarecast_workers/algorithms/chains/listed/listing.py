"""Lists a chain's states, the likeliest first, with every move out of each.

A state's priority is the probability of the paths to it that have been followed so far. Each wave
expands the best of the open states at once, so that their formulas are evaluated as one block.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.listed.effort import Meter
from rarecast_workers.algorithms.chains.listed.network import FAULTY, RUNNING, STOPPED, Network
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.numerics.compiled import Floats, Ints, inlined, kernel

# A wave takes this share of the open states. Less would follow the priorities more closely, and
# would take more waves.
_SHARE_A_WAVE = 1 / 3
# A smaller wave spends its time in Python, and a larger one's formulas leave the cache.
_LEAST_A_WAVE = 32
_NUMBERS_A_WAVE = 2**18
# The cost model's prices: a wave, a lookup in the hash table, and each number that it hashes.
_NANOSECONDS_A_WAVE = 5e4
_NANOSECONDS_A_LOOKUP = 30
_NANOSECONDS_A_NUMBER = 3
# The table is at most half full, so that a search seldom takes a second step.
_SLOTS_A_STATE = 2
_EMPTY = -1
# The rows of what is evaluated of a state. The rates and the changes follow.
_STOPS, _PAYOFF, _PAYOFF_AT_HORIZON, _REWARD_RATE, _FIRST_RATE = range(5)
_STATES, _EDGES = range(2)


class _Rows(NamedTuple):
    """What is known of each state so far."""

    states: Floats
    status: Ints
    priorities: Floats
    depths: Ints
    first_edges: Ints
    edge_counts: Ints
    ticks: Ints


class _Edges(NamedTuple):
    targets: Ints
    rates: Floats
    moves: Ints


class Listing:
    """The states found so far from some starts, a column each. It can be extended."""

    def __init__(self, question: Question, starts: Floats, meter: Meter) -> None:
        self._question, self._meter = question, meter
        own = [question.stops, question.payoff, question.payoff_at_horizon, question.reward_rate]
        formulas = [*own, *(move.rate for move in question.moves), *question.changes.formulas]
        self._evaluate = question.routine(formulas)
        self._most_a_wave = max(_NUMBERS_A_WAVE // len(formulas), _LEAST_A_WAVE)
        self._most_new_from_one = len(question.moves) + 1

        width, effort = len(question.variables), meter.effort
        self.most = max(min(effort.states, effort.numbers // width), starts.shape[1])
        """The cap on its states."""
        # Memory is taken only as it is written to.
        room = self.most + _LEAST_A_WAVE * self._most_new_from_one
        self._rows = _Rows(
            np.empty((room, width)),
            np.zeros(room, dtype=np.int64),
            np.zeros(room),
            *np.zeros((4, room), dtype=np.int64),
        )
        self._earnings = np.zeros((room, _FIRST_RATE - _PAYOFF))
        edges = effort.edges + _LEAST_A_WAVE * self._most_new_from_one
        self._edges = _Edges(np.empty(edges, np.int64), np.empty(edges), np.empty(edges, np.int64))
        self._counts = np.zeros(2, dtype=np.int64)
        self._slots = self._empty_slots(starts.shape[1])
        self._starts = _add_starts(starts, self._rows, self._slots, self._counts)
        self._open = np.arange(self.size)

    @property
    def size(self) -> int:
        return int(self._counts[_STATES])

    @property
    def width(self) -> float:
        """The most states that are equally many moves from one start."""
        return float(
            np.bincount(self._rows.depths[: self.size]).max() / np.unique(self._starts).size
        )

    @property
    def can_grow(self) -> bool:
        has_edges_left = self._counts[_EDGES] < self._meter.effort.edges
        return bool(self._open.size and self.size < self.most and has_edges_left)

    def grow_to(self, size: int) -> None:
        """Expands states until there are about that many, or no more."""
        size = min(size, self.most)
        self._slots = self._empty_slots(size + _LEAST_A_WAVE * self._most_new_from_one)
        _index(self._rows.states, self.size, self._slots)
        while self.can_grow and self.size < size:
            edges_left = self._meter.effort.edges - int(self._counts[_EDGES])
            fitting = min(size - self.size, edges_left) // self._most_new_from_one
            wanted = min(int(self._open.size * _SHARE_A_WAVE), fitting, self._most_a_wave)
            self._expand(self._take_best(max(wanted, _LEAST_A_WAVE)))

    def network(self) -> Network:
        rows, size = self._rows, self.size
        counts = rows.edge_counts[:size]
        firsts = np.concatenate([[0], np.cumsum(counts)])
        order = np.repeat(rows.first_edges[:size] - firsts[:-1], counts) + np.arange(firsts[-1])
        self._meter.spend(_NANOSECONDS_A_LOOKUP * order.size)
        status = rows.status[:size].copy()
        payoffs, payoffs_at_horizon, reward_rates = self._earnings[:size].T
        payoffs = np.where(status == STOPPED, payoffs, 0.0)
        return Network(
            states=rows.states[:size],
            status=status,
            priorities=rows.priorities[:size],
            firsts=firsts,
            targets=self._edges.targets[order],
            rates=self._edges.rates[order],
            moves=self._edges.moves[order],
            reward_rates=np.where(status == RUNNING, reward_rates, 0.0),
            payoffs=payoffs,
            payoffs_at_horizon=np.where(status == RUNNING, payoffs_at_horizon, payoffs),
            ticks=np.where(status == RUNNING, rows.ticks[:size], np.arange(size)),
            starts=self._starts,
            width=self.width,
        )

    def _empty_slots(self, states: int) -> Ints:
        return np.full(1 << (_SLOTS_A_STATE * states).bit_length(), _EMPTY)

    def _take_best(self, count: int) -> Ints:
        waiting = self._open
        if waiting.size <= count:
            self._open = waiting[:0]
            return waiting
        priorities = self._rows.priorities[waiting]
        lowest = np.partition(priorities, -count)[-count]
        is_taken = priorities > lowest
        # Ties go to the oldest, since which of them a partition would take depends on the machine.
        ties = np.flatnonzero(priorities == lowest)
        is_taken[ties[: count - np.count_nonzero(is_taken)]] = True
        self._open = waiting[~is_taken]
        return waiting[is_taken]

    def _expand(self, wave: Ints) -> None:
        question, (states, edges) = self._question, self._counts.tolist()
        values = np.ascontiguousarray(self._evaluate(self._rows.states[wave].T))
        self._earnings[wave] = values[_PAYOFF:_FIRST_RATE].T
        counts_steps = not question.is_timed and question.horizon < math.inf
        # A path is unlikely to leave a state whose moves are slow beside the horizon.
        haste = 1 / question.horizon if question.is_timed and question.horizon else 0.0
        _expand(
            wave,
            values,
            question.changes[1:],
            (question.is_timed, counts_steps, haste),
            self._rows,
            self._edges,
            self._slots,
            self._counts,
        )
        self._open = np.concatenate([self._open, np.arange(states, self.size)])
        a_lookup = _NANOSECONDS_A_LOOKUP + _NANOSECONDS_A_NUMBER * len(question.variables)
        numbers = values.size + self._open.size
        lookups = self._counts[_EDGES] - edges
        self._meter.spend(
            _NANOSECONDS_A_WAVE + a_lookup * lookups + _NANOSECONDS_A_NUMBER * numbers
        )


@inlined
def _slot_of(state: Floats, states: Floats, slots: Ints) -> int:
    """The slot that holds the state's row, or the empty one where that belongs."""
    code = np.uint64(0)
    for i in range(state.size):
        # Fibonacci hashing. Whole numbers differ in their high bits, which the shift brings down.
        code = (code ^ np.float64(state[i]).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(32)
    code *= np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(code >> np.uint64(33)) & (slots.size - 1)
    while slots[slot] != _EMPTY:
        row, differs = slots[slot], False
        for i in range(state.size):
            differs |= states[row, i] != state[i]
        if not differs:
            break
        slot = (slot + 1) & (slots.size - 1)
    return int(slot)


@inlined
def _row_of(state: Floats, states: Floats, slots: Ints, counts: Ints) -> int:
    """It adds a state that is new."""
    slot = _slot_of(state, states, slots)
    if slots[slot] == _EMPTY:
        slots[slot] = counts[_STATES]
        for i in range(state.size):
            states[counts[_STATES], i] = state[i]
        counts[_STATES] += 1
    return int(slots[slot])


@kernel
def _index(states: Floats, count: int, slots: Ints) -> None:
    for row in range(count):
        slots[_slot_of(states[row], states, slots)] = row


@kernel
def _add_starts(starts: Floats, rows: _Rows, slots: Ints, counts: Ints) -> Ints:
    found = np.empty(starts.shape[1], dtype=np.int64)
    for lane in range(found.size):
        found[lane] = _row_of(starts[:, lane] + 0.0, rows.states, slots, counts)
        rows.priorities[found[lane]] = 1.0
    return found


@inlined
def _status_of(values: Floats, lane: int, moves: int, is_timed: bool) -> tuple[int, float]:
    """The status of an evaluated state, and the total of its rates."""
    if values[_STOPS, lane] == 1:
        return STOPPED if np.isfinite(values[_PAYOFF, lane]) else FAULTY, 0.0
    total, lowest = 0.0, 0.0
    for move in range(moves):
        total += values[_FIRST_RATE + move, lane]
        lowest = min(lowest, values[_FIRST_RATE + move, lane])
    are_numbers = np.isfinite(total + values[_STOPS, lane] + values[_REWARD_RATE, lane])
    return RUNNING if are_numbers and lowest == 0 and (is_timed or total > 0) else FAULTY, total


@kernel
def _expand(
    wave: Ints,
    values: Floats,
    changes: tuple[Ints, Ints, Ints],
    timing: tuple[bool, bool, float],
    rows: _Rows,
    edges: _Edges,
    slots: Ints,
    counts: Ints,
) -> None:
    """Lists the moves of a wave's states, and the tick of each. `changes` are the question's."""
    firsts, changed_rows, sources = changes
    is_timed, counts_steps, haste = timing
    moves = firsts.size - 3
    states, priorities = rows.states, rows.priorities
    state = np.empty(states.shape[1])
    for lane, row in enumerate(wave):
        rows.status[row], total = _status_of(values, lane, moves, is_timed)
        rows.first_edges[row], rows.ticks[row] = counts[_EDGES], row
        for move in range(moves + 1):
            is_tick = move == moves
            rate = 1.0 if is_tick else values[_FIRST_RATE + move, lane]
            if rows.status[row] != RUNNING or not rate or (is_tick and firsts[-2] == firsts[-1]):
                continue
            for i in range(state.size):
                state[i] = states[row, i]
            for which in (moves + 1, moves + 1) if is_tick else (moves, move):
                for item in range(firsts[which], firsts[which + 1]):
                    # Adding 0 makes -0.0 the same state as 0.0.
                    value = values[_FIRST_RATE + moves + sources[item], lane] + 0.0
                    state[changed_rows[item]] = value
                    if np.isnan(value):
                        rows.status[row], counts[_EDGES] = FAULTY, rows.first_edges[row]
            if rows.status[row] == FAULTY:
                break
            known = counts[_STATES]
            target = _row_of(state, states, slots, counts)
            priorities[target] += priorities[row] * (1.0 if is_tick else rate / (total + haste))
            if target == known:
                rows.depths[target] = rows.depths[row] + 1
            if is_tick:
                rows.ticks[row] = target
            elif target != row or counts_steps:
                edge = counts[_EDGES]
                edges.targets[edge], edges.moves[edge] = target, move
                edges.rates[edge] = rate if is_timed else rate / total
                counts[_EDGES] += 1
        rows.edge_counts[row] = counts[_EDGES] - rows.first_edges[row]
