"""The rare tails of a law whose parameters vary, as tails of the normals that it is made from.

Such a law has no one shape, so it is read at typical parameters, and each item of a vector gets its
own depth. Where the parameters are random, so is the tail's edge, and passing it is also a guard.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rarecast_spec.catalogue.conditional import score_at
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node, topological_order
from rarecast_spec.parsing.varying import with_values
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.distributions.rare_tails import UNCOMMON, Tail, heavy_sides, rare_tails
from rarecast_workers.formulas.analysis.guards import event_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats

# A law's value is read this far below an edge, in normal scores: clear of the edge's own rounding.
_JUST_BELOW = 1e-9


@dataclass
class VaryingLaw:
    """What one entry's normals become."""

    tails: list[Tail] = field(default_factory=list)
    heavy_sides: list[float] = field(default_factory=list)
    guards: list[Node] = field(default_factory=list)


def varying_laws(problem: Problem) -> dict[Node, VaryingLaw]:
    """Those of the problem's model, by the entry that draws their normals."""
    return problem.once(varying_laws, lambda: dict(_read(problem)))


def _read(problem: Problem) -> Iterator[tuple[Node, VaryingLaw]]:
    program = problem.main
    for flag in program.naming.flags:
        normals, cut = flag.args
        edges = problem.typical(cut)
        tails = [*_tails_from(edges, 1.0, "`{} == 1`"), *_tails_from(edges, -1.0, "`{} == 0`")]
        yield normals, VaryingLaw(tails)
    for node in program.nodes:
        if node.op == "quantile":
            normals = node.args[0]
            entry = normals.args[0] if normals.op == "path_jumps" else normals
            yield entry, _of_a_quantile(node, problem)


def _of_a_quantile(quantile: Node, problem: Problem) -> VaryingLaw:
    graph, read = problem.graph, VaryingLaw()
    is_random = any(node.is_entry for node in topological_order(quantile.args[1:]))
    bounds: dict[tuple[float, float], str] = {}
    for law in _typical_laws(quantile, problem):
        read.heavy_sides = sorted({*read.heavy_sides, *heavy_sides(law)})
        for tail in rare_tails(law):
            edge = -tail.side * special.ndtri_exp(tail.log_probability)
            bound = float(values_at(law, np.array([edge - _JUST_BELOW]))[0])
            bounds.setdefault((tail.side, bound), tail.words)
    for (side, bound), words in bounds.items():
        cut = score_at(graph, quantile, graph.constant(bound))
        read.tails += _tails_from(problem.typical(cut), side, words)
        if is_random:
            past = graph.apply("greater" if side > 0 else "less", quantile.args[0], cut)
            read.guards.append(event_of(graph, (past,)))
    return read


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
    yield Tail.of_unlike_items(side, logs, words)
    rarest_first = np.argsort(logs, kind="stable")
    are_common = np.logaddexp.accumulate(logs[rarest_first]) >= math.log(tuning.SELDOM)
    seldom = logs.copy()
    seldom[rarest_first[are_common]] = -math.inf
    if are_common.any() and seldom.max() > -math.inf:
        yield Tail.of_unlike_items(side, seldom, words)
