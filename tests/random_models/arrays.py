"""Losses and events that are written with tables, lists of parameters, matrices and steps."""

import itertools
import math

import numpy as np
from scipy import linalg, sparse, stats

from tests.exact import law
from tests.random_models import laws, logic
from tests.random_models.draft import rounded
from tests.random_models.events import Event, complement, solve
from tests.random_models.routines import Loss
from tests.random_models.tails import SCORES, Tail, atoms, constant, continuous, either, largest
from tests.random_models.totals import Compound, Copies


def event_loss_table(draft, routine, chance, size):
    """Rows whose rates fall as their sizes rise, so that the rarest may matter most."""
    rows, slope = draft.one_of(5, 30, 200), draft.uniform(0.5, 1.5)
    scales = np.sort([draft.between(0.03, 30) for _ in range(rows)])
    sizes = [rounded(size * scale) for scale in scales]
    rates = [rounded(rate) for rate in chance * scales**-slope / np.sum(scales**-slope)]
    table = draft.add("events", law("table", columns={"rate": rates, "size": sizes}))
    if draft.sometimes():
        formula = f"{table}.size @ {draft.add('N', law('poisson', mean=f'{table}.rate'))}"
    else:
        count = draft.add("N", law("poisson", mean=f"sum({table}.rate)"))
        rows_hit = draft.add("E", law("categorical", weights=f"{table}.rate", size=count))
        formula = f"sum({table}.size[{rows_hit}])"
    jump = atoms(sizes, np.array(rates) / sum(rates))
    return routine.plus(Loss(formula, [Compound(sum(rates), jump)]))


def book_of_loans(draft, routine, chance, size):
    n = draft.one_of(3, 8, 20)
    exposures = [rounded(size * draft.between(0.1, 10)) for _ in range(n)]
    chances = [rounded(chance / n * draft.between(0.03, 3)) for _ in range(n)]
    book = draft.add("book", law("table", columns={"pd": chances, "exposure": exposures}))
    lost = draft.add("D", law("bernoulli", p=f"{book}.pd"))
    formula = draft.one_of(f"{book}.exposure @ {lost}", f"sum({lost} * {book}.exposure)")
    terms = [either(p, constant(x), constant(0)) for p, x in zip(chances, exposures, strict=True)]
    return routine.plus(Loss(formula, terms))


def unlike_items(draft, size):
    """The largest, or the sum, of a vector whose parameters are lists."""
    n = draft.one_of(3, 6, 12)
    scales = [rounded(size * draft.between(0.6, 1.2)) for _ in range(n)]
    shapes = [draft.one_of(2.5, 3, 3.5) for _ in range(n)]
    name, family = draft.one_of(
        ("weibull", stats.weibull_min), ("gamma", stats.gamma), ("lomax", stats.lomax)
    )
    if draft.sometimes():
        shapes = [shapes[0]] * n
    shape = shapes if len(set(shapes)) > 1 else shapes[0]
    x = draft.add("items", law(name, shape=shape, scale=scales))
    tails = [continuous(family(a, scale=b)) for a, b in zip(shapes, scales, strict=True)]
    return draft.one_of(Loss(f"max({x})", [largest(tails)]), Loss(f"sum({x})", tails))


def linear_map(draft, size):
    """Normals through a matrix with orthogonal rows, a list of weights or a running sum."""
    n = draft.one_of(4, 8, 32)
    x = draft.add("X", law("normal", sd=size, size=n))
    weights = [draft.one_of(-1, 0.5, 1, 2) for _ in range(n)]
    matrix = draft.add("A", linalg.hadamard(n).tolist())
    row = continuous(stats.norm(0, size * math.sqrt(n)))
    weighted = continuous(stats.norm(0, size * math.hypot(*weights)))
    return draft.one_of(
        Loss(f"max({matrix} @ {x})", [row.largest_of(n)]),
        Loss(f"({weights} @ {x})", [weighted]),
        Loss(f"final(cumsum({x}))", [row]),
        Loss(f"norm({x})", [continuous(stats.chi(n, scale=size))]),
    )


def order_statistic(draft, size):
    n, item = draft.one_of(4, 10, 40), laws.unbounded(draft, size)
    k = draft.randint(1, 4)
    x = draft.add("items", item.entry | {"size": n})
    tail = Tail(lambda at: stats.binom.sf(k - 1, n, item.tail.sf(at)), item.tail.marks)
    return Loss(f"sort({x})[{n - k}]", [tail])


def any_array(draft, size):
    return draft.one_of(unlike_items, unlike_items, linear_map, order_statistic)(draft, size)


def chance_of_states(states, chances):
    """Of rows that say which parts have failed."""
    return float(np.exp(states @ np.log(chances / (1 - chances))).sum() * np.prod(1 - chances))


def chances_of_parts(draft, failing, chance):
    powers = np.array([draft.uniform(1, 1.5) for _ in range(failing.shape[1])])
    base = solve(lambda base: chance_of_states(failing, base**powers), chance, 1e-14, 0.3)
    return np.array([rounded(p) for p in base**powers])


