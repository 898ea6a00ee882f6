"""Losses and events whose laws have drawn parameters, or a random number of terms."""

import math

import numpy as np
from scipy import interpolate, stats

from tests.exact import law
from tests.random_models import causes, events, laws
from tests.random_models.draft import rounded
from tests.random_models.events import Event, complement, solve
from tests.random_models.routines import Loss, poisson_jumps
from tests.random_models.tails import Tail, atoms, continuous, either, normal_rule, quantiles
from tests.random_models.totals import Compound, Counted

# Where a conditional law's tail is tabulated: out to 1e-38 at the most extreme parameter drawn.
SCORES = np.linspace(-6, 13, 400)


def mixed_over(parameter, law_at):
    """The `Tail` of a SciPy law whose parameter has another: a spline through quadratures."""
    scores, weights = normal_rule(0.05)
    values = quantiles(parameter, scores)
    # Along this line both are as far out, so the knots reach wherever the mixture does.
    along = [law_at(quantiles(parameter, side * SCORES[::side] / 1.4)[::side]) for side in (1, -1)]
    knots = np.maximum(*(each.isf(stats.norm.sf(SCORES / 1.4)) for each in along))
    knots = np.unique(np.append(knots, np.linspace(0, knots[0], 20)))
    table = law_at(values).sf(knots[:, None]) @ weights
    spline = interpolate.PchipInterpolator(np.log1p(knots / knots[25]), np.log(table))

    def sf(x):
        inside = np.log1p(np.clip(x, 0, knots[-1]) / knots[25])
        return np.where(x < 0, 1.0, np.minimum(np.exp(spline(inside)), 1) * (x < knots[-1]))

    return Tail(sf, knots)


def uncertain(draft, size):
    """A positive law with one parameter that is not known exactly: its entry and its `Tail`."""
    spread, size = draft.between(0.05, 0.4), rounded(size)
    factor = stats.lognorm(spread)
    name = draft.add("factor", law("lognormal", log_mean=0, log_sd=spread))
    entry, law_at = draft.one_of(
        (law("exponential", rate=f"{name} / {size}"), lambda f: stats.expon(scale=size / f)),
        (law("gamma", shape=f"3 * {name}", scale=size), lambda f: stats.gamma(3 * f, scale=size)),
        (
            law("weibull", shape=f"1 + {name}", scale=size),
            lambda f: stats.weibull_min(1 + f, scale=size),
        ),
        (
            law("lomax", shape=f"2.5 + {name}", scale=size),
            lambda f: stats.lomax(2.5 + f, scale=size),
        ),
        (
            law("lognormal", log_mean=f"log({size} * {name})", log_sd=0.5),
            lambda f: stats.lognorm(0.5, scale=size * f),
        ),
    )
    return entry, mixed_over(factor, law_at)


def uncertain_variable(draft, size):
    entry, tail = uncertain(draft, size)
    return Loss(draft.add("X", entry), [tail])


def rare_regime(draft, stakes):
    """In a rare state a parameter, and not the formula, makes the loss large."""
    usual = continuous(stats.expon(scale=draft.size))
    chance, size = stakes([usual])
    event, size = events.stated(draft, chance), rounded(size)
    mean = f"where({event.formula}, {size}, {draft.size})"
    entry = draft.one_of(law("exponential", mean=mean), law("weibull", shape=1, scale=mean))
    rare = continuous(stats.expon(scale=size))
    return Loss(draft.add("X", entry), [either(event.chance, rare, usual)])


def uncertain_rate(draft, chance, spread):
    """A lognormal number of about this mean: its name, values and their weights."""
    log_mean = round(math.log(chance) - spread**2 / 2, 2)
    scores, weights = normal_rule(0.02)
    name = draft.add("rate", law("lognormal", log_mean=log_mean, log_sd=spread))
    return name, np.exp(log_mean + spread * scores), weights


