"""The value of each listed state when there is no horizon, and the paths that it steers.

A reliable system comes back to the same state, a home, millions of times before it fails. Those
cycles are independent and alike, so with A what a path gains in one, counting the value of any
other home at which that ends,

    v(home) = E[A] / P(a cycle ends anywhere but where it began)

(Goyal, Shahabuddin, Heidelberger, Nicola and Glynn 1992). A path that is at a home samples each of
the two, steered by its own value function, and never walks the loops. Likewise a mean in the long
run is E[what a cycle earns] / E[its length].

Each is a ratio of single samples. Its bias is the relative variance of the divisor, which is the
square of the solve's error, and so is far below the error that a result states.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.algorithms.chains.listed import homes
from rarecast_workers.algorithms.chains.listed.effort import Meter, TooCostly
from rarecast_workers.algorithms.chains.listed.equations import Equations
from rarecast_workers.algorithms.chains.listed.network import STOPPED, Network
from rarecast_workers.algorithms.chains.listed.steered_paths import PAID, Guide, Walker
from rarecast_workers.algorithms.chains.listed.steering import Steering
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.sampling.suitability import Unsuited

# Sweeps reach this at little more cost than any looser one, and it is well above their rounding.
_TOLERANCE = 1e-12
# Each home has tables of its own, and a column in the equations.
_MOST_HOMES = 64
# Each passage from home to home is a few calls from Python, shared by a block of paths.
_MOST_PASSAGES = 20_000
_NOT_A_HOME = -1


class _Total(NamedTuple):
    """Something that a path earns up to its end, and the tables that steer it there."""

    guide: Guide
    """Table 0 is for a path that begins at no home, and table 1 + k for one from the kth home."""
    payoffs: Floats
    values: Floats
    """What a path from each state earns."""


class _Regeneration:
    """The homes of a network whose paths end at `is_end`, and the values of some earnings."""

    def __init__(
        self, network: Network, is_end: Flags, earnings: list[tuple[Floats, Floats]], meter: Meter
    ) -> None:
        """Each of the `earnings` is a reward rate and a payoff for every state."""
        self._network = network
        self._parts = homes.parts_of(network)
        self._homes = homes.homes_of(network, is_end, meter)
        self._ranks = _ranks_within(self._parts, self._homes)
        self._is_fixed = is_end | (self._ranks != _NOT_A_HOME)
        self._count = int(self._ranks.max()) + 1
        tables = (len(earnings) + 2) * (self._count + 1)
        if self._count > _MOST_HOMES or tables * network.size > meter.effort.numbers:
            raise TooCostly

        # What is earned before a home, and then the probability of ending, and of each home.
        arrivals = [self._ranks == rank for rank in range(self._count)]
        columns = [np.abs(np.where(self._is_fixed, payoffs, rates)) for rates, payoffs in earnings]
        right = np.column_stack([*columns, *([is_end, *arrivals] if arrivals else [])])
        equations = Equations(network, self._is_fixed, 0.0, meter)
        solved = equations.solve(right, np.zeros_like(right), _TOLERANCE)
        self.residual = equations.residual(right, solved)
        self._chances = solved[:, len(earnings) :]
        leaving = [np.delete(self._chances, 1 + rank, 1).sum(1) for rank in range(self._count)]
        self._leaving = Guide(np.zeros(network.size), self._is_fixed, np.array(leaving))
        self.totals = [self._total(*each, solved[:, n]) for n, each in enumerate(earnings)]

    def sample(self, total: _Total, walker: Walker, starts: Ints) -> Floats:
        """What a path from each start earns. Only the passages that earn it go in the log."""
        terms, paths, rows = np.ones(starts.size), np.arange(starts.size), starts
        for _ in range(_MOST_PASSAGES):
            ranks = self._ranks[rows]
            if (at_home := np.flatnonzero(ranks != _NOT_A_HOME)).size:
                logs, walker.logs = walker.logs, None
                terms[paths[at_home]] /= walker.walk(self._leaving, rows[at_home], ranks[at_home])[
                    1
                ]
                walker.logs = logs
            rows, weights = walker.walk(total.guide, rows, ranks + 1)
            goes_on = (rows != PAID) & (self._ranks[rows] != _NOT_A_HOME)
            terms[paths] *= weights * np.where(goes_on | (rows == PAID), 1.0, total.payoffs[rows])
            paths, rows = paths[goes_on], rows[goes_on]
            if not paths.size:
                return terms
        walker.give_up(paths.size)
        terms[paths] = 0
        return terms

    def _total(self, reward_rates: Floats, payoffs: Floats, before_a_home: Floats) -> _Total:
        network = self._network
        later = self._chances[:, 1:] * self._at_homes(reward_rates, before_a_home)[self._parts]
        tables = [later, *(np.delete(later, rank, 1) for rank in range(self._count))]
        values = np.array([before_a_home + table.sum(1) for table in tables])
        # A cycle begins at a state where paths end, so its value is taken one move ahead.
        ahead = (np.abs(reward_rates) + network.matrix @ values[0]) / network.outflows
        guide = Guide(reward_rates, self._is_fixed, values)
        return _Total(guide, payoffs, np.where(network.outflows > 0, ahead, values[0]))

    def _at_homes(self, reward_rates: Floats, before_a_home: Floats) -> Floats:
        """The value of each part's homes, by Grassmann, Taksar and Heyman's elimination."""
        rows, count = self._homes, self._count
        parts = int(self._parts.max()) + 1
        if not count:
            return np.zeros((parts, 0))
        # For each home: what a cycle earns, the rate of ending, and that of reaching each home.
        flows = np.zeros((parts, count, 2 + count))
        flows[:, :, 1] = 1
        ahead = self._network.matrix[rows] @ np.column_stack([before_a_home, self._chances])
        ahead[:, 0] += np.abs(reward_rates[rows])
        flows[self._parts[rows], self._ranks[rows]] = ahead
        for rank in range(count):
            flows[:, rank, 2 + rank] = 0
            flows[:, rank] /= flows[:, rank, 1:].sum(1, keepdims=True)
            into = flows[:, :, 2 + rank].copy()
            flows[:, :, 2 + rank] = 0
            flows += into[:, :, None] * flows[:, None, rank]
        return flows[:, :, 0]


def _ranks_within(parts: Ints, rows: Ints) -> Ints:
    """For each state that is among the rows, how many of its own part come before it."""
    ranks, counts = np.full(parts.size, _NOT_A_HOME), np.zeros(parts.max() + 1, dtype=np.int64)
    for row, part in zip(rows.tolist(), parts[rows].tolist(), strict=True):
        ranks[row] = counts[part]
        counts[part] += 1
    return ranks


@dataclass(frozen=True, kw_only=True)
class _UpToItsStop(Steering):
    regeneration: _Regeneration
    shown: _Total

    def _walked(self, walker: Walker, starts: Ints) -> Floats:
        return self.regeneration.sample(self.regeneration.totals[0], walker, starts)

    def show(self, walker: Walker, start: Ints) -> Floats:
        return self.regeneration.sample(self.shown, walker, start)


@dataclass(frozen=True, kw_only=True)
class _InTheLongRun(Steering):
    regeneration: _Regeneration
    origins: Ints
    """For each state, that at which the cycles of its part begin."""

    def _walked(self, walker: Walker, starts: Ints) -> Floats:
        earned, _, length = self.regeneration.totals
        origins = self.origins[starts]
        sample = self.regeneration.sample
        return sample(earned, walker, origins) / sample(length, walker, origins)

    def show(self, walker: Walker, start: Ints) -> Floats:
        return self.regeneration.sample(self.regeneration.totals[0], walker, self.origins[start])


def up_to_its_stop(question: Question, network: Network, is_lost: Flags, meter: Meter) -> Steering:
    """Raises `Unsuited` if a path may never stop, and `JobFailed` if it then earns without end."""
    for trap in homes.traps_of(network)[:1]:
        never_stops = f"from {question.describe(network.states[trap])} the chain never stops"
        if network.reward_rates[trap]:
            raise JobFailed(
                f"model.{question.name}: {never_stops}, so the mean is infinite; "
                "let `until` stop it there, or give it a `horizon` or `steps`"
            )
        raise Unsuited(never_stops)
    none = np.zeros(network.size)
    earnings = [(network.reward_rates, network.payoffs), (none, is_lost.astype(float))]
    if question.is_a_life:
        earnings.append((none, (network.status == STOPPED).astype(float)))
    regeneration = _Regeneration(network, network.is_end, earnings, meter)
    earned, lost = regeneration.totals[:2]
    return _UpToItsStop(
        network=network,
        values=earned.values[network.starts],
        escapes=lost.values[network.starts],
        largest_value=float(earned.values.max()),
        residual=regeneration.residual,
        regeneration=regeneration,
        shown=regeneration.totals[-1] if question.is_a_life else earned,
    )


def in_the_long_run(question: Question, network: Network, is_lost: Flags, meter: Meter) -> Steering:
    """Raises `JobFailed` if the listed states show that the chain has no one long run."""
    parts = homes.parts_of(network)
    firsts = _one_state_a_part(question, network, parts)
    origins = homes.busiest_from(network, firsts, meter)[parts]
    is_end = network.is_end.copy()
    is_end[origins] = True
    none, running = np.zeros(network.size), (~network.is_end).astype(float)
    earnings = [(network.reward_rates, none), (none, is_lost.astype(float)), (running, none)]
    regeneration = _Regeneration(network, is_end, earnings, meter)
    earned, lost, length = (total.values for total in regeneration.totals)
    starts, ends = network.starts, origins[network.starts]
    escapes = np.maximum(lost[ends], lost[starts])
    return _InTheLongRun(
        network=network,
        values=earned[ends],
        escapes=lost[ends],
        largest_value=float(earned.max()),
        residual=regeneration.residual,
        least_error=float(np.max(escapes * length.max() / length[ends])),
        regeneration=regeneration,
        origins=origins,
    )


def _one_state_a_part(question: Question, network: Network, parts: Ints) -> Ints:
    """A state of each part's closed class, or else a start."""
    firsts = np.zeros(parts.max() + 1, dtype=np.int64)
    firsts[parts[network.starts]] = network.starts
    seen: dict[int, str] = {}
    for trap in homes.traps_of(network).tolist():
        part, state = int(parts[trap]), question.describe(network.states[trap])
        if not network.outflows[trap]:
            raise question.does_not_come_back(f"it stays for ever at {state}")
        if part in seen:
            raise question.does_not_come_back(f"from {state} it never reaches {seen[part]}")
        firsts[part], seen[part] = trap, state
    return firsts
