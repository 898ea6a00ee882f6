"""Jobs with exact answers, and the one way in which an estimate is judged against them."""

import math

import numpy as np
from scipy import stats

NORMAL = {"X": {"type": "normal"}}


def law(type, **parameters):
    return {"type": type, **parameters}


def exponential(rate=1, **more):
    return law("exponential", rate=rate, **more)


def compound(rate, jumps):
    return {"L": law("compound_poisson", rate=rate, jumps=jumps, horizon=1)}


def queue(interarrival, service, **more):
    return {"Q": law("queue", interarrival=interarrival, service=service, **more)}


def gamblers_ruin(top, **more):
    """From 1, up with chance 1/3. It reaches the top before 0 with chance 1 / (2^top - 1)."""
    moves = [{"weight": 1, "to": {"n": "n + 1"}}, {"weight": 2, "to": {"n": "n - 1"}}]
    until = f"n == 0 or n == {top}"
    return {"C": law("markov_chain", start={"n": 1}, moves=moves, until=until) | more}


def coin_runs(steps):
    """The run of heads so far, `r`, in that many tosses of a fair coin."""
    moves = [{"weight": 1, "to": {"r": "r + 1"}}, {"weight": 1, "to": {"r": 0}}]
    return {"C": law("markov_chain", start={"r": 0}, moves=moves, steps=steps)}


MM1 = queue(exponential(1), exponential(2))


def surplus(capital, premium_rate, rate, claims, **more):
    entry = {"capital": capital, "premium_rate": premium_rate, "rate": rate, "claims": claims}
    return {"type": "surplus", **entry, **more}


RARE_RUIN = {"R": surplus(100, 30, 0.05, 30, horizon=1)}


def ruin_by_fixed_claims(rate, capital=100, premium_rate=30, claim=30, horizon=1):
    """P(min R <= 0): the law of the claim count, carried over the dates when one more ruins."""
    alive, now, ruined = [1.0], 0.0, 0.0
    fatal = math.floor(capital / claim) + 1
    while now < horizon:
        until = min((fatal * claim - capital) / premium_rate, horizon)
        new = stats.poisson(rate * (until - now))
        ruined += sum(p * new.sf(fatal - 1 - n) for n, p in enumerate(alive))
        alive = [sum(p * new.pmf(m - n) for n, p in enumerate(alive)) for m in range(fatal)]
        now, fatal = until, fatal + 1
    return ruined


def poisson_mixture(mean, tail):
    """The sum over n >= 1 of P(N = n) * tail(n), for a Poisson N. `tail` takes an array of n."""
    counts = np.arange(1, 400)
    return float(stats.poisson.pmf(counts, mean) @ tail(counts))


def compound_exponential_tail(expected_jumps, x):
    """P(L > x) for a Poisson number of unit exponentials."""
    return poisson_mixture(expected_jumps, lambda jumps: stats.gamma.sf(x, jumps))


def job(model, estimate, method="crude", seed=1, **stop):
    """A job that no clock can end, so that its digits repeat."""
    stop = {"stop": {"samples": 10**9, **stop}} if stop else {}
    return {"model": model, "estimate": estimate, "method": method, "seed": seed, **stop}


def assert_close(result, exact, relative_error, warnings=()):
    """Within four standard errors, which are themselves small, and with no other warnings."""
    assert abs(result.estimate - exact) <= 4 * result.std_error + 1e-12 * abs(exact)
    assert result.std_error <= 1.02 * relative_error * abs(result.estimate)
    assert codes(result) == set(warnings)


def assert_curve(result, exact, relative_error):
    assert result.estimate is None
    for point, value in zip(result.points, exact, strict=True):
        assert abs(point.estimate - value) <= 4 * point.std_error + 1e-12 * abs(value)
        assert point.std_error <= 1.02 * relative_error * abs(point.estimate)
    assert codes(result) == set()


def codes(result):
    return {warning.code for warning in result.warnings}


def digits(result):
    return result.model_dump(exclude={"seconds", "cpu_seconds"})
