"""What a path must remember for a formula of it to be a formula of its last state.

Each thing remembered multiplies the states. So of an extreme that is only compared with a constant,
a path remembers whether it has passed that constant, and of such a duration, a time on the clock.
"""

import math
from collections.abc import Collection, Mapping, Sequence

from rarecast_spec.formula.graph import SCALAR, Graph, Node, topological_order
from rarecast_workers.algorithms.chains.algebra import all_of, any_of, combined, terms_of
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.formulas.analysis.score import comparison_in

_EXTREMES = {"max": "maximum", "min": "minimum"}


class Memory:
    """The variables that are added to a chain's state, and how they change.

    `read` rewrites a formula of the job in terms of the state, and adds what that needs.
    """

    def __init__(
        self,
        graph: Graph,
        components: Sequence[Node],
        readers: Collection[Node],
        known: Mapping[Node, Node],
        is_timed: bool,
        horizon: float,
    ) -> None:
        self._graph = graph
        self._components = {component.name: component for component in components}
        self._readers = readers
        self._known = known
        self._is_timed = is_timed
        self._horizon = horizon
        self._by_flags: dict[Node, Node] = {}
        self.starts: dict[Node, Node] = {}
        """Each variable, with its first value as a formula of the chain's start."""
        self.on_any_move: dict[Node, Node] = {}
        self.on_clock: dict[float, dict[Node, Node]] = {}
        """The changes that come at each of some times, to a path that is still running."""
        self.flags: set[Node] = set()
        """The events that hold for good once they hold."""
        self.total_cost: Node | None = None
        self.duration: Node | None = None
        """It is a variable in continuous time alone."""

    def read(self, formula: Node) -> Node:
        for node in topological_order([formula], {*self._readers, *self._known}):
            if shortened := self._comparison(node):
                self._by_flags[node] = shortened
        return self.recall(formula)

    def recall(self, formula: Node) -> Node:
        """Like `read`, with no new flag or clock: for a formula of parts that have been read."""
        made = {**self._known, **self._by_flags}
        for node in topological_order([formula], {*self._readers, *made}):
            if node in self._readers:
                made[node] = self._reader(node)
        return self._graph.rebuild(formula, made)

    @property
    def is_at_start(self) -> Node:
        """Whether the path has yet to move."""
        variable = self._variable("is at its start", 1.0, is_event=True)
        self.on_any_move[variable] = self._graph.constant(0)
        return variable

    def count(self) -> Node:
        variable = self._variable("the count", 0.0, decimals=0)
        self.on_any_move[variable] = self._graph.apply("add", variable, 1)
        return variable

    def has_outlasted(self, time: float) -> Node:
        """Whether the path was still running at that time."""
        variable = self._variable(f"has outlasted {time!r}", 0.0, is_event=True)
        self.on_clock.setdefault(time, {})[variable] = self._graph.constant(1)
        self.flags.add(variable)
        return variable

    def _variable(
        self, name: str, start: Node | float, is_event: bool = False, decimals: int | None = None
    ) -> Node:
        graph = self._graph
        variable = graph.node("input", (), SCALAR, name, is_event, 0 if is_event else decimals)
        self.starts[variable] = start if isinstance(start, Node) else graph.constant(start)
        return variable

    def _reader(self, reader: Node) -> Node:
        assert reader.functional
        how, _, name = reader.functional.name.partition(".")
        if how == "total_cost":
            self.total_cost = self._variable("the cost", 0.0, decimals=reader.decimals)
            return self.total_cost
        if how == "duration" and self._is_timed:
            self.duration = self._variable("the duration", 0.0)
            return self.duration
        if how in ("count", "duration"):
            return self.count()
        component = self._components[name]
        if how in _EXTREMES:
            return self._extreme(_EXTREMES[how], component)
        return self._at(component, reader.functional.argument) if how == "at" else component

    def _extreme(self, op: str, component: Node) -> Node:
        """The variable is the extreme of the states that the path has left."""
        nothing = -math.inf if op == "maximum" else math.inf
        variable = self._variable(
            f"the {op} of {component.name}", nothing, False, component.decimals
        )
        return self._so_far(variable, self._graph.apply(op, variable, component))

    def _ever(self, event: Node) -> Node:
        variable = self._variable(f"has met event {event.number}", 0.0, is_event=True)
        flag = self._so_far(variable, any_of(self._graph, variable, event))
        self.flags.add(flag)
        return flag

    def _so_far(self, variable: Node, with_present_state: Node) -> Node:
        """In discrete time, the start is not among a path's points."""
        value = with_present_state
        if not self._is_timed:
            value = self._graph.apply("where", self.is_at_start, variable, value)
        self.on_any_move[variable] = value
        return value

    def _at(self, component: Node, time: float) -> Node:
        time = time if self._is_timed else math.floor(time)
        if time >= self._horizon:
            return component
        name = f"{component.name} at {time!r}"
        variable = self._variable(name, component, decimals=component.decimals)
        if not time:
            return variable
        self.on_clock.setdefault(time, {})[variable] = component
        return self._graph.apply("where", self.has_outlasted(time), variable, component)

    def _comparison(self, node: Node) -> Node | None:
        """The event by flags alone, if it compares an extreme or a duration with a constant."""
        if node.shape != SCALAR or node.op == "not":
            return None
        if node.op in ("equal", "not_equal"):
            return self._equality(node)
        if not (comparison := comparison_in(node)):
            return None
        (left, right), sign, strict = comparison
        return self._inequality(left, right, sign, strict)

    def _equality(self, node: Node) -> Node | None:
        left, right = node.args
        at_least = self._inequality(left, right, 1.0, False)
        at_most = at_least and self._inequality(left, right, -1.0, False)
        if not (at_least and at_most):
            return None
        equal = all_of(self._graph, at_least, at_most)
        return equal if node.op == "equal" else self._graph.apply("not", equal)

    def _inequality(self, left: Node, right: Node, sign: float, strict: bool) -> Node | None:
        """sign x (left - right) > 0, or >= 0 unless it is `strict`."""
        graph, excess = self._graph, Affine.of((sign, left), (-sign, right))
        if not (excess.alone and math.isfinite(excess.constant)):
            return None
        subject, weight = excess.alone
        if self._is_duration(subject):
            bound = -excess.constant / weight
            beyond = self._lasts_beyond(bound, includes_bound=strict != (weight > 0))
            return beyond if weight > 0 else graph.apply("not", beyond)
        for how, op in _EXTREMES.items():
            if present := self._present_value(subject, how):
                sides = (graph.rebuild(side, {subject: present}) for side in (left, right))
                name = ("greater" if sign > 0 else "less") + ("" if strict else "_equal")
                now = graph.apply(name, *sides)
                if (weight > 0) == (op == "maximum"):
                    return self._ever(now)
                return graph.apply("not", self._ever(graph.apply("not", now)))
        return None

    def _functional_in(self, node: Node) -> str:
        """What it reads of the path, if it is a reader."""
        return node.functional.name if node.functional and node in self._readers else ""

    def _is_duration(self, node: Node) -> bool:
        name = self._functional_in(node)
        return name == "duration" or (name == "count" and not self._is_timed)

    def _lasts_beyond(self, bound: float, includes_bound: bool) -> Node:
        if not self._is_timed:
            # The bound may be a quotient that should have been whole.
            bound = round(bound, 9)
            bound = math.ceil(bound) - 1 if includes_bound else math.floor(bound)
            includes_bound = False
        if bound < 0 or (bound == 0 and (includes_bound or not self._is_timed)):
            return self._graph.constant(1)
        if bound > self._horizon or (bound == self._horizon and not includes_bound):
            return self._graph.constant(0)
        return self.has_outlasted(bound)

    def _present_value(self, subject: Node, how: str) -> Node | None:
        """The formula of the state whose highest, or lowest, value along the path is `subject`."""
        components = []
        for term in terms_of(subject, _EXTREMES[how]):
            kind, _, name = self._functional_in(term).partition(".")
            if kind != how:
                return None
            components.append(self._components[name])
        return combined(self._graph, _EXTREMES[how], components, 0.0)
