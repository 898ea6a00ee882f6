"""The nodes of a model that a result or a message speaks of, by the user's names."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from rarecast_spec.catalogue.builder import Dependent
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.formula.graph import Node
from rarecast_spec.job import Job
from rarecast_spec.job.model_graph import ModelScope


class Naming(NamedTuple):
    """An entry's value may be a formula of its noise, so the names are not the sources' own."""

    shown: Mapping[str, Node]
    """Each random entry or, if it has parts such as `R.u`, each of those."""
    dependents: Mapping[str, Dependent]
    lookups: Sequence[Node] = ()
    """Each v[I], whose drawn index may be at fault."""

    @classmethod
    def of(cls, job: Job, scope: ModelScope) -> "Naming":
        random = {name for name, entry in job.model.items() if isinstance(entry, RandomSpec)}
        with_parts = {name.partition(".")[0] for name in scope.names if "." in name}
        shown = {
            name: node
            for name, node in sorted(scope.names.items(), key=lambda named: named[1].number)
            if name.partition(".")[0] in random and name not in with_parts
        }
        return cls(shown, scope.random.dependents)

    def within(self, nodes: Collection[Node]) -> "Naming":
        """What a program of these nodes has at hand."""
        computed = set(nodes)

        def is_at_hand(node: Node) -> bool:
            whole = node.args[0] if node.is_view else node
            return node.is_constant or whole in computed

        shown = {n: node for n, node in self.shown.items() if is_at_hand(node)}
        dependents = {
            name: Dependent(spec, {at: node for at, node in parameters.items() if is_at_hand(node)})
            for name, (spec, parameters) in self.dependents.items()
        }
        shown = {n: node for n, node in shown.items() if not node.is_constant}
        return Naming(shown, dependents, [node for node in nodes if node.op == "lookup"])

    @property
    def flags(self) -> list[Node]:
        """The Bernoulli variables that are made as a normal's being above a cut."""
        shown = (self.shown.get(name) for name in self.dependents)
        return [node for node in shown if node and node.op == "greater"]

    @property
    def nodes(self) -> list[Node]:
        """All whose values must outlast a block."""
        parameters = (
            node for each in self.dependents.values() for node in each.parameters.values()
        )
        return [*self.shown.values(), *parameters, *(node.args[0] for node in self.lookups)]
