"""A law whose parameters vary, as a formula of those parameters and of noise with a fixed law.

In general that is the law's quantile at a standard normal. Two cases are plain arithmetic, which is
faster and which every analysis of formulas sees through: a law that only moves and stretches, and a
flag. In each, the value rises with the noise, so a copula may tie that noise.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rarecast_spec.catalogue.distributions import Distribution, Normal
from rarecast_spec.formula.graph import Graph, Node
from rarecast_spec.formula.node import LawOf
from rarecast_spec.formula.operations.operation import broadcast
from rarecast_spec.parsing.varying import Varying

Parameters = Mapping[str, Node]
"""The nodes of a spec's varying parameters, by field."""

STANDARD_NORMAL = Normal.model_construct(type="normal", mean=0.0, sd=1.0)


class _Affine(NamedTuple):
    """The fields that say how a law is moved and stretched."""

    location: str | None
    scale: str

    def standard(self) -> dict[str, float]:
        """The values at which they do neither."""
        scale = {self.scale: 0.0 if self.scale == "log_mean" else 1.0}
        return {self.location: 0.0, **scale} if self.location else scale


# The laws whose `mean` is a location, and whose `sd` is then a scale.
_SHIFTED_BY_ITS_MEAN = ("normal", "gumbel")
# The laws whose `mean` is a scale, if no `sd` or `loc` stays behind as it changes.
_STRETCHED_BY_ITS_MEAN = ("exponential", "lognormal", "gamma", "weibull")


def _affine_fields(law: Distribution) -> _Affine | None:
    """Those fields, if no other parameter varies."""
    given = {name for name, value in law if value is not None}
    if law.type in _SHIFTED_BY_ITS_MEAN and "sd" in given:
        fields = _Affine("mean", "sd")
    elif law.type in _STRETCHED_BY_ITS_MEAN and "mean" in given:
        if "sd" in given or getattr(law, "loc", 0) != 0:
            return None
        fields = _Affine(None, "mean")
    elif scales := given & {"scale", "rate", "log_mean"}:
        fields = _Affine("loc" if "loc" in given else None, scales.pop())
    else:
        return None
    return fields if not law.truncate and law.varying.keys() <= set(fields) else None


def noise_of(law: Distribution) -> Distribution:
    """The fixed law of the noise that one draw is made from: its own, if nothing varies."""
    if not law.varying:
        return law
    fields = _affine_fields(law)
    return law.model_copy(update=fields.standard()) if fields else STANDARD_NORMAL


def value_of(graph: Graph, law: Distribution, noise: Node, parameters: Parameters) -> Node:
    """Draws of the law, from as many of `noise_of(law)`."""
    if not law.varying:
        return noise
    if fields := _affine_fields(law):
        return _moved_and_stretched(graph, law, fields, noise, parameters)
    if law.type == "bernoulli" and not law.truncate:
        return graph.apply("greater", noise, _cut_of_a_flag(graph, parameters["p"]))
    return quantile_of(graph, law, noise, parameters)


def quantile_of(graph: Graph, law: Distribution, z: Node, parameters: Parameters) -> Node:
    """The law's quantiles at Phi(z), for any normal scores."""
    args = [z, *(parameters[field] for field in law.varying)]
    is_flag = law.type == "bernoulli"
    return graph.node("quantile", args, broadcast(*args), LawOf(law), is_flag, law.decimals)


def score_at(graph: Graph, quantile: Node, x: Node) -> Node:
    """The normal score past which a `quantile` node is above x."""
    args = [x, *quantile.args[1:]]
    return graph.node("score_at", args, broadcast(*args), quantile.attributes)


def checked(graph: Graph, varying: Varying, value: Node) -> Node:
    """A parameter's value where that is within its domain, and otherwise NaN."""
    least, most = varying.domain.least, varying.domain.most
    if value.is_constant or (value.op == "normal_cdf" and least <= 0 and most >= 1):
        return value
    return graph.apply("within", value, least, most)


def _moved_and_stretched(
    graph: Graph, law: Distribution, fields: _Affine, noise: Node, parameters: Parameters
) -> Node:
    def given(field: str) -> Any:
        return parameters.get(field) or getattr(law, field)

    value, scale = noise, given(fields.scale)
    if fields.scale == "log_mean":
        value = graph.apply("multiply", value, graph.apply("exp", scale))
    elif scale != 1:
        value = graph.apply("divide" if fields.scale == "rate" else "multiply", value, scale)
    location = given(fields.location) if fields.location else 0
    return value if location == 0 else graph.apply("add", location, value)


def _cut_of_a_flag(graph: Graph, p: Node) -> Node:
    """The normal that is exceeded with probability p. A factor model's keeps all its digits."""
    score = p.args[0] if p.op == "normal_cdf" else graph.apply("normal_quantile", p)
    return graph.apply("negative", score)
