import numpy as np

from rarecast_workers.distributions.numerical.quantile_table import QuantileTable


def kinked(z):
    return np.exp(3 * z) + np.maximum(z - 0.3, 0)


def test_a_value_is_the_same_among_others_as_alone_and_nan_stays_nan():
    table, z = QuantileTable(kinked), np.random.default_rng(1).normal(size=603)
    z[::50] = np.nan
    together, alone = z.copy(), z.copy()
    table(together, together)
    for one in alone[:, None]:
        table(one, one)
    np.testing.assert_array_equal(together, alone)
    np.testing.assert_allclose(together, kinked(z), rtol=1e-9)
