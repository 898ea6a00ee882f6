"""Crude sampling through `rarecast.estimate`, beside vectorised NumPy, on one core."""

import math
import statistics
from functools import partial

import numpy as np

import rarecast
from benchmarks.crude_jobs import WORK, Peer, Work
from benchmarks.timing import best_of, heading, on_one_core, row, timed
from rarecast_workers.streams import Stream

NUMPY_BLOCKS = (2**8, 2**10, 2**12, 2**14, 2**16)
PEERS_SHARE = 8
DRAWS_A_BLOCK = 2**14


def peer_mean(peer: Peer, block: int, samples: int) -> float:
    rng = np.random.Generator(np.random.SFC64(1))
    return sum(peer(rng, block) for _ in range(samples // block)) / samples


def at_its_best_block(peer: Peer, samples: int) -> partial[float]:
    runs = [partial(peer_mean, peer, block, samples) for block in NUMPY_BLOCKS]
    return min(runs, key=lambda run: min(timed(run)[0] for _ in range(2)))


def draw_alone(work: Work) -> None:
    stream, block = Stream(1), np.empty(DRAWS_A_BLOCK)
    for law, count in work.draws.items():
        for _ in range(count * work.samples // block.size):
            getattr(stream, law)(block)


def compare(work: Work) -> tuple[float, float]:
    """Prints a row, and returns its ratios to the two peers."""
    result, fewer = rarecast.estimate(work.job), work.samples // PEERS_SHARE
    peers = [at_its_best_block(peer, fewer) for peer in (work.plain, work.tuned)]
    for mean in (peer() for peer in peers):
        if abs(mean - result.estimate) > 5 * math.sqrt(1 + PEERS_SHARE) * result.std_error:
            raise SystemExit(f"{work.name}: NumPy gives {mean}, not {result.estimate}")
    seconds = best_of(partial(rarecast.estimate, work.job), partial(draw_alone, work), *peers)
    ours, floor, plain, tuned = 1e9 * np.array(seconds) / [*[work.samples] * 2, fewer, fewer]
    floor_and_ratio = f"{floor:.1f} ({ours / floor:.1f})"
    row(
        work.name,
        f"{ours:.1f}",
        floor_and_ratio,
        *(f"{t:.0f} ({t / ours:.1f})" for t in (plain, tuned)),
    )
    return plain / ours, tuned / ours


if __name__ == "__main__":
    on_one_core()
    heading(
        "ns a sample",
        "Rarecast",
        "its floor (distance)",
        "plain NumPy (gain)",
        "tuned NumPy (gain)",
    )
    ratios = zip(*map(compare, WORK), strict=True)
    row("geometric mean", "", "", *(f"({statistics.geometric_mean(r):.1f})" for r in ratios))
