"""What compiling a model works out, and what it keeps."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
from scipy import stats

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import why_no_covariance
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job.job import check_nesting
from rarecast_workers.distributions.families.from_scipy import ScipyContinuous
from rarecast_workers.distributions.families.integrated_tail import IntegratedTail
from rarecast_workers.distributions.numerical.expectation import mean_of, values_at
from rarecast_workers.execution import validate
from rarecast_workers.numerics import linear_algebra
from tests.exact import law


def compiled(model, **more):
    return validate({"model": model, "estimate": {"mean": "0"}, "method": "crude"} | more)


def tied(size, correlation):
    copula = {"type": "gaussian", "variables": ["X"], "correlation": correlation}
    return compiled({"X": law("normal", size=size)}, copulas=[copula])


def test_a_copula_is_factorised_on_first_use_and_once_for_all_who_hold_it(monkeypatch):
    calls, root = [], linear_algebra.triangular_root
    monkeypatch.setattr(linear_algebra, "triangular_root", lambda m: calls.append(m) or root(m))
    first, second, other = (tied(3, rho).entries["copulas[0]"] for rho in (0.31, 0.31, 0.32))
    assert not calls
    assert first.root is second.root
    assert (other.root @ other.root.T)[0, 1] == pytest.approx(0.32)


def test_one_correlation_is_judged_as_its_matrix_is():
    tied(5, -0.25)
    matrix = np.where(np.eye(5), 1, -0.2501)
    for correlation in (-0.2501, matrix.tolist()):
        with pytest.raises(InvalidJob, match=r"an eigenvalue of -0\.0004\)"):
            tied(5, correlation)


@pytest.mark.parametrize(("excess", "is_refused"), [(0, False), (1.5e-9, False), (2.5e-9, True)])
def test_a_singular_matrix_may_be_off_by_rounding_alone(excess, is_refused):
    assert bool(why_no_covariance([[1, 1 + excess], [1 + excess, 1]])) == is_refused


@pytest.mark.parametrize(("cut", "median"), [({}, 50_000), ({"truncate": [2, 60_000]}, 30_001)])
def test_a_long_list_of_scipys_is_not_held_until_it_is_used(cut, median):
    model = {"X": law("scipy", name="randint", parameters={"low": 0, "high": 100_001}, **cut)}
    compiled(model)
    tracemalloc.start()
    problem = compiled(model)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 300_000
    assert values_at(problem.entries["X"].law, np.zeros(1)) == median


def test_no_cache_keeps_a_list_once_its_job_is_dropped():
    problem = compiled({"X": law("empirical", values=[1.0, 2.0, 4.0])})
    listed = weakref.ref(problem.entries["X"].law)
    mean_of(listed())
    values_at(IntegratedTail(listed()), np.zeros(1))
    del problem
    # The first collection drops the job, and the second what the caches held.
    gc.collect()
    gc.collect()
    assert listed() is None


def test_quick_points_of_a_slow_law_do_not_lead_to_a_long_batch(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        type(stats.levy_stable), "logpdf", lambda _, x, **__: sizes.append(x.size) or -x
    )
    ScipyContinuous("levy_stable", (("alpha", 1.5), ("beta", 0.0))).log_density(np.ones(2000))
    assert sum(sizes) == 2000
    assert max(sizes) < 50


def test_the_largest_matrix_fits_in_a_job():
    names = [f"x{n}" for n in range(limits.MATRIX_ROWS)]
    copula = {"variables": names, "correlation": [[1.0] * len(names)] * len(names)}
    check_nesting({"model": dict.fromkeys(names, law("normal", mean=1, sd=2)), "copulas": [copula]})
