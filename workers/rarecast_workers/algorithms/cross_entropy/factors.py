"""The few normals that move a factor model, as sectors move the defaults of a portfolio.

Given its factors, such a model adds up many independent items, and so hardly varies. A proposal
then need only move the factors (Glasserman and Li, 2005), and a fit in their few dimensions takes
far fewer draws. The items keep their own law, so it is unbiased. It is inefficient where the items
decide the answer, which the pilot sees in its first fit, and then it fits all the normals.

A fit's arrays have a row for each of the model's normals or, if they have fewer, for each factor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node
from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.proposals.gaussian_mixture import GaussianMixture
from rarecast_workers.distributions import Law
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.capabilities import HasMarginal
from rarecast_workers.streams import Stream


def factor_rows(problem: Problem) -> Ints:
    """The rows of the normals that are factors. There are none unless it is a factor model."""
    return problem.once(factor_rows, lambda: _factor_rows(problem))


def _factor_rows(problem: Problem) -> Ints:
    program = problem.main
    is_a_factor = np.ones(program.layout.normals, dtype=bool)
    items = {}
    for entry, node, _ in program.having(HasMarginal):
        rows = is_a_factor[program.normals[node]]
        if rows.size >= tuning.FEWEST_ITEMS and not node.args:
            rows[:] = False
            items[node] = entry.law_of_an_item()
    has_few = items and is_a_factor.sum() <= tuning.MOST_FACTORS
    is_factor_model = has_few and _are_only_added_up(items, program.nodes)
    return np.flatnonzero(is_a_factor & bool(is_factor_model))


def _are_only_added_up(items: Mapping[Node, Law], nodes: Sequence[Node]) -> bool:
    """Whether the items reach the answer only in sums of bounded terms that also read a factor.

    Any other use of them may hide a region that no move of the factors leads to.
    """
    of_items, of_factors = set(items), {node for node in nodes if node.is_entry} - set(items)
    unbounded = {node for node, law in items.items() if not np.isfinite(law.support).all()}
    for node in nodes:
        if of_factors.intersection(node.args):
            of_factors.add(node)
        vectors = of_items.intersection(node.args)
        if vectors and node.shape != SCALAR:
            of_items.add(node)
            if vectors & unbounded and not node.is_event:
                unbounded.add(node)
        elif vectors and not (node.op in ("sum", "mean") and vectors <= of_factors - unbounded):
            return False
    return True


def rows_fitted(normals: Floats, dimension: int, problem: Problem) -> Floats:
    """What a fit in that many dimensions reads of all the normals."""
    return normals if dimension == len(normals) else normals[factor_rows(problem)]


def fill_normals(normals: Floats, z: Floats, problem: Problem, stream: Stream) -> None:
    """Fills in a fit's draws, and fresh ones for the items if it has only the factors."""
    if len(z) == len(normals):
        normals[:] = z
    else:
        stream.normal(normals.reshape(-1))
        normals[factor_rows(problem)] = z


@dataclass(frozen=True)
class _FactorMixture(GaussianMixture):
    """A mixture for the `rows` that are factors. The other normals keep their own law."""

    rows: Ints

    def draw(self, stream: Stream, z: Floats) -> None:
        factors = np.empty((self.rows.size, z.shape[1]))
        super().draw(stream, factors)
        stream.normal(z.reshape(-1))
        z[self.rows] = factors

    def _log_density_ratios(self, z: Floats) -> Floats:
        return super()._log_density_ratios(z[self.rows])


def for_all_normals(mixture: GaussianMixture, problem: Problem) -> GaussianMixture:
    """A fitted mixture as a proposal for the whole model."""
    if mixture.components[0].mean.size == problem.main.layout.normals:
        return mixture
    return _FactorMixture(mixture.components, factor_rows(problem))
