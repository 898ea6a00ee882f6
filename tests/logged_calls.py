"""Simulators that write down each call, so that a test need not trust a result's own count."""

from pathlib import Path

import numpy as np

import rarecast
from tests.exact import job, law

TWO_NORMALS = {"m": 0, "X": law("normal", mean="m"), "Y": law("normal")}


def added(x, y):
    return (x + y) / 2**0.5


def of_a_sum(method="crude", formula="f(X, Y) > 1", seed=1, **stop):
    return job(TWO_NORMALS, {"probability": formula}, method, seed, **stop)


class CallLog:
    """The calls that have begun, in any process."""

    def __init__(self, folder):
        self.path = Path(folder) / "calls.log"
        self.clear()

    def clear(self):
        self.path.write_text("")

    def lines(self):
        return self.path.read_text().splitlines()

    def count(self):
        """How many there were, of which none may repeat another."""
        lines = self.lines()
        assert len(set(lines)) == len(lines)
        return len(lines)

    def simulator(self, function=added, seconds=1, version="1", **settings):
        path = self.path

        def logged(*point):
            with path.open("a") as log:
                log.write(f"{function.__name__} {[np.asarray(x).tolist() for x in point]}\n")
            return function(*point)

        return rarecast.Simulator(logged, seconds=seconds, version=version, **settings)
