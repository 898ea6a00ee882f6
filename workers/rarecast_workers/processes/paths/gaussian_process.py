"""Gaussian processes, whose mean and covariance are formulas that may read other entries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.entries import why_no_covariance
from rarecast_spec.catalogue.processes import grids
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Graph, Node, topological_order
from rarecast_workers.formulas import Routine
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics import linear_algebra
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.paths.constructions import bridge_order
from rarecast_workers.processes.paths.drawn import AtPlaces
from rarecast_workers.processes.paths.drawn_covariances import DrawnField
from rarecast_workers.processes.paths.gaussian import GaussianVector

# A root for each sample takes cubic time: about a millisecond at this size.
_MOST_VALUES_WITH_OWN_ROOT = 200


@dataclass(frozen=True)
class _MovedAndStretched(RandomEntry):
    """mean + sqrt(factor) times a path of mean 0."""

    mean: AtPlaces
    factor: AtPlaces
    centred: RandomEntry

    @property
    def numbers_per_sample(self) -> float:
        return sum(part.numbers_per_sample for part in (self.mean, self.factor, self.centred))

    def cost(self, readers: Readers) -> float:
        return sum(part.cost(readers) for part in (self.mean, self.factor, self.centred))

    def claim(self, layout: NoiseLayout) -> slice:
        return self.centred.claim(layout)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        mean, factor = (part.bind(binding, None, readers) for part in (self.mean, self.factor))
        path = self.centred.bind(binding, place, readers)
        binding.steps.append(lambda: np.add(mean, np.sqrt(factor) * path, out=path))
        return path


@entry_for.register
def _gaussian_process(spec: grids.GaussianProcess, inputs: Sequence[Node]) -> RandomEntry:
    s, t, mean, covariance, givens, graph = spec.formulas()
    places = spec.places
    size = places.shape[1]
    means = np.zeros(size) if _reads(mean, givens) else Routine([mean], [t])(places)[0].copy()
    if not np.isfinite(means).all():
        raise InvalidJob.at("mean", "is not a finite number at every point; guard it with where()")
    if not givens:
        return GaussianVector(means, _root(Routine([covariance], [s, t]), spec))
    factor, kernel = _split(graph, covariance, givens, [s, t])
    centred: RandomEntry
    if not _reads(kernel, givens):
        centred = GaussianVector(np.zeros(size), _root(Routine([kernel], [s, t]), spec))
    elif size <= _MOST_VALUES_WITH_OWN_ROOT:
        pairs = np.vstack([np.repeat(places, size, axis=1), np.tile(places, size)])
        centred = DrawnField(AtPlaces(kernel, [s, t, *givens], pairs), size)
    else:
        raise InvalidJob.at(
            "covariance",
            f"needs a root for each sample, which serves {_MOST_VALUES_WITH_OWN_ROOT} values at "
            "most; take fewer, or let it read other entries only by a factor, as in "
            "sd^2 * exp(-abs(s - t))",
        )
    nowhere = np.empty((0, 1))
    return _MovedAndStretched(
        AtPlaces(mean, [t, *givens], places), AtPlaces(factor, givens, nowhere), centred
    )


def _reads(formula: Node, variables: Sequence[Node]) -> bool:
    return not set(variables).isdisjoint(topological_order([formula]))


def _split(graph: Graph, product: Node, givens: list[Node], where: list[Node]) -> tuple[Node, Node]:
    """Two factors of a formula: what it has of givens alone, and the rest."""
    one = graph.constant(1)
    if not _reads(product, givens):
        return one, product
    if not _reads(product, where):
        return product, one
    if product.op not in ("multiply", "divide"):
        return one, product
    drawn, rest = zip(*(_split(graph, arg, givens, where) for arg in product.args), strict=True)
    return graph.apply(product.op, *drawn), graph.apply(product.op, *rest)


def _root(formula: Routine, spec: grids.GaussianProcess) -> Floats:
    covariance = _between_all(formula, spec.places)
    if why := why_no_covariance(covariance):
        raise InvalidJob.at("covariance", f"{why}, so no process has it; check the formula")
    if spec.construction == "pca":
        return linear_algebra.principal_root(covariance)
    size = len(covariance)
    order = bridge_order(size)[:, 0] if spec.construction == "bridge" else np.arange(size)
    return linear_algebra.triangular_root(covariance, order)


def _between_all(formula: Routine, places: Floats) -> Floats:
    """The matrix of a formula of two places, for places that are columns."""
    rows = []
    for place in places.T:
        pairs = np.vstack([np.broadcast_to(place[:, None], places.shape), places])
        rows.append(formula(pairs)[0].copy())
    return np.array(rows)
