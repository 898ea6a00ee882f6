"""Systems whose rare events are known exactly, however many states they have."""

import math

import numpy as np

from tests.processes.markov.timed import chain


def birth_and_death(up, down, start=0, **fields):
    return chain({"n": start}, (up, {"n": "n + 1"}), (down, {"n": "n - 1"}), **fields)


def transitions(up, down, top, time, stays_at_top=False):
    """The law of a birth-and-death chain on 0 to `top` after a time, a row for each start.

    It squares a short step of the uniformised chain, so that nothing is subtracted.
    """
    rates = np.diag([float(up(n)) for n in range(top)], 1)
    rates += np.diag([float(down(n)) for n in range(1, top + 1)], -1)
    rates[top] *= not stays_at_top
    pace = 2 * rates.sum(axis=1).max()
    step = (rates + np.diag(pace - rates.sum(axis=1))) / pace
    squarings = max(math.ceil(math.log2(pace * time)), 0) + 4
    term = law = np.eye(top + 1)
    for moves in range(1, 40):
        term = term @ step * (pace * time / 2**squarings / moves)
        law = law + term
    for _ in range(squarings):
        law /= law.sum(axis=1, keepdims=True)
        law = law @ law
    return law


def reaches(up, down, top, time, start=0):
    return transitions(up, down, top, time, stays_at_top=True)[start, top]


def mean_life(up, down, top):
    """The mean time from 0 to `top`, as the sum of those from each n to n + 1."""
    total = passage = 0.0
    for n in range(top):
        passage = (1 + down(n) * passage) / up(n)
        total += passage
    return total


def in_line(*loads):
    """Queues in line with arrivals at rate 1."""
    moves = [(1, {"q0": "q0 + 1"})]
    for n, load in enumerate(loads):
        onward = {f"q{n + 1}": f"q{n + 1} + 1"} if n + 1 < len(loads) else {}
        moves.append((f"(q{n} > 0) / {load}", {f"q{n}": f"q{n} - 1", **onward}))
    return chain({f"q{n}": 0 for n in range(len(loads))}, *moves)


def in_line_tail(loads, total):
    """Their lengths are independent and geometric in the long run (Jackson)."""
    law = np.ones(1)
    for load in loads:
        law = np.convolve(law, (1 - load) * load ** np.arange(400))
    return law[total:].sum()


class Fleet:
    """Independent groups of 12 machines, each with its own crew."""

    def __init__(self, groups):
        self.failures = [0.004 + 0.0002 * group for group in range(groups)]
        self.names = [f"n{group}" for group in range(groups)]

    def model(self, *more, start=(), stress="1", **fields):
        moves = []
        for name, failure in zip(self.names, self.failures, strict=True):
            moves.append((f"(12 - {name}) * {failure} * {stress}", {name: f"{name} + 1"}))
            moves.append((f"{name} > 0", {name: f"{name} - 1"}))
        return chain(dict.fromkeys(self.names, 0) | dict(start), *moves, *more, **fields)

    def worst(self, form="{}"):
        return f"max({', '.join(map(form.format, self.names))})"

    def loses(self, count, time):
        """The chance that some group has that many down by then."""
        chances = [reaches(up, lambda n: 1, count, time) for up in self._ups()]
        return -math.expm1(sum(math.log1p(-chance) for chance in chances))

    def life(self, count):
        """The mean time to that. Each group's is all but exponential."""
        return 1 / sum(1 / mean_life(up, lambda n: n > 0, count) for up in self._ups())

    def _ups(self):
        return [lambda n, rate=rate: (12 - n) * rate for rate in self.failures]
