import numpy as np
import pytest

from rarecast_workers.noise import Points
from rarecast_workers.processes.jumps.jump_paths import JumpPaths


def read(name, counts, times, sizes, lines):
    starts, slopes, ends = lines
    paths, out = JumpPaths(starts, slopes, -1.0, ends), np.empty(counts.size)
    paths.points = Points(np.append(0, counts.cumsum()), times, sizes)
    getattr(paths, name)(out)
    return out


@pytest.mark.parametrize("name", ["final", "min", "max"])
@pytest.mark.parametrize("rate", [0.3, 9])
def test_a_path_reads_the_same_in_a_block_as_alone(name, rate):
    rng = np.random.default_rng(1)
    counts = rng.poisson(rate, 203)
    times, sizes = rng.random(counts.sum()), rng.normal(size=counts.sum())
    sizes[::37] = np.nan
    lines = rng.normal(size=(3, counts.size))
    cuts = counts.cumsum()[:-1]
    lanes = zip(counts[:, None], np.split(times, cuts), np.split(sizes, cuts), lines.T, strict=True)
    alone = [read(name, *points, line[:, None].copy())[0] for *points, line in lanes]
    np.testing.assert_array_equal(read(name, counts, times, sizes, lines), alone)
