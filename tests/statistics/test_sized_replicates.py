from functools import reduce
from operator import add

import numpy as np
import pytest

from rarecast_workers.statistics.moments import Moments
from rarecast_workers.statistics.sized_replicates import SizedReplicates


def mean_of(values, sizes):
    return reduce(add, map(SizedReplicates.of, values, sizes)).mean()


def test_replicates_of_one_size_have_the_usual_mean():
    values = np.random.default_rng(1).lognormal(size=40)
    mean, usual = mean_of(values, [24] * 40), Moments.of(values)
    expected = usual.mean, usual.std_error, usual.skewness_of_mean, 40, usual.effective_sample_size
    assert mean == pytest.approx((*expected, 40 * 24))


@pytest.mark.parametrize("scale", [1, 1e-250])
def test_each_replicate_counts_by_its_size(scale):
    sizes = np.repeat([8, 16, 32], [32, 32, 5])
    values, shares = np.random.default_rng(2).lognormal(size=sizes.size), sizes / sizes.sum()
    terms, count = shares * (values - shares @ values), 1 / (shares @ shares)
    mean = mean_of(scale * values, sizes.tolist())
    assert mean.mean / scale == pytest.approx(shares @ values)
    assert mean.std_error / scale == pytest.approx(np.sqrt(terms @ terms * count / (count - 1)))
    assert mean.skewness == pytest.approx(np.sum(terms**3) / (terms @ terms) ** 1.5)
    assert mean.effective == pytest.approx((shares @ values) ** 2 / np.sum((shares * values) ** 2))
