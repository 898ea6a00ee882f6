"""Jobs whose sensitivities or contributions are known exactly."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, stats

from tests.exact import compound, exponential, job, law, poisson_mixture, queue, surplus

NORM = stats.norm


class Case(NamedTuple):
    """A job, and a function that gives the exact value of each of its rows, by name."""

    job: dict
    exact: Callable[[], dict]


def assert_rows(rows, exact, relative_error):
    """Those rows in that order, each within four standard errors, which are themselves small."""
    assert [row.name for row in rows] == list(exact)
    for row, value in zip(rows, exact.values(), strict=True):
        # The exact derivatives are differences too, with about seven digits.
        assert abs(row.estimate - value) <= 4 * row.std_error + 1e-7 * abs(value), row
        assert row.std_error <= relative_error * abs(value), row


def slopes(answer, values):
    """The derivatives of a closed form, whose arguments are these values in their order."""

    def at(name, shift):
        return answer(*(value + shift * (key == name) for key, value in values.items()))

    def exact():
        steps = {name: 1e-5 * (abs(value) or 1) for name, value in values.items()}
        return {
            name: (at(name, step) - at(name, -step)) / (2 * step) for name, step in steps.items()
        }

    return exact


def sensitive(model, estimate, answer, values, method="auto", relative_error=0.01, **more):
    asked = estimate | {"sensitivities": list(values)}
    data = job(model, asked, method, relative_error=relative_error) | more
    return Case(data, slopes(answer, values))


def normal_shortfall(mean, sd, tail):
    return mean + sd * NORM.pdf(NORM.isf(tail)) / tail


def gamma_shortfall(shape, scale, tail):
    quantile = stats.gamma.isf(tail, shape)
    return scale * shape * stats.gamma.sf(quantile, shape + 1) / tail


def beam_fails(factor, strength_mean, strength_sd, load_mean, load_sd):
    sigma = math.sqrt(math.log1p((strength_sd / strength_mean) ** 2))
    scale = load_sd * math.sqrt(6) / math.pi
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    strengths = strength_mean * np.exp(sigma * z - sigma**2 / 2)
    tails = stats.gumbel_r.sf(strengths / factor, load_mean - np.euler_gamma * scale, scale)
    return float(weights @ tails) / math.sqrt(2 * math.pi)


def tree_fails(*chances):
    total = 0.0
    for flags in product((0, 1), repeat=len(chances)):
        a, b, c, d, e, f = flags
        if (a and b) or (c + d + e >= 2) or f:
            total += math.prod(p if flag else 1 - p for p, flag in zip(chances, flags, strict=True))
    return total


def call_price(start, drift, volatility, strike):
    above = (math.log(start / strike) + drift + volatility**2 / 2) / volatility
    return start * math.exp(drift) * NORM.cdf(above) - strike * NORM.cdf(above - volatility)


def ruin_for_ever(capital, premium_rate, rate, claim_rate):
    load = rate / (premium_rate * claim_rate)
    return load * math.exp(-claim_rate * (1 - load) * capital)


def waits_longer(arrival_rate, service_rate, time, servers=3):
    offered = arrival_rate / service_rate
    queued = offered**servers / math.factorial(servers) / (1 - offered / servers)
    share = queued / (queued + sum(offered**n / math.factorial(n) for n in range(servers)))
    return share * math.exp(-(servers * service_rate - arrival_rate) * time)


def two_lomax_exceed(shape, scale, other_shape, level):
    def given(x):
        return stats.lomax.pdf(x, shape, scale=scale) * stats.lomax.sf(level - x, other_shape)

    points = [1, 10, level - 10, level - 1]
    within = integrate.quad(given, 0, level, points=points, epsabs=0, epsrel=1e-11, limit=200)[0]
    return within + stats.lomax.sf(level, shape, scale=scale)


BEAM = {
    "factor": 1.1,
    "strength": law("lognormal", mean=320, sd=25),
    "load": law("gumbel", mean=110, sd=14),
}
OF_THE_BEAM = {
    "factor": 1.1,
    "strength.mean": 320,
    "strength.sd": 25,
    "load.mean": 110,
    "load.sd": 14,
}
BEAM_FAILS = {"probability": "factor * load > strength"}
PAIR = {"X": law("normal", mean=3, sd=2), "Y": law("normal", mean=-1, sd=1), "a": 1.5}
OF_THE_PAIR = {"X.mean": 3, "X.sd": 2, "Y.sd": 1, "a": 1.5}
TEN = {f"X{n}": law("lognormal", log_mean=0.1 * n, log_sd=0.2 + 0.02 * n) for n in range(10)}
OF_THE_TEN = {f"{name}.{key}": TEN[name][key] for name in TEN for key in ("log_mean", "log_sd")}
PRODUCT_OF_TEN = {"probability": f"{' * '.join(TEN)} > 10000"}
CHANCES = {"a": 2e-3, "b": 5e-4, "c": 3e-4, "d": 1e-3, "e": 2e-5, "f": 1e-13}
WALK = law(
    "markov_chain",
    start={"n": 1},
    moves=[{"rate": "up", "to": {"n": "n + 1"}}, {"rate": 2, "to": {"n": "n - 1"}}],
    until="n == 0 or n == 20",
)


def product_exceeds(*values):
    return NORM.sf(math.log(10000), sum(values[::2]), math.hypot(*values[1::2]))


def pair_exceeds(level):
    return lambda mean, sd, other, a: NORM.sf(level, a * mean - 1, math.hypot(a * sd, other))


SENSITIVITIES = {
    "a beam's failure": sensitive(BEAM, BEAM_FAILS, beam_fails, OF_THE_BEAM),
    "the same by `splitting`": sensitive(
        BEAM, BEAM_FAILS, beam_fails, OF_THE_BEAM, "splitting", 0.03
    ),
    "ten lognormals": sensitive(TEN, PRODUCT_OF_TEN, product_exceeds, OF_THE_TEN),
    "a common event": sensitive(
        PAIR, {"probability": "a * X + Y > 8"}, pair_exceeds(8), OF_THE_PAIR, "crude"
    ),
    "a fault tree": sensitive(
        {name: law("bernoulli", p=p) for name, p in CHANCES.items()},
        {"probability": "(a and b) or (c + d + e >= 2) or f"},
        tree_fails,
        {f"{name}.p": p for name, p in CHANCES.items()},
    ),
    "a quantile": sensitive(
        PAIR,
        {"quantile": "a * X + Y", "tail": 1e-5},
        lambda mean, sd, other, a: NORM.isf(1e-5, a * mean - 1, math.hypot(a * sd, other)),
        OF_THE_PAIR,
        relative_error=0.002,
    ),
    "a shortfall": sensitive(
        {"G": law("gamma", shape=2.5, scale=4), "share": 0.8},
        {"expected_shortfall": "share * G", "level": 0.999},
        lambda shape, scale, share: gamma_shortfall(shape, share * scale, 0.001),
        {"G.shape": 2.5, "G.scale": 4, "share": 0.8},
        relative_error=0.003,
    ),
    "a lower shortfall": sensitive(
        PAIR,
        {"expected_shortfall": "a * X + Y", "level": 0.01, "side": "lower"},
        lambda mean, sd, other, a: -normal_shortfall(1 - a * mean, math.hypot(a * sd, other), 0.01),
        OF_THE_PAIR,
    ),
    "a mean given an event": sensitive(
        {"X": law("normal", mean=3, sd=2), "limit": 12},
        {"mean": "X", "given": "X > limit"},
        lambda mean, sd, limit: normal_shortfall(mean, sd, NORM.sf(limit, mean, sd)),
        {"X.mean": 3, "X.sd": 2, "limit": 12},
        relative_error=0.0005,
    ),
    "a moving support": sensitive(
        {"U": law("uniform", low=1, high=3), "E": exponential(2)},
        {"probability": "U + E > 9"},
        lambda low, high, rate: (
            (math.exp(rate * (high - 9)) - math.exp(rate * (low - 9))) / (rate * (high - low))
        ),
        {"U.low": 1, "U.high": 3, "E.rate": 2},
    ),
    "a copula": sensitive(
        {"X": law("normal", mean=3, sd=2), "Y": law("normal", sd=1)},
        {"probability": "X + Y > 15"},
        lambda mean, sd, r: NORM.sf(15, mean, math.sqrt(sd * sd + 1 + 2 * r * sd)),
        {"X.mean": 3, "X.sd": 2, "copulas[0].correlation": 0.6},
        copulas=[{"type": "gaussian", "variables": ["X", "Y"], "correlation": 0.6}],
    ),
    "correlated normals": sensitive(
        {"X": law("multivariate_normal", mean=[3, 0], covariance=[[4, 1], [1, 1]])},
        {"probability": "sum(X) > 15"},
        lambda mean, variance, covariance: NORM.sf(
            15, mean, math.sqrt(variance + 1 + 2 * covariance)
        ),
        {"X.mean[0]": 3, "X.covariance[0][0]": 4, "X.covariance[0][1]": 1},
    ),
    "an option's Greeks": sensitive(
        {
            "S": law(
                "geometric_brownian", start=100, drift=0.03, volatility=0.2, horizon=1, steps=4
            ),
            "strike": 120,
        },
        {"mean": "max(final(S) - strike, 0)"},
        call_price,
        {"S.start": 100, "S.drift": 0.03, "S.volatility": 0.2, "strike": 120},
    ),
    "a heavy-tailed sum": sensitive(
        {
            "A": law("lomax", shape=2.5, scale=2),
            "B": law("lomax", shape=2.2, scale=1),
            "level": 900,
        },
        {"probability": "A + B > level"},
        two_lomax_exceed,
        {"A.shape": 2.5, "A.scale": 2, "B.shape": 2.2, "level": 900},
    ),
    "a compound sum": sensitive(
        compound(4, exponential(1)) | {"level": 32},
        {"probability": "final(L) > level"},
        lambda rate, claim_rate, level: poisson_mixture(
            rate, lambda n: stats.gamma.sf(level * claim_rate, n)
        ),
        {"L.rate": 4, "L.jumps.rate": 1, "level": 32},
    ),
    "ruin for ever": sensitive(
        {"R": surplus(30, 1.5, 1, exponential(1))},
        {"probability": "min(R) < 0"},
        ruin_for_ever,
        {"R.capital": 30, "R.premium_rate": 1.5, "R.rate": 1, "R.claims.rate": 1},
    ),
    "a queue's wait": sensitive(
        queue(exponential(2), exponential(1), servers=3) | {"time": 8},
        {"probability": "steady_wait(Q) > time"},
        waits_longer,
        {"Q.interarrival.rate": 2, "Q.service.rate": 1, "time": 8},
        relative_error=0.03,
    ),
    "a chain's rates": sensitive(
        {"up": 1.2, "C": WALK},
        {"probability": "final(C.n) == 20"},
        lambda up, down: (down / up - 1) / ((down / up) ** 20 - 1),
        {"up": 1.2, "C.moves[1].rate": 2},
    ),
}


def allocated(model, estimate, exact, method="auto", relative_error=0.005):
    return Case(job(model, estimate, method, relative_error=relative_error), exact)


MEANS, COVARIANCE = np.array([2, 1, 5]), np.array([[9, 2, -2], [2, 4, 1], [-2, 1, 16]])
LINES = {"X": law("multivariate_normal", mean=MEANS.tolist(), covariance=COVARIANCE.tolist())}
SHAPES = {"motor": 3, "fire": 0.5, "marine": 1.5}
GAMMAS = {name: law("gamma", shape=shape, scale=2) for name, shape in SHAPES.items()}
OF_THE_GAMMAS = {
    "expected_shortfall": " + ".join(SHAPES),
    "contributions": {each: each for each in SHAPES},
}
EXPOSURES = [1, 2, 2, 3, 5, 8, 13, 4, 6, 1, 9, 7]
DEFAULTS = [0.05, 0.01, 0.03, 0.02, 0.004, 0.01, 0.002, 0.03, 0.02, 0.1, 0.005, 0.008]
BOOK = {"D": law("bernoulli", p=DEFAULTS), "exposure": EXPOSURES, "losses": "exposure * D"}
OF_THE_BOOK = {"expected_shortfall": "sum(losses)", "contributions": "losses"}


def normal_parts(tail, sign=1):
    excess = normal_shortfall(0, 1, tail) / math.sqrt(COVARIANCE.sum())
    parts = MEANS + sign * excess * COVARIANCE.sum(axis=1)
    return lambda: {f"X[{n}]": part for n, part in enumerate(parts)}


def gamma_parts(tail):
    total = sum(SHAPES.values())
    return lambda: {
        name: shape / total * gamma_shortfall(total, 2, tail) for name, shape in SHAPES.items()
    }


def book_parts(tail):
    """By listing every way in which the loans can default."""

    def exact():
        flags = np.array(list(product((0, 1), repeat=len(DEFAULTS))))
        chances = np.where(flags, DEFAULTS, 1 - np.array(DEFAULTS)).prod(axis=1)
        losses = flags * EXPOSURES
        totals = losses.sum(axis=1)
        quantile = min(each for each in np.unique(totals) if chances[totals > each].sum() <= tail)
        share = (tail - chances[totals > quantile].sum()) / chances[totals == quantile].sum()
        parts = (chances * ((totals > quantile) + share * (totals == quantile))) @ losses / tail
        return {f"losses[{n}]": part for n, part in enumerate(parts)}

    return exact


def parts_given_a_loss():
    """Two standard normals, given that the first is positive."""

    def beyond(quantile, of):
        return 2 * integrate.quad(lambda x: NORM.pdf(x) * of(x, quantile - x), 0, 12)[0]

    quantile = optimize.brentq(lambda q: beyond(q, lambda x, y: NORM.sf(y)) - 1e-3, 0, 9)
    first = beyond(quantile, lambda x, y: x * NORM.sf(y))
    return {"X[0]": first / 1e-3, "X[1]": beyond(quantile, lambda x, y: NORM.pdf(y)) / 1e-3}


OF_THE_LINES = {"expected_shortfall": "sum(X)", "contributions": "X"}

CONTRIBUTIONS = {
    "three normal lines": allocated(LINES, OF_THE_LINES | {"tail": 1e-6}, normal_parts(1e-6)),
    "their lower side": allocated(
        LINES, OF_THE_LINES | {"level": 1e-3, "side": "lower"}, normal_parts(1e-3, -1)
    ),
    "the same by `rqmc`": allocated(
        LINES, OF_THE_LINES | {"tail": 0.02}, normal_parts(0.02), "rqmc", 0.002
    ),
    "three gamma lines": allocated(GAMMAS, OF_THE_GAMMAS | {"tail": 1e-5}, gamma_parts(1e-5)),
    "the same by `splitting`": allocated(
        GAMMAS, OF_THE_GAMMAS | {"tail": 1e-4}, gamma_parts(1e-4), "splitting"
    ),
    "twelve loans, with atoms": allocated(BOOK, OF_THE_BOOK | {"tail": 1e-4}, book_parts(1e-4)),
    "the same by `crude`": allocated(BOOK, OF_THE_BOOK | {"tail": 0.01}, book_parts(0.01), "crude"),
    "given an event": allocated(
        {"X": law("normal", size=2)},
        OF_THE_LINES | {"tail": 1e-3, "given": "X[0] > 0"},
        parts_given_a_loss,
    ),
}
