"""Chains in continuous time whose answers are known."""

import numpy as np
from scipy import linalg

from tests.exact import job, law

UP, DOWN, TOP = 1.0, 1.5, 6


def chain(start, *moves, **fields):
    """Each move is a rate and what it sets."""
    listed = [{"rate": rate, "to": to} for rate, to in moves]
    return {"C": law("markov_chain", start=start, moves=listed, **fields)}


def births(rate, start=0, **fields):
    return chain({"n": start}, (rate, {"n": "n + 1"}), **fields)


def queue(up=UP, **fields):
    """One server, with room for `TOP`, from one customer."""
    arrives, leaves = f"{up} * (n < {TOP})", f"{DOWN} * (n > 0)"
    return chain({"n": 1}, (arrives, {"n": "n + 1"}), (leaves, {"n": "n - 1"}), **fields)


def disks(failure):
    """The job of losing three of eight disks in ten years, with this name for a failure."""
    moves = [
        {"name": failure, "rate": "(8 - n) * 1e-5", "to": {"n": "n + 1"}},
        {"name": "rebuilt", "rate": "(n > 0) / 24", "to": {"n": "n - 1"}},
    ]
    array = law("markov_chain", start={"n": 0}, moves=moves, horizon=87600, until="n == 3")
    return job({"C": array}, {"probability": "final(C.n) == 3"}, "auto", relative_error=0.05)


def generator(up=UP, absorbing=()):
    """That queue's."""
    rates = np.diag([up] * TOP, 1) + np.diag([DOWN] * TOP, -1)
    rates[list(absorbing)] = 0
    return rates - np.diag(rates.sum(axis=1))


def law_at(time, up=UP, absorbing=()):
    return linalg.expm(generator(up, absorbing) * time)[1]


def accrued(rates, time, absorbing=()):
    """The mean integral of a rate for each state, by Van Loan's larger matrix."""
    larger = np.zeros((TOP + 2, TOP + 2))
    larger[:-1, :-1], larger[:-1, -1] = generator(absorbing=absorbing), rates
    return linalg.expm(larger * time)[1, -1]