def network(draft, chance):
    """A ring with some chords, in which two nodes, or all, must stay joined."""
    nodes = draft.randint(4, 7)
    ring = [(a, (a + 1) % nodes) for a in range(nodes)]
    chords = [(a, b) for a, b in itertools.combinations(range(nodes), 2) if 1 < b - a < nodes - 1]
    edges = np.array(ring + draft.sample(chords, min(len(chords), draft.randint(1, 4))))
    states = (np.arange(2 ** len(edges))[:, None] >> np.arange(len(edges))) % 2 == 1
    # All the states as one graph, with nodes of its own for each.
    state, link = np.nonzero(~states)
    ends = (edges[link] + nodes * state[:, None]).T
    graph = sparse.coo_array((np.ones(link.size), ends), shape=(nodes * len(states),) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1].reshape(-1, nodes)
    far = draft.one_of(None, nodes // 2)
    failing = states[labels[:, 0] != labels[:, far] if far else np.ptp(labels, axis=1) > 0]
    chances = chances_of_parts(draft, failing, chance)
    if alike := draft.sometimes(0.4):
        chances[:] = chances.max()
    p = float(chances[0]) if alike else chances.tolist()
    down = draft.add("down", law("bernoulli", p=p, size=len(edges)))
    up = draft.one_of(f"1 - {down}", f"not {down}")
    arguments = f"{draft.add('edges', edges.tolist())}, {up}{f', 0, {far}' if far else ''}"
    return Event(f"(not connected({arguments}))", chance_of_states(failing, chances))


def tree_of_a_list(draft, chance):
    """A fault tree whose basic events are one vector."""
    parts = draft.randint(4, 12)
    gates = logic.random_gates(draft, parts)
    failing = logic.failing_states(gates, parts)
    chances = chances_of_parts(draft, failing, chance)
    down = draft.add("down", law("bernoulli", p=chances.tolist()))
    names = [f"{down}[{part}]" for part in range(parts)]
    for gate in gates:
        inputs = ", ".join(
            f"not {names[i]}" if i in gate.negated else names[i] for i in gate.inputs
        )
        vote = {1: f"any([{inputs}])", len(gate.inputs): f"all([{inputs}])"}
        names.append(draft.add("gate", vote.get(gate.k, f"sum([{inputs}]) >= {gate.k}")))
    return Event(names[-1], chance_of_states(failing, chances))


def any_system(draft, chance):
    return draft.one_of(network, tree_of_a_list)(draft, chance)


def recurrence(draft, steps, draws, formula):
    entry = law("recurrence", start={"x": 0}, draws=draws, next={"x": formula}, steps=steps)
    return f"final({draft.add('R', entry)}.x)"


def autoregression(draft, size):
    steps, keep = draft.one_of(5, 20, 50), draft.one_of(0.5, 0.9)
    sd = size * math.sqrt((1 - keep ** (2 * steps)) / (1 - keep**2))
    draws, formula = draft.one_of(
        ({"e": law("normal", sd=size)}, f"{keep} * x + e"),
        ({"e": law("normal", mean=f"{keep} * x", sd=size)}, "e"),
    )
    return Loss(recurrence(draft, steps, draws, formula), [continuous(stats.norm(0, sd))])


def running_record(draft, size):
    steps, claim = draft.one_of(5, 20), laws.claim(draft, size)
    formula = recurrence(draft, steps, {"claim": claim.entry}, "max(x, claim)")
    return Loss(formula, [claim.tail.largest_of(steps)])


def continuous_maximum(draft, size):
    """Of a Brownian motion, by the reflection principle."""
    drift = draft.one_of(0, -1, 0.5)
    moves = {
        "drift": drift * size,
        "volatility": size,
        "horizon": 1,
        "steps": draft.one_of(1, 4, 16),
    }
    path = draft.add("W", law("brownian", **moves, extremes="continuous"))

    def sf(x):
        x = np.maximum(x / size, 0)
        return stats.norm.sf(x - drift) + np.exp(2 * drift * x + stats.norm.logsf(x + drift))

    return Loss(f"max({path})", [Tail(sf, size * np.maximum(SCORES, 0))])


def any_path(draft, size):
    return draft.one_of(autoregression, running_record, continuous_maximum)(draft, size)


def steps_with_shocks(draft, stakes):
    """A total over some steps, each of which may bring a rare shock."""
    steps = draft.one_of(3, 10, 30)
    claim = laws.claim(draft, draft.size / steps)
    chance, size = stakes([Copies(claim.tail, steps)])
    p, cost = rounded(chance / steps), rounded(size)
    shock = draft.one_of(
        law("bernoulli", p=p), law("discrete", values=[0, 1], probabilities=[complement(p), p])
    )
    draws = {"claim": claim.entry, "shock": shock}
    formula = recurrence(draft, steps, draws, f"x + claim + {cost} * shock")
    shocks = Copies(either(p, constant(cost), constant(0)), steps)
    return Loss(formula, [Copies(claim.tail, steps), shocks])
