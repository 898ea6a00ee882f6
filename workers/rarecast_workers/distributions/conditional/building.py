"""From a spec that holds arrays to the law of each draw."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_workers.distributions.catalogue import BUILDERS, LISTS, law_for
from rarecast_workers.distributions.conditional.cuts import Cut
from rarecast_workers.distributions.conditional.drawn_law import DrawnLaw
from rarecast_workers.distributions.conditional.lists import Listed
from rarecast_workers.distributions.conditional.mixtures import mixed
from rarecast_workers.distributions.families.atoms import Atoms
from rarecast_workers.distributions.families.counts import Count
from rarecast_workers.distributions.law import Law
from rarecast_workers.distributions.parameters import is_drawn
from rarecast_workers.numerics import clock
from rarecast_workers.numerics.job_caches import job_cache

# A list this short is cut item by item, which keeps an atom that is tiny beside its neighbours.
_SHORT_LIST = 32


def drawn_law(spec: Distribution, size: int) -> tuple[Any, Law]:
    """For each of `size` draws, whether it has a law, and that law."""
    if not _holds_arrays(spec):
        return True, _fixed_law(_Same(spec))
    exists, law = _whole_law(spec, size)
    if not spec.truncate:
        return exists, law
    log_share, law = _cut(law, *spec.cut, size)
    return exists & (log_share > -math.inf), law


def _whole_law(spec: Any, size: int) -> tuple[Any, Law]:
    # The fixed form of a count of SciPy's is listed within a cut, which it must know.
    needs_its_cut = spec.type == "scipy"
    if not (needs_its_cut or _holds_arrays([each for name, each in spec if name != "truncate"])):
        return True, _fixed_law(_Same(spec.model_copy(update={"truncate": None})))
    if spec.type in LISTS:
        return True, Listed.of(*LISTS[spec.type](spec), size)
    return _OF_DRAWS.get(spec.type, _family)(spec, size)


def _family(spec: Any, size: int) -> tuple[Any, Law]:
    return True, BUILDERS[spec.type](spec)


def _half_cauchy(spec: Any, size: int) -> tuple[Any, Law]:
    return True, Cut.of(BUILDERS["cauchy"](spec), spec.loc, math.inf, size)


def _mixture(spec: Any, size: int) -> tuple[Any, Law]:
    exists, shares, points, weights = True, [], [], []
    for component, weight in zip(spec.components, spec.weights, strict=True):
        if isinstance(component, Distribution):
            is_a_law, law = drawn_law(component, size)
            exists = exists & is_a_law
            shares.append((np.log(weight), law))
        else:
            points.append(component)
            weights.append(weight)
    if points:
        shares.append((np.log(reduce(np.add, weights)), Listed.of(points, weights, size)))
    return exists, mixed(shares)[1]


def _scipy(spec: Any, size: int) -> tuple[Any, Law]:
    # scipy.stats takes a second or two to import.
    with clock.paused():
        from rarecast_workers.distributions.conditional.from_scipy import scipy_law

    law = scipy_law(spec.name, spec.parameters, size)
    return ~np.isnan(law.support[0]), law


# The laws that are built in another way when they are drawn, besides the lists.
_OF_DRAWS: dict[str, Callable[[Any, int], tuple[Any, Law]]] = {
    "half_cauchy": _half_cauchy,
    "mixture": _mixture,
    "scipy": _scipy,
}


def _cut(law: Law, low: Any, high: Any, size: int) -> tuple[Any, Law]:
    """log P(low <= X <= high), and the law given that."""
    if not is_drawn(law, low, high):
        return law.within(float(low), float(high)) or (-math.inf, law)
    if len(shares := law.shares()) > 1:
        parts = [(log_weight, *_cut(part, low, high, size)) for log_weight, part in shares]
        return mixed([(np.fmax(outer + inner, -math.inf), part) for outer, inner, part in parts])
    if isinstance(law, Atoms) and law.values.size <= _SHORT_LIST:
        law = Listed.of(law.values.tolist(), np.exp(law.log_masses).tolist(), size)
    if isinstance(law, Listed):
        return law.cut(low, high)
    if isinstance(law, Cut):
        within = Cut.of(law.whole, *_on_its_atoms(law.whole, *_overlap(law, low, high)), size)
        return within.log_share - law.log_share, within
    within = Cut.of(law, *_on_its_atoms(law, low, high), size)
    return within.log_share, within


def _overlap(law: Law, low: Any, high: Any) -> tuple[Any, Any]:
    return np.maximum(low, law.support[0]), np.minimum(high, law.support[1])


def _on_its_atoms(law: Law, low: Any, high: Any) -> tuple[Any, Any]:
    """The ends of a cut, moved in to the nearest values that the law takes."""
    if isinstance(law, Count):
        return np.ceil(low), np.floor(high)
    if isinstance(law, DrawnLaw):
        return law.on_its_atoms(low, high)
    if isinstance(law, Atoms):
        first, past = np.searchsorted(law.values, low), np.searchsorted(law.values, high, "right")
        inner = law.values.take(first, mode="clip"), law.values.take(past - 1, mode="clip")
        return np.maximum(low, inner[0]), np.minimum(high, inner[1])
    return low, high


def _holds_arrays(part: Any) -> bool:
    if isinstance(part, Distribution | dict):
        part = list(dict(part).values())
    if isinstance(part, list | tuple) and not set(map(type, part)) <= {float, int}:
        return any(map(_holds_arrays, part))
    return isinstance(part, np.ndarray)


class _Same:
    """A spec as a key. Fields match by identity, as lists may be huge."""

    def __init__(self, spec: Distribution) -> None:
        self.spec = spec
        self._key = tuple(id(value) for _, value in spec)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self._key == other._key


@job_cache(128)
def _fixed_law(same: _Same) -> Law:
    """A part of a law that is not drawn, which is built once for all blocks."""
    return law_for(same.spec)
