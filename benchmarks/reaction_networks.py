"""Crude steps of reaction networks, beside GillesPy2's compiled solver, on one core.

Both sides run paths of the same length, and are timed once the model is compiled. GillesPy2 builds
its solver with no optimisation, which is several times slower, so here its compiler is given -O3.
"""

import math
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gillespy2
import numpy as np

from benchmarks.timing import best_of, heading, on_one_core, row, timed
from rarecast_spec.job import read_job
from rarecast_workers.algorithms.nominal import NominalSampler
from rarecast_workers.model import Problem
from rarecast_workers.sampling.sampler import ChunkStats
from rarecast_workers.streams import Stream

# Each side runs for about this long, beside which starting either is little.
SECONDS = 1
TRIAL_STEPS = 1_000_000
ROUNDS = 3


class Reaction(NamedTuple):
    """Under mass action. No species is taken twice."""

    constant: float
    takes: str
    gives: str


class Network(NamedTuple):
    name: str
    start: dict[str, int]
    """The first species is the one that is read."""
    reactions: list[Reaction]
    horizon: float


def exchanges(species: int, reactions: int) -> list[Reaction]:
    """Random pairs that turn into other pairs and back, so that nothing runs out."""
    rng, listed = np.random.default_rng(1), []
    for _ in range(reactions // 2):
        a, b, c, d = (f"x{n}" for n in rng.choice(species, 4, replace=False))
        there, back = rng.uniform(0.5e-4, 1.5e-4, 2).round(7).tolist()
        listed += [Reaction(there, f"{a} {b}", f"{c} {d}"), Reaction(back, f"{c} {d}", f"{a} {b}")]
    return listed


def enzyme(substrate: str, free: str, bound: str, product: str) -> list[Reaction]:
    pair = f"{substrate} {free}"
    return [
        Reaction(1, pair, bound),
        Reaction(1, bound, pair),
        Reaction(0.1, bound, f"{product} {free}"),
    ]


NETWORKS = [
    Network(
        "production and decay", {"n": 40}, [Reaction(1, "", "n"), Reaction(0.025, "n", "")], 1000
    ),
    Network(
        "an epidemic",
        {"s": 990, "i": 10},
        [Reaction(0.002, "s i", "i i"), Reaction(1, "i", "")],
        100,
    ),
    Network(
        "a futile cycle",
        {"s": 50, "p": 50, "e": 1, "f": 1, "es": 0, "fp": 0},
        [*enzyme("s", "e", "es", "p"), *enzyme("p", "f", "fp", "s")],
        1000,
    ),
    Network("random exchanges", {f"x{n}": 100 for n in range(10)}, exchanges(10, 30), 200),
    Network("random exchanges", {f"x{n}": 100 for n in range(100)}, exchanges(100, 1000), 10),
]


def problem_of(network: Network, mean: str) -> Problem:
    moves = []
    for constant, takes, gives in network.reactions:
        taken, given = takes.split(), gives.split()
        changes = {name: given.count(name) - taken.count(name) for name in (*taken, *given)}
        to = {name: f"{name} + {change}" for name, change in changes.items() if change}
        moves.append({"rate": " * ".join([str(constant), *taken]), "to": to})
    chain = {"start": network.start, "moves": moves, "horizon": network.horizon}
    job = {"model": {"C": {"type": "markov_chain", **chain}}, "estimate": {"mean": mean}}
    return Problem(read_job(job), {})


def by_rarecast(problem: Problem, paths: int) -> np.ndarray:
    """What `crude` runs in each of its chunks."""
    blocks = NominalSampler().blocks(problem, Stream(1), ChunkStats(paths))
    return np.concatenate([block.outputs[0].copy() for block in blocks])


def by_gillespy(solver: gillespy2.SSACSolver, species: str, paths: int) -> np.ndarray:
    ends = solver.run(number_of_trajectories=paths, seed=1)
    return np.array([path[f"S_{species}"][-1] for path in ends])


def optimise_its_builds(folder: Path) -> None:
    """Puts a g++ that adds -O3 first on the path."""
    compiler = folder / "g++"
    compiler.write_text(f'#!/bin/sh\nexec {shutil.which("g++")} -O3 "$@"\n')
    compiler.chmod(0o755)
    os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ['PATH']}"


def solver_of(network: Network) -> gillespy2.SSACSolver:
    model = gillespy2.Model(name="network")
    for name, count in network.start.items():
        model.add_species(gillespy2.Species(f"S_{name}", initial_value=count, mode="discrete"))
    for number, (constant, *sides) in enumerate(network.reactions):
        rate = gillespy2.Parameter(f"k_{number}", constant)
        takes, gives = ({f"S_{n}": side.split().count(n) for n in side.split()} for side in sides)
        model.add_parameter(rate)
        model.add_reaction(gillespy2.Reaction(f"r_{number}", takes, gives, rate=rate))
    model.timespan([0, network.horizon])
    return gillespy2.SSACSolver(model=model)


def paths_in_its_time(run: Callable[[int], object], length: float) -> int:
    paths = math.ceil(TRIAL_STEPS / length)
    return math.ceil(paths * SECONDS / min(timed(run, paths)[0] for _ in range(2)))


def compare(network: Network) -> None:
    read = next(iter(network.start))
    length = by_rarecast(problem_of(network, "count(C)"), 1000).mean()
    sides = [
        partial(by_rarecast, problem_of(network, f"final(C.{read})")),
        partial(by_gillespy, solver_of(network), read),
    ]
    paths = [paths_in_its_time(side, length) for side in sides]
    runs = [partial(side, count) for side, count in zip(sides, paths, strict=True)]
    means, variances = zip(
        *((e.mean(), e.var() / e.size) for e in (run() for run in runs)), strict=True
    )
    if abs(means[0] - means[1]) > 5 * math.sqrt(sum(variances)):
        raise SystemExit(f"{network.name}: GillesPy2 gives {means[1]}, not {means[0]}")
    ours, theirs = np.array(paths) * length / best_of(*runs, rounds=ROUNDS) / 1e6
    sizes = len(network.start), len(network.reactions), f"{length:,.0f}"
    row(network.name, *sizes, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.1f}")


if __name__ == "__main__":
    on_one_core()
    peer_name = f"GillesPy2 {gillespy2.__version__}, -O3"
    heading(
        "million steps a second",
        "species",
        "reactions",
        "steps a path",
        "Rarecast",
        peer_name,
        "gain",
    )
    with tempfile.TemporaryDirectory() as folder:
        optimise_its_builds(Path(folder))
        for each in NETWORKS:
            compare(each)
