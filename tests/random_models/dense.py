"""A small chain's exact answers, from dense matrices, in which Rarecast has no part.

Nothing here subtracts one chance from another, so a tiny answer keeps its digits.
"""

import math

import numpy as np

# The series is summed for at most 1/64 of a move, so this many terms leave nothing that counts.
_TERMS = 12
_HALVINGS_TO_SPARE = 6


def value(formula, state, **more):
    """The generator's formulas mean the same in Python."""
    return float(eval(str(formula), {"min": min, "max": max}, state | more))  # noqa: S307


class Dense:
    """The states that a `markov_chain` can reach, which it also stops at where `stop` holds.

    State 0 is the start before any move, where it never stops. `rates` has the chances of a move in
    discrete time, and `costs` is each state's mean cost for a unit of time.
    """

    def __init__(self, chain, stop="0"):
        self.is_timed = "rate" in chain["moves"][0]
        self.states, self.stopped = [chain["start"]], [False]
        numbers, edges = {}, []
        for source, state in enumerate(self.states):
            for rate, reached, cost in () if self.stopped[source] else self._moves(chain, state):
                key = tuple(reached.values())
                if key not in numbers:
                    numbers[key] = len(self.states)
                    self.states.append(reached)
                    self.stopped.append(
                        any(value(f, reached) for f in (stop, chain.get("until", 0)))
                    )
                edges.append((source, numbers[key], rate, cost))
        self.running = ~np.array(self.stopped)
        self.rates = np.zeros((len(self.states),) * 2)
        self.costs = self.of(chain.get("cost_rate", 0)) * self.running
        for source, target, rate, cost in edges:
            self.rates[source, target] += rate
            self.costs[source] += rate * cost

    def _moves(self, chain, state):
        paces = [value(move.get("rate", move.get("weight")), state) for move in chain["moves"]]
        for pace, move in zip(paces, chain["moves"], strict=True):
            if pace > 0:
                reached = state | {name: value(to, state) for name, to in move["to"].items()}
                after = {f"next_{name}": number for name, number in reached.items()}
                cost = value(str(chain.get("cost", 0)).replace("next.", "next_"), state, **after)
                yield pace if self.is_timed else pace / math.fsum(paces), reached, cost

    def of(self, formula):
        return np.array([value(formula, state) for state in self.states])

    def at(self, time, values):
        """The mean of some values of the states at a time, or at the stop if that is sooner."""
        return self._flow(time, np.zeros(len(values)))[:-1] @ values

    def accrued(self, time, rates):
        """The mean total, up to a time, of so much for each unit of it in each state."""
        return self._flow(time, rates * self.running)[-1]

    def _flow(self, time, accruing):
        """The law at a time, and then the total, which one more state gathers (Van Loan 1978)."""
        outflows = self.rates.sum(axis=1)
        fastest = outflows.max() if self.is_timed else 1.0
        step = np.diag(np.append(fastest - outflows if self.is_timed else ~self.running, fastest))
        step[:-1] += np.column_stack([self.rates, accruing])
        if not self.is_timed:
            return np.linalg.matrix_power(step, int(time))[0]
        halvings = max(math.ceil(math.log2(fastest * time)), 0) + _HALVINGS_TO_SPARE
        short, series = time / 2**halvings, np.eye(len(step))
        for term in range(_TERMS, 0, -1):
            series = np.eye(len(step)) + step @ series * (short / term)
        return np.linalg.matrix_power(series * math.exp(-fastest * short), 2**halvings)[0]

    def in_all(self, rates):
        """The same total up to the stop, by taking the states out one by one (Grassmann 1985)."""
        inner = self.rates[self.running][:, self.running]
        leaving = self.rates[self.running][:, ~self.running].sum(axis=1)
        rates = np.array(rates, float)[self.running]
        for last in range(len(inner) - 1, 0, -1):
            shares = inner[:last, last] / (inner[last, :last].sum() + leaving[last])
            inner[:last, :last] += np.outer(shares, inner[last, :last])
            leaving[:last] += shares * leaving[last]
            rates[:last] += shares * rates[last]
        return rates[0] / leaving[0]

    def at_the_stop(self, values):
        return self.in_all(self.rates @ (values * ~self.running))


def long_run(chain, formula):
    """The mean of a formula of the state, over a cycle from the start to the start."""
    home = " and ".join(f"{name} == {first}" for name, first in chain["start"].items())
    cycle = Dense(chain, stop=home)
    return cycle.in_all(cycle.of(formula)) / cycle.in_all(cycle.of(1))