def flags_with_one_chance(draft, chance):
    """k or more of n parts fail, and their common chance is itself drawn."""
    n, spread = draft.one_of(1, 2, 5, 20, 100), draft.between(0.3, 1.2)
    k = draft.randint(1, min(n, 4))
    scores, weights = normal_rule(0.02)

    def at_least_k(p):
        return weights @ stats.binom.sf(k - 1, n, np.minimum(p, 1))

    mean = solve(
        lambda p: at_least_k(p * np.exp(spread * scores - spread**2 / 2)), chance, 1e-15, 0.5
    )
    name, values, _ = uncertain_rate(draft, mean, spread)
    p = f"min({name}, 1)"
    if draft.sometimes(0.25):
        return Event(f"({draft.add('down', law('binomial', n=n, p=p))} >= {k})", at_least_k(values))
    down = draft.add("down", law("bernoulli", p=p, size=n))
    spellings = [f"(sum({down}) >= {k})", f"(sort({down})[-{k}] > 0)"]
    spellings += [f"any({down})"] * (k == 1) + [f"all({down})"] * (k == n)
    return Event(draft.choice(spellings), float(at_least_k(values)))


def uncertain_count(draft, routine, chance, size):
    """Failures at a rare rate that is not known exactly, each at a fixed cost."""
    name, means, weights = uncertain_rate(draft, chance, draft.between(0.2, 0.8))
    counts, cost = np.arange(80), rounded(size)
    masses = stats.poisson.pmf(counts[:, None], means) @ weights
    failures = draft.add("failures", law("poisson", mean=name))
    return routine.plus(Loss(f"{cost} * {failures}", [atoms(cost * counts, masses)]))


def any_count(draft, mean):
    """Adds a count of about this mean, and gives its name and its SciPy law."""
    mean, n = rounded(mean), draft.one_of(1, 2, 5)
    p, trials = n / (n + mean), draft.one_of(20, 100)
    entry, scipy = draft.one_of(
        (law("poisson", mean=mean), stats.poisson(mean)),
        (law("negative_binomial", n=n, p=f"{n} / ({n} + {mean})"), stats.nbinom(n, p)),
        (law("binomial", n=trials, p=f"{mean} / {trials}"), stats.binom(trials, mean / trials)),
        (None, stats.nbinom(n, p)),
    )
    if not entry:
        entry = law("poisson", mean=draft.add("frequency", law("gamma", shape=n, scale=mean / n)))
    return draft.add("N", entry), scipy


def claims_of(draft, count, entry, tail):
    name, scipy = count
    return Loss(f"sum({draft.add('claims', entry | {'size': name})})", [Counted(scipy, tail)])


def counted_claims(draft, size):
    mean = draft.one_of(0.5, 2, 5)
    claim = laws.claim(draft, size / mean)
    return claims_of(draft, any_count(draft, mean), claim.entry, claim.tail)


def largest_claim(draft, size):
    (name, count), claim = any_count(draft, draft.one_of(0.5, 3, 10)), laws.claim(draft, size)
    lengths = np.arange(1, 600)

    def sf(x):
        with np.errstate(divide="ignore"):
            logs = np.log1p(-claim.tail.sf(x))[..., None] * lengths
        return np.where(x < 0, 1.0, -np.expm1(logs) @ count.pmf(lengths))

    claims = draft.add("claims", claim.entry | {"size": name})
    return Loss(f"max(max({claims}), 0)", [Tail(sf, np.append(claim.tail.marks, 0))])


def counted_catastrophes(draft, routine, chance, size):
    claim = laws.claim(draft, size)
    return routine.plus(claims_of(draft, any_count(draft, chance), claim.entry, claim.tail))


def counted_with_a_rare_kind(draft, stakes):
    """A rare kind of claim, or a layer that a claim seldom reaches, among a random number."""
    mean = draft.one_of(2, 5)
    usual, count = laws.claim(draft, draft.size), any_count(draft, mean)
    chance, size = stakes([Compound(mean, usual.tail)])
    p = rounded(chance / mean)
    if draft.sometimes(0.3):
        template, payout, price = causes.layer_on(draft, usual, p, size)
        formula = template.replace("CLAIM", draft.add("claims", usual.entry | {"size": count[0]}))
        return Loss(f"{price} * sum({formula})", [Counted(count[1], payout)])
    entry, rare = laws.severity(draft, size)
    mixture = law("mixture", components=[usual.entry, entry], weights=[complement(p), p])
    return claims_of(draft, count, mixture, either(p, rare, usual.tail))


def uncertain_catastrophe(draft, routine, chance, size):
    """Jumps so rare that two never matter, so that the drawn parameter's being shared does not."""
    entry, tail = uncertain(draft, size)
    path, expected = poisson_jumps(draft, "catastrophes", min(chance, 1e-7), entry)
    first = f"sum(jumps({path})[:1])"
    return routine.plus(Loss(first, [either(-math.expm1(-expected), tail, atoms([0], [1.0]))]))
