"""The generator's own answers: against crude sampling where it can see, and closed forms beyond."""

import math

import pytest
from scipy import integrate, stats

import rarecast
from tests.exact import compound_exponential_tail
from tests.processes.markov.timed import DOWN, TOP, births, queue
from tests.random_models import FAMILIES, case, kind_of
from tests.random_models.dense import Dense, long_run
from tests.random_models.dependent import mixed_over
from tests.random_models.tails import Unfit, atoms, constant, continuous, either, times_lognormal
from tests.random_models.totals import Compound, Copies, Counted, total
from tests.random_models.verdicts import judge

EXPONENTIAL = continuous(stats.expon())


def close(value):
    return pytest.approx(value, rel=2e-5, abs=0)


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        (family, seed)
        for family, kinds in FAMILIES.items()
        for seed in range(6 * len(kinds))
        if kind_of(seed, family) != "long runs"
    ],
)
def test_crude_sampling_agrees_when_nothing_is_very_rare(family, seed):
    _, job, exact = case(seed, family, rarities=(0.02, 0.1))
    result = rarecast.estimate(job | {"method": "crude", "stop": {"samples": 100_000}})
    verdict = judge(result, exact)
    assert verdict.right
    assert verdict.relative_error < 0.1


def test_a_seed_gives_one_case():
    assert case(7) == case(7) != case(7 + len(FAMILIES["fixed"]))


@pytest.mark.parametrize("tail", [1e-2, 1e-12])
def test_a_sum_of_exponentials_is_gamma(tail):
    law, x = total([Copies(EXPONENTIAL, 29), EXPONENTIAL]), stats.gamma.isf(tail, 30)
    assert law.mean == close(30)
    assert law.survival(x) == close(tail)
    assert law.quantile(tail) == close(x)
    assert law.shortfall(tail) == close(30 * stats.gamma.sf(x, 31) / tail)


@pytest.mark.parametrize(("expected", "x"), [(5, 55), (1e-6, 14)])
def test_a_compound_sum_of_exponentials(expected, x):
    exact = compound_exponential_tail(expected, x)
    assert total([Compound(expected, EXPONENTIAL)]).survival(x) == close(exact)


def test_a_geometric_sum_of_exponentials_is_exponential():
    law = total([Counted(stats.nbinom(1, 0.25), EXPONENTIAL)])
    assert law.survival(100) == close(0.75 * math.exp(-0.25 * 100))


def test_an_exponential_with_a_gamma_rate_is_lomax():
    law = mixed_over(stats.gamma(30), lambda rate: stats.expon(scale=1 / rate))
    assert law.survival(stats.lomax.isf(1e-12, 30)) == close(1e-12)
    assert law.mean == close(1 / 29)


def test_a_shock_far_past_the_lattice_counts_in_a_shortfall():
    law = total([continuous(stats.norm()), atoms([0, 1e7], [1 - 1e-14, 1e-14])])
    x = stats.norm.isf(1e-9 - 1e-14)
    assert law.shortfall(1e-9) == close((stats.norm.pdf(x) + 1e-7) / 1e-9)


def test_a_shock_that_needs_the_routine_loss():
    law = total([continuous(stats.norm()), either(1e-7, constant(3.3), constant(0))])
    assert law.survival(7.2) == close(stats.norm.sf(7.2) + 1e-7 * stats.norm.sf(3.9))


@pytest.mark.parametrize("heavy", [stats.lomax(1.5), stats.lognorm(1.5)])
def test_two_heavy_tails(heavy):
    x = heavy.isf(1e-12)
    lesser_below_half, _ = integrate.quad(
        lambda t: math.exp(t) * heavy.pdf(math.exp(t)) * heavy.sf(x - math.exp(t)),
        -25,
        math.log(x / 2),
        epsabs=0,
    )
    exact = 2 * lesser_below_half + heavy.sf(x / 2) ** 2
    assert total([Copies(continuous(heavy), 2)]).survival(x) == close(exact)


def test_a_layer_on_a_pareto_claim():
    payout = continuous(stats.pareto(2.5)).excess(6e4)
    assert payout.mean == close(6e4**-1.5 / 1.5)
    assert payout.capped(4e4).mean == close((6e4**-1.5 - 1e5**-1.5) / 1.5)


def test_a_quantile_at_a_limit():
    payout = continuous(stats.lomax(2.5, scale=100)).excess(365).capped(440).times(0.39)
    assert payout.quantile(0.003) == close(171.6)


def test_a_product_of_lognormals():
    law, exact = times_lognormal(stats.lognorm(1.5), 0.2), stats.lognorm(math.hypot(1.5, 0.2))
    assert law.survival(exact.isf(1e-12)) == close(1e-12)
    assert law.mean == close(exact.mean())


@pytest.mark.parametrize("others", [[], [constant(1)]])
def test_a_threshold_on_an_atom_is_refused(others):
    with pytest.raises(Unfit):
        total([EXPONENTIAL.capped(3), *others]).survival(3 + len(others))


def test_a_dense_solve_keeps_the_digits_of_tiny_chances():
    ratio = 1e-4 / DOWN
    full = ratio**TOP / sum(ratio**n for n in range(TOP + 1))
    assert long_run(queue(1e-4)["C"], f"n == {TOP}") == close(full)
    ruin = Dense(queue(1e-4, until=f"n == 0 or n == {TOP}")["C"])
    assert ruin.at_the_stop(ruin.of("n > 0")) == close((1 / ratio - 1) / (ratio**-TOP - 1))
    arrivals = Dense(births(0.01, until="n == 15")["C"])
    assert arrivals.at(3, arrivals.of("n == 15")) == close(stats.poisson.sf(14, 0.03))
