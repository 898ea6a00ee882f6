"""A stream: the random numbers of one chunk of work."""

import numpy as np

from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import lanes

# As many as a uniform has values.
_SEEDS = 2**52


class Stream:
    """Random numbers fixed by a seed and a key, and independent of those of any other key.

    NumPy's `SeedSequence` hashes the two into the generators' states, so streams need no
    coordination, and a chunk's draws do not depend on which worker runs it.

    Each method fills `out`, a contiguous one-dimensional array, and returns it. It first checks
    that the work may go on, so that any loop that samples can be stopped.
    """

    def __init__(self, seed: int, key: tuple[int, ...] = ()) -> None:
        sequence = np.random.SeedSequence(seed, spawn_key=key)
        words = sequence.generate_state(3 * lanes.LANES, np.uint64)
        self._state = lanes.seeded(np.asarray(words, dtype=np.uint64))

    def uniform(self, out: Floats) -> Floats:
        """Uniform on the open interval (0, 1), in steps of 2^-52."""
        cancellation.check()
        lanes.fill_uniform(self._state, out)
        return out

    def exponential(self, out: Floats) -> Floats:
        """Exponential with mean 1, and never 0."""
        cancellation.check()
        lanes.fill_exponential(self._state, out)
        return out

    def normal(self, out: Floats) -> Floats:
        """Standard normal."""
        cancellation.check()
        lanes.fill_normal(self._state, out)
        return out


def seed_from(stream: Stream) -> int:
    """A seed drawn from it, for streams that must give the same numbers more than once."""
    return int(stream.uniform(np.empty(1))[0] * _SEEDS)
