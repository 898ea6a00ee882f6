"""The kernels of `quantile` and `score_at`: a law whose parameters differ from draw to draw."""

from collections.abc import Callable

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.validity import are_valid
from rarecast_spec.formula.graph import Node
from rarecast_spec.parsing.varying import with_values
from rarecast_workers.distributions import conditional
from rarecast_workers.numerics.compiled import Floats

OfALaw = Callable[[Distribution, Floats], Floats]

OF_A_LAW: dict[str, OfALaw] = {"quantile": conditional.quantiles, "score_at": conditional.scores}


def function_of_a_law(node: Node) -> Callable[..., None]:
    """The node's function of flat arrays: the first argument, each parameter, and `out`."""
    return where_valid(OF_A_LAW[node.op], node.law)


def where_valid(function: OfALaw, law: Distribution) -> Callable[..., None]:
    """A function of `conditional` on such arrays, which gives NaN for an invalid parameter."""
    fields = list(law.varying)

    def apply(first: Floats, *arrays: Floats) -> None:
        *parameters, out = arrays
        values = dict(zip(fields, parameters, strict=True))
        valid = are_valid(law, values) & ~np.isnan(first)
        if valid.all():
            out[:] = function(with_values(law, values), first) if out.size else 0
            return
        kept = {field: each[valid] for field, each in values.items()}
        results = function(with_values(law, kept), first[valid]) if valid.any() else 0
        out.fill(np.nan)
        out[valid] = results

    return apply
