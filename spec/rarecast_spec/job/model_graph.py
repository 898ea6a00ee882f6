"""A model's entries as the nodes of one graph."""

from collections.abc import Collection, Mapping, Sequence

from rarecast_spec import limits
from rarecast_spec.catalogue.builder import EntryBuilder, RandomParts
from rarecast_spec.catalogue.dependence import Copula
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.errors import InvalidJob, excerpt, suggest
from rarecast_spec.formula.graph import Node, PerJump, Shape, Vector, rows_of
from rarecast_spec.formula.scope import Scope
from rarecast_spec.job.model import Entry, define_fixed, errors_at, faults_under, in_order, reads_of


class ModelScope(Scope):
    """Every entry of a model by name. A random one's arguments are what it is built on."""

    def __init__(self, user_functions: Collection[str] | None) -> None:
        super().__init__(user_functions)
        self.random = RandomParts()
        self.copulas: dict[Node, Copula] = {}
        """The copula that each node of normal scores is drawn from."""


def scope_of(
    entries: Mapping[str, Entry], copulas: Sequence[Copula], user_functions: Collection[str] | None
) -> ModelScope:
    """The scope of a validated model. Call it `using_constants`."""
    # Independent entries are numbered by name, so that the order in a file changes no digit.
    reads = reads_of(entries)
    order = sorted(in_order(reads), key=lambda name: (True, "") if reads[name] else (False, name))
    ordered = {name: entries[name] for name in order}
    scope = ModelScope(user_functions)
    tied = _tie(copulas, _shapes_to_tie(ordered, copulas, user_functions), scope)
    _define(ordered, scope, tied)
    size = sum(rows_of(node) for node in scope.random.sources)
    if size > limits.DIMENSIONS:
        raise InvalidJob.at(
            "model",
            f"has {size:,} random variables, and the limit is {limits.DIMENSIONS:,}; "
            "lower a `size` or `steps`",
        )
    return scope


def _define(entries: Mapping[str, Entry], scope: ModelScope, tied: Mapping[str, Node]) -> None:
    """Names each entry in turn. A variable that is `tied` is built on its copula's scores."""
    for name, entry in entries.items():
        if isinstance(entry, RandomSpec):
            with faults_under(f"model.{name}"), errors_at(f"model.{name}"):
                builder = EntryBuilder(name, entry, scope, scope.random, tied.get(name))
                scope.names[name] = builder.spec.node(builder)
        else:
            define_fixed(scope, name, entry)


def _shapes_to_tie(
    entries: Mapping[str, Entry], copulas: Sequence[Copula], user_functions: Collection[str] | None
) -> dict[str, Shape]:
    """The shape of each variable that a copula could tie."""
    laws = {n: e for n, e in entries.items() if isinstance(e, Distribution) and e.type != "density"}
    tied = [laws[name] for copula in copulas for name in copula.variables if name in laws]
    if not any(law.varying or isinstance(law.size, str) for law in tied):
        return {name: law.value_shape for name, law in laws.items()}
    # A parameter may read a variable of the same copula, so shapes come from a graph without any.
    untied = ModelScope(user_functions)
    _define(entries, untied, {})
    return {name: untied.names[name].shape for name in laws}


def _tie(
    copulas: Sequence[Copula], shapes: Mapping[str, Shape], scope: ModelScope
) -> dict[str, Node]:
    """For each variable of a copula, the normal scores that it is the quantile of."""
    tied: dict[str, Node] = {}
    for number, copula in enumerate(copulas):
        field = f"copulas[{number}]"
        sizes = [
            _size_to_tie(name, shapes, tied, f"{field}.variables") for name in copula.variables
        ]
        with faults_under(field):
            copula.check_size(sum(sizes))
        scores = scope.graph.node("entry", (), Vector(sum(sizes)), field)
        scope.copulas[scores] = copula
        first = 0
        for name, size in zip(copula.variables, sizes, strict=True):
            if name in tied:
                raise InvalidJob.at(
                    f"{field}.variables", f"`{name}` is tied twice; keep it in one copula"
                )
            tied[name] = scope.graph.rows(scores, first, shapes[name])
            first += size
    return tied


def _size_to_tie(name: str, shapes: Mapping[str, Shape], tied: Collection[str], field: str) -> int:
    if name not in shapes:
        remedy = suggest(name, shapes.keys() - set(tied))
        raise InvalidJob.at(
            field, f"{excerpt(name)} is not a variable with a univariate law; {remedy}"
        )
    shape = shapes[name]
    if isinstance(shape, PerJump):
        raise InvalidJob.at(field, f"`{name}` has a random length; tie its count in its place")
    return shape.size if isinstance(shape, Vector) else 1
