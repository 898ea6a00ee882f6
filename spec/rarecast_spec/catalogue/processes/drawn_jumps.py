"""A jump process some of whose parameters are drawn, as sources whose noise has a fixed law.

The numbers that place its jumps and its line are inputs of one source. If the law of a jump varies
too, that source has the law's noise for its jumps, a formula maps each of them to its size, and a
second source puts those sizes in their place. So analyses of the graph see the law.
"""

import math
from typing import TYPE_CHECKING, Any

from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.distributions import Distribution, term_decimals
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.formula.decimals import decimals_of, widest
from rarecast_spec.formula.graph import SCALAR, Graph, JumpPath, Node, PerJump, Vector
from rarecast_spec.formula.node import require_scalar
from rarecast_spec.formula.syntax import FormulaError
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.varying import Varying, varying_in

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder
    from rarecast_spec.catalogue.processes.jumps import JumpProcess

# A grid's last time is computed, and may fall short of an equal horizon by rounding.
_ROUNDING = 1e-9


class DrawnProcess(RandomSpec):
    """The source of a jump process whose jumps have a fixed law. No job can name it."""

    process: Any
    """The `JumpProcess`, with NaN for a drawn `capital`, `premium_rate` or `horizon`."""
    inputs: tuple[str, ...]
    """The name of each argument: a field, a given of the rate, or one of these.

    `rate`: also how fast time passes for an `interarrival`, or the drawn factor of a rate in `t`.
    `gaps`: all of those up to the last of the `arrivals`.
    """


class Resized(RandomSpec):
    """The source that is its first argument, with its second for the sizes of the jumps."""

    jumps: Any
    """The `Term` of those sizes, whose varying parameters are the later arguments."""


def node_of(process: "JumpProcess", builder: "EntryBuilder") -> Node:
    """The process in the model's graph."""
    graph, field, law = builder.graph, process.sizes_field, process.sizes
    inputs: dict[str, Node] = {
        at: builder.number(at, process.varying[at])
        for at in ("capital", "premium_rate", "horizon")
        if at in process.varying
    }
    fixed = process.model_copy(update=dict.fromkeys(inputs, math.nan))
    fixed, timing = _timing_of(fixed, builder)
    inputs |= timing
    start = inputs["capital"].decimals if "capital" in inputs else decimals_of(fixed.line.start)
    end = math.inf if "horizon" in inputs else process.horizon or math.inf

    def source(spec: RandomSpec, args: list[Node], decimals: int | None, part: str = "") -> Node:
        shape = JumpPath(end, fixed.line.slope, decimals)
        return builder.source(spec, args, shape, widest(start, decimals), part)

    def with_jumps(term: Any, part: str = "") -> Node:
        timed = fixed.model_copy(update={field: term})
        spec = DrawnProcess.model_construct(process=timed, inputs=tuple(inputs))
        return source(spec, list(inputs.values()), term_decimals(term), part)

    if not any(varying_in(law)):
        return with_jumps(law)
    if process.arrivals:
        # A fixed number of jumps is a vector like any other, which more methods can steer.
        sizes = builder.draws(field, law, Vector(process.arrivals), field)
        path = with_jumps(1.0, "arrivals")
    else:
        path = with_jumps(_noise_of(law), field)
        noise = graph.node(
            "path_jumps", [path], PerJump(path.label), decimals=term_decimals(_noise_of(law))
        )
        sizes = _value_of(builder, field, law, noise)
    # A path with no jump must show an invalid parameter too.
    parameters = [builder.number(at, each) for at, each in varying_in(law, field)]
    return source(Resized.model_construct(jumps=law), [path, sizes, *parameters], sizes.decimals)


def _noise_of(term: Any) -> Any:
    return conditional.noise_of(term) if isinstance(term, Distribution) else 1.0


def _value_of(builder: "EntryBuilder", field: str, term: Any, noise: Node) -> Node:
    """Draws of a law or of a point mass, from as many of `_noise_of(term)`."""
    if not isinstance(term, Distribution):
        return builder.graph.apply("multiply", noise, builder.number(field, term))
    return conditional.value_of(builder.graph, term, noise, builder.parameters_of(field, term))


def _timing_of(
    process: "JumpProcess", builder: "EntryBuilder"
) -> tuple["JumpProcess", dict[str, Node]]:
    """The process with a fixed law of gaps if there can be one, and the inputs that time it."""
    gaps, graph = process.gaps, builder.graph
    if isinstance(process.intensity, Varying):
        return process, {"rate": _random_rate(process, process.intensity, builder)}
    if in_time := process.rate_in_time():
        givens = {node: _given(builder, text) for text, node in in_time.givens.items()}
        if factors := process.factors_of(in_time):
            return process, {"rate": graph.rebuild(factors[1], givens)}
        return process, {node.name: given for node, given in givens.items()}
    if gaps is None or not any(varying_in(gaps)):
        return process, {}
    if process.arrivals:
        shape = Vector(process.arrivals)
        return process, {"gaps": builder.draws("interarrival", gaps, shape, "interarrival")}
    if isinstance(gaps, Distribution) and not _only_stretches(gaps):
        parameters = builder.parameters_of("interarrival", gaps)
        return process, {f"interarrival.{at}": node for at, node in parameters.items()}
    stretch = _value_of(builder, "interarrival", gaps, graph.constant(1.0))
    unstretched = process.model_copy(update={"interarrival": _noise_of(gaps)})
    return unstretched, {"rate": graph.apply("divide", 1.0, stretch)}


def _only_stretches(law: Distribution) -> bool:
    """Whether a draw is its noise times a number."""
    graph = Graph()
    noise = graph.node("input", (), SCALAR, "")
    parameters = {at: graph.node("input", (), SCALAR, at) for at in law.varying}
    value = conditional.value_of(graph, law, noise, parameters)
    return value.op in ("multiply", "divide") and value.args[0] is noise


def _given(builder: "EntryBuilder", formula: str) -> Node:
    try:
        return require_scalar(builder.read("rate", formula), f"beside `t`, `{formula}`")
    except FormulaError as error:
        raise fault("rate", str(error)) from None


def _random_rate(process: "JumpProcess", rate: Varying, builder: "EntryBuilder") -> Node:
    """One number a sample, or a path on a grid that reaches the horizon."""
    node = builder.read("rate", str(rate.written))
    if node.shape == SCALAR:
        return node
    times = node.shape.times if isinstance(node.shape, Vector) else None
    if not times:
        raise fault("rate", f"must be one number or a path on a grid, not {node.shape}")
    # A horizon that is drawn is NaN here.
    if not (process.horizon and process.horizon <= times[-1] * (1 + _ROUNDING)):
        raise fault(
            "horizon", f"must be given as a constant, and lie within the rate's own ({times[-1]:g})"
        )
    return node
