import itertools

import numpy as np
import pytest
from scipy import stats

from rarecast_workers.streams import Stream, lanes, ziggurats

LAWS = {"uniform": stats.uniform, "exponential": stats.expon, "normal": stats.norm}


class FixedWords(np.random.bit_generator.ISeedSequence):
    def __init__(self, words):
        self.words = words

    def generate_state(self, n_words, dtype=np.uint32):
        return self.words


def numpy_bits(seed, key, steps):
    """What NumPy's own SFC64 gives for each lane's three words: a row a step."""
    words = np.random.SeedSequence(seed, spawn_key=key).generate_state(3 * lanes.LANES, np.uint64)
    generators = [np.random.SFC64(FixedWords(three)) for three in words.reshape(-1, 3)]
    return np.stack([generator.random_raw(steps) for generator in generators], axis=1)


def state_that_gives(bits):
    state = np.zeros(4 * lanes.LANES, dtype=np.uint64)
    state[: lanes.LANES] = bits
    return state


def draw(law, size, seed=1, key=()):
    return getattr(Stream(seed, key), law)(np.empty(size))


def test_every_lane_is_numpys_sfc64():
    bits = numpy_bits(7, (1, 2, 3, 4), 500).ravel()
    expected = ((bits >> np.uint64(12)) + 0.5) * 2.0**-52
    assert np.array_equal(draw("uniform", bits.size, 7, (1, 2, 3, 4)), expected)


@pytest.mark.parametrize("table", [ziggurats.EXPONENTIAL, ziggurats.NORMAL])
def test_a_ziggurats_layers_have_equal_areas_up_to_the_top(table):
    areas = table[0, :-1] * np.diff(table[1])
    np.testing.assert_allclose(areas, areas[0], rtol=1e-9)


@pytest.mark.parametrize("bits", [0, 2**64 - 1])
def test_extreme_bits_stay_inside_the_support(bits):
    out = np.empty(lanes.LANES)
    lanes.fill_uniform(state_that_gives(bits), out)
    assert np.all((out > 0) & (out < 1))
    lanes.fill_exponential(state_that_gives(bits), out)
    assert np.all((out > 0) & np.isfinite(out))


@pytest.mark.parametrize("law", ["exponential", "normal"])
def test_draws_in_the_tail_of_a_ziggurat_follow_the_law(law):
    table = getattr(ziggurats, law.upper())
    state, start = lanes.seeded(np.arange(3 * lanes.LANES, dtype=np.uint64)), table[0, 1]
    low = -1.0 if law == "normal" else 0.0
    draws = [lanes._beyond_the_core(state, start, 0, table, low) for _ in range(50_000)]
    assert stats.kstest(LAWS[law].sf(draws) / LAWS[law].sf(start), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("law", LAWS)
def test_goodness_of_fit(law):
    assert stats.kstest(draw(law, 1_000_001), LAWS[law].cdf).pvalue > 1e-3


@pytest.mark.parametrize("law", LAWS)
def test_both_tails_hold_their_share(law):
    stream, block, blocks = Stream(2), np.empty(1_000_000), 100
    shares = np.array([1e-3, 1e-4, 1e-5, 1e-6])
    counts = np.zeros((2, shares.size))
    lows, highs = LAWS[law].ppf(shares), LAWS[law].isf(shares)
    for _ in range(blocks):
        getattr(stream, law)(block)
        counts[0] += (block[block < lows[0], None] < lows).sum(axis=0)
        counts[1] += (block[block > highs[0], None] > highs).sum(axis=0)
    expected = shares * block.size * blocks
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("size", [0, 1, 2, 63, 64, 65, 127, 129, 1001])
def test_any_size_is_filled_and_nothing_more(law, size):
    padded = np.full(size + 2, np.nan)
    getattr(Stream(1), law)(padded[1:-1])
    assert np.isfinite(padded[1:-1]).all()
    assert np.isnan(padded[[0, -1]]).all()


def independence_p_value(a, b):
    table = np.histogram2d(a, b, bins=16, range=[[0, 1], [0, 1]])[0]
    return stats.chisquare(table.ravel()).pvalue


def test_neighbouring_seeds_and_keys_are_independent():
    names = [(seed, key) for seed in (0, 1) for key in itertools.product((0, 1), repeat=4)]
    draws = [draw("uniform", 20_000, seed, key) for seed, key in names]
    p_values = [independence_p_value(a, b) for a, b in itertools.combinations(draws, 2)]
    assert min(p_values) > 1e-3 / len(p_values)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("lag", [1, lanes.LANES, 200_000])
def test_normals_are_independent_across_lanes_and_steps(lag):
    levels = stats.norm.cdf(draw("normal", 400_000))
    assert independence_p_value(levels[:200_000], levels[lag : lag + 200_000]) > 1e-3
