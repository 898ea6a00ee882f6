"""The rare tails of a law whose parameters vary, as tails of the normals that it is made from.

Such a law has no one shape, so it is read at typical parameters, and each item of a vector gets its
own edge. A forcing looks that up in each sample. Where it cannot, passing the edge is a guard.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node, topological_order
from rarecast_spec.parsing.varying import with_values
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.proposals.forced.lookahead import follows_from_draws
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.distributions.rare_tails import UNCOMMON, Tail, heavy_sides, rare_tails
from rarecast_workers.formulas.analysis.guards import event_of
from rarecast_workers.model import Problem
from rarecast_workers.model.cuts import JUST_BELOW, cut_of, made_from_normals
from rarecast_workers.numerics.compiled import Floats


@dataclass
class VaryingLaw:
    """What one entry's normals become."""

    tails: list[Tail] = field(default_factory=list)
    heavy_sides: list[float] = field(default_factory=list)
    guards: list[Node] = field(default_factory=list)
    departures: float = math.inf
    """For flags and counts that are forced at their exact edges, how many of its rows typically
    leave the value that they mostly have."""
    is_fixed: bool = False
    """Whether its parameters are constants, so that what is typical is so in every sample."""


def varying_laws(problem: Problem) -> dict[Node, VaryingLaw]:
    """Those of the problem's model, by the entry that draws their normals."""
    variables = made_from_normals(problem).items()
    return problem.once(varying_laws, lambda: {e: _read(e, made, problem) for e, made in variables})


def mostly_at_rest(problem: Problem) -> Iterator[slice]:
    """The rows of each of which it is uncommon for any item to depart."""
    for entry, law in varying_laws(problem).items():
        if law.departures < UNCOMMON:
            yield problem.main.normals[entry]


def _read(entry: Node, variable: Node, problem: Problem) -> VaryingLaw:
    graph, program, read = problem.graph, problem.main, VaryingLaw()
    read.is_fixed = not any(node.is_entry for node in topological_order(variable.args[1:]))
    bounds = {(1.0, 0.0): "`{} == 1`", (-1.0, 0.0): "`{} == 0`"}
    starts_at_0 = variable.is_event
    if variable.op == "quantile":
        laws = list(_typical_laws(variable, problem))
        starts_at_0 = all(law.support[0] == 0 for law in laws)
        read.heavy_sides = sorted({side for law in laws for side in heavy_sides(law)})
        bounds = {
            (tail.side, _bound_of(tail, law)): tail.words
            for law in laws
            for tail in rare_tails(law)
        }
    rows = program.normals[entry]
    for (side, bound), words in bounds.items():
        cut = cut_of(problem, entry, bound)
        tails = list(_tails_from(problem.typical(cut), side, words))
        if (
            variable.args[0] is entry
            and rows.stop > rows.start
            and follows_from_draws(cut, program)
        ):
            read.tails += [tail._replace(bound=bound) for tail in tails]
            if tails and starts_at_0 and bound == 0 and (side > 0 or variable.is_event):
                departures = math.exp(tails[0].log_probability) * (rows.stop - rows.start)
                read.departures = min(read.departures, departures)
            continue
        # A tail that is forced at a fixed edge would hide what lies just before it.
        if read.is_fixed or (variable.op == "quantile" and variable.law.type == "mixture"):
            read.tails += tails
        if not read.is_fixed:
            past = graph.apply("greater" if side > 0 else "less", variable.args[0], cut)
            read.guards.append(event_of(graph, (past,)))
    return read


def _bound_of(tail: Tail, law: Law) -> float:
    """The greatest value below a tail's edge."""
    edge = -tail.side * special.ndtri_exp(tail.log_probability)
    return float(values_at(law, np.array([edge - JUST_BELOW]))[0])


def _typical_laws(quantile: Node, problem: Problem) -> Iterator[Law]:
    """The law at its parameters' medians: of a vector, for the items with extreme ones."""
    parameters = np.array(np.broadcast_arrays(*map(problem.typical, quantile.args[1:])))
    ends = np.stack([parameters.argmin(axis=1), parameters.argmax(axis=1)], axis=1)
    for item in list(dict.fromkeys(ends.ravel().tolist()))[: tuning.MOST_ITEMS_READ]:
        values = dict(zip(quantile.law.varying, parameters[:, item].tolist(), strict=True))
        # Medians of several parameters need not go together, and then say nothing.
        with suppress(InvalidJob, ValueError):
            if not np.isnan(parameters[:, item]).any():
                yield law_for(with_values(quantile.law, values))


def _tails_from(edges: Floats, side: float, words: str) -> Iterator[Tail]:
    """The tail past each item's edge; and apart, that of the items which are seldom in theirs."""
    logs = np.where(np.isnan(edges), -math.inf, special.log_ndtr(-side * edges))
    logs[logs < -tuning.GREATEST_DEPTH] = -math.inf
    if not -math.inf < logs.max():
        return
    if np.ptp(logs) == 0:
        if logs[0] < math.log(UNCOMMON):
            yield Tail(side, float(logs[0]), words)
        return
    whole = Tail(side, _log_mean(logs, logs.size), words, by_item=tuple(logs.tolist()))
    yield whole
    rising = np.sort(logs)
    seldom = rising[np.logaddexp.accumulate(rising) < math.log(tuning.SELDOM)]
    if 0 < seldom.size < logs.size and seldom[-1] > -math.inf:
        # A hair is added, so that rounding does not leave out the likeliest of them.
        likeliest = float(seldom[-1]) + JUST_BELOW
        yield whole._replace(log_probability=_log_mean(seldom, logs.size), log_likeliest=likeliest)


def _log_mean(logs: Floats, items: int) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(items)
