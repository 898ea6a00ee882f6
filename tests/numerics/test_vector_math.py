import numpy as np
import pytest

from rarecast_workers.numerics import vector_math

EDGES = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, 709.7, 709.8, -745, -746]


@pytest.mark.parametrize("name", ["exp", "log"])
def test_within_two_units_in_the_last_place_of_numpy(name):
    rng = np.random.default_rng(1)
    wide = rng.uniform(-750, 709, 100_000)
    x = np.concatenate([EDGES, wide, np.exp(wide), rng.normal(1, 0.5, 100_000)])
    with np.errstate(all="ignore"):
        expected, apart, in_place = getattr(np, name)(x), np.empty_like(x), x.copy()
    getattr(vector_math, name)(x, apart)
    getattr(vector_math, name)(in_place, in_place)
    finite = np.isfinite(expected)
    np.testing.assert_array_max_ulp(apart[finite], expected[finite], 2)
    np.testing.assert_array_equal(apart[~finite], expected[~finite])
    np.testing.assert_array_equal(apart, in_place)


def test_an_exponential_has_the_same_digits_wherever_it_stands():
    x = np.random.default_rng(2).normal(0, 100, 101)
    together, beside_an_overflow = np.empty_like(x), np.repeat(x, 2)
    beside_an_overflow[::2] = 1000
    vector_math.exp(x, together)
    vector_math.exp(beside_an_overflow, beside_an_overflow)
    np.testing.assert_array_equal(together, beside_an_overflow[1::2])


def test_the_exponential_of_a_line():
    # Eighths, so that the line is exact whether or not its product is fused.
    x, out = np.append(np.arange(-400, 400) / 8, EDGES), np.empty(800 + len(EDGES))
    vector_math.exp_of_line(x, np.array([16.0, 3.0]), out)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(out, np.exp(16 * x + 3), rtol=1e-15, atol=1e-323)
