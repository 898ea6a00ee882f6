"""Restates what a job asks of one chain as a `Question`."""

import math
from collections.abc import Sequence

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Graph, Node, rows_of, topological_order
from rarecast_workers.algorithms.chains.algebra import (
    all_of,
    any_of,
    combined,
    folded,
    substituted,
)
from rarecast_workers.algorithms.chains.memory import Memory
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.algorithms.chains.turns import Turn, turns_in
from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import MarkovProcess
from rarecast_workers.processes.capabilities.markov import MoveFormulas
from rarecast_workers.sampling.suitability import Unsuited

_TOTALS = ("count", "duration", "total_cost")
# A conditional probability seeks its condition, and its event within that.
_NESTED_EVENTS = 2


def has_one_chain(problem: Problem) -> bool:
    """Whether the problem reads just one Markov process, whose moves are formulas."""
    chains = problem.main.having(MarkovProcess)
    return len(chains) == 1 and chains[0].entry.dynamics is not None


def is_fixed(problem: Problem) -> bool:
    """Whether the problem reads one chain, and none of that one's parameters is drawn."""
    return has_one_chain(problem) and not problem.main.having(MarkovProcess)[0].node.args


def is_endless(problem: Problem) -> bool:
    """Whether it reads one chain, and cannot be sampled plainly."""
    return has_one_chain(problem) and bool(problem.main.beyond(Randomness.STOPPING_TIME))


def question_of(problem: Problem) -> Question:
    """Raises `Unsuited` unless the problem reads just one chain."""
    if not has_one_chain(problem):
        raise Unsuited("it serves a job that reads one `markov_chain`")
    return question_of_chain(problem, 0)


def question_of_chain(problem: Problem, which: int) -> Question:
    """That of one of its chains, to which any other is like the rest of the model."""
    return problem.once((Question, which), lambda: _Builder(problem, which).question())


class _Builder:
    """Copies a chain to a graph of its own, and adds what its job asks."""

    def __init__(self, problem: Problem, which: int) -> None:
        self._problem = problem
        _, node, self._readers = problem.main.having(MarkovProcess)[which]
        self._name = node.label
        self._chain = chain = ModelChain(problem, {}, which)
        assert chain.process.dynamics
        self._dynamics = dynamics = chain.process.dynamics
        self._graph = graph = Graph()
        self._components = [self._own(component) for component in dynamics.state]
        self._carried = {
            reader: graph.node("input", (), SCALAR, f"part {n}", reader.is_event, reader.decimals)
            for n, reader in enumerate(chain.readers[len(self._readers) :])
        }
        self._moves = [self._own_move(move) for move in dynamics.moves]
        self._total_rate = combined(graph, "add", (move.rate for move in self._moves), 0.0)
        self._horizon = self._last_time()
        self._memory = Memory(
            graph, self._components, self._readers, self._carried, dynamics.is_timed, self._horizon
        )

    def question(self) -> Question:
        graph, memory, estimand = self._graph, self._memory, self._problem.estimand
        is_steady = all(_kind_of(reader) == "steady" for reader in self._readers)
        payoff = reward_rate = graph.constant(0)
        readings = []
        if not self._is_a_mean_of_the_path():
            readings = [memory.read(reader) for reader in self._chain.readers]
        elif is_steady:
            reward_rate = memory.read(self._chain.of_readers(estimand.output))
        else:
            payoff, reward_rate = self._earnings()
        aim, score = self._sought() if readings else (None, None)
        amount = None
        if estimand.traits.averages_output and not score:
            amount = self._roughly(estimand.output) if readings else payoff
        turns = self._turns()
        stops = graph.constant(0) if is_steady else self._ends()
        if estimand.is_event_probability and not readings:
            stops = any_of(graph, stops, *_certainties(graph, payoff, memory.flags))
        horizon = self._when_all_have_stopped(stops)
        clocks = sorted(time for time in memory.on_clock if time < horizon)
        givens = [*map(self._own, self._dynamics.givens), *self._carried.values()]
        return Question(
            chain=self._chain,
            dynamics=self._dynamics,
            name=self._name,
            own_readers=self._readers,
            graph=graph,
            components=self._components,
            variables=[*self._components, *givens, *memory.starts],
            memory=memory,
            moves=[self._with_its_cost(move) for move in self._moves],
            until=self._own(self._dynamics.until),
            clocks=clocks,
            tick=self._tick(clocks),
            horizon=horizon,
            drifts=self._drifts(),
            stops=stops,
            payoff=payoff,
            payoff_at_horizon=substituted(graph, payoff, memory.on_clock.get(horizon, {})),
            reward_rate=reward_rate,
            costs=[reward_rate] if is_steady else self._costs(),
            readings=readings,
            aim=aim,
            score=score,
            amount=amount if amount and self._is_remembered(amount) else None,
            turns=turns,
            is_steady=is_steady,
            is_probability=estimand.is_event_probability,
        )

    def _own(self, formula: Node) -> Node:
        return self._graph.rebuild(formula, {})

    def _own_move(self, move: MoveFormulas) -> MoveFormulas:
        changes = {self._own(old): self._own(new) for old, new in move.changes.items()}
        return MoveFormulas(move.name, self._own(move.rate), changes, self._own(move.cost))

    def _last_time(self) -> float:
        """The time after which nothing is read."""
        dynamics = self._dynamics
        last = dynamics.horizon if dynamics.is_timed else dynamics.steps or math.inf
        if any(_kind_of(reader) != "at" for reader in self._readers):
            return last
        latest = max(reader.functional.argument for reader in self._readers if reader.functional)
        return min(last, latest if dynamics.is_timed else math.floor(latest))

    def _is_a_mean_of_the_path(self) -> bool:
        problem = self._problem
        return (
            problem.estimand.traits.is_expectation
            and not any(node.op == "call" for node in problem.main.nodes)
            and self._chain.is_of_readers_alone(problem.estimand.output)
        )

    def _sought(self) -> tuple[Node | None, Node | None]:
        graph, estimand = self._graph, self._problem.estimand
        if estimand.reads_a_tail:
            return None, graph.apply("multiply", self._roughly(estimand.output), estimand.sign)
        if estimand.traits.is_expectation and estimand.traits.averages_output:
            # Where a mean is 0 is among its turns.
            return None, None
        events = estimand.events_sought(_NESTED_EVENTS) or filter(None, [estimand.target_event])
        parts = [self._roughly(event) for event in events]
        return all_of(graph, *parts) if parts else None, None

    def _roughly(self, formula: Node) -> Node:
        return self._memory.read(self._at_typical_values(formula))

    def _at_typical_values(self, formula: Node) -> Node:
        """One of the job's formulas, with what does not read the path at its typical value."""
        problem, readers = self._problem, self._chain.readers
        formula = self._chain.of_readers(formula)
        reading, apart = set(readers), [formula]
        for node in topological_order([formula], readers):
            if node.op != "call" and not node.is_entry and reading.intersection(node.args):
                reading.add(node)
                apart += node.args
        typical = {}
        for node in apart:
            if node not in reading and not node.is_constant:
                is_drawn = node.op != "call" and node.shape == SCALAR
                middle = problem.typical(node)[0] if is_drawn else 0.0
                value = middle if node.shape == SCALAR else np.zeros(rows_of(node))
                typical[node] = problem.graph.constant(np.nan_to_num(value))
        return problem.graph.rebuild(formula, typical | {n: n for n in readers})

    def _turns(self) -> list[Turn]:
        estimand, readers = self._problem.estimand, set(self._readers)
        averaged = [estimand.output] if estimand.traits.averages_output else []
        of_the_job = [
            Turn(self._memory.recall(self._at_typical_values(event)), event)
            for event in turns_in(self._problem.graph, averaged)
            if not readers.isdisjoint(topological_order([event]))
        ]
        return [*of_the_job, *(Turn(event, None) for event in turns_in(self._graph, self._costs()))]

    def _earnings(self) -> tuple[Node, Node]:
        """The payoff and the reward rate. A total accrues where that is linear."""
        graph = self._graph
        output = self._chain.of_readers(self._problem.estimand.output)
        weights = Affine.of((1, output)).weights
        totals = [reader for reader in self._readers if _kind_of(reader) in _TOTALS]
        read_otherwise = set(topological_order(node for node in weights if node not in totals))
        accruing = [total for total in totals if total in weights and total not in read_otherwise]
        zero = self._problem.graph.constant(0)
        rest = self._problem.graph.rebuild(output, dict.fromkeys(accruing, zero))
        rates = [
            graph.apply("multiply", float(weights[total][0]), self._rate_of(_kind_of(total)))
            for total in accruing
        ]
        return self._memory.read(rest), combined(graph, "add", rates, 0.0)

    def _costs(self) -> list[Node]:
        if not any(_kind_of(reader) == "total_cost" for reader in self._readers):
            return []
        return [self._own(self._dynamics.cost_rate), *(move.cost for move in self._moves)]

    def _is_remembered(self, formula: Node) -> bool:
        return not self._memory.starts.keys().isdisjoint(topological_order([formula]))

    def _rate_of(self, total: str) -> Node:
        """The mean growth of a total in a unit of time."""
        graph, is_timed = self._graph, self._dynamics.is_timed
        if total != "total_cost":
            return self._total_rate if total == "count" and is_timed else graph.constant(1)
        # A move that cannot happen need not have a cost.
        flows = (
            graph.apply("where", move.rate, graph.apply("multiply", move.rate, move.cost), 0)
            for move in self._moves
            if not move.cost.is_constant or move.cost.value
        )
        of_moves = combined(graph, "add", flows, 0.0)
        if is_timed:
            return folded(graph, "add", of_moves, self._own(self._dynamics.cost_rate))
        return graph.apply("divide", of_moves, self._total_rate)

    def _ends(self) -> Node:
        """Whether the chain itself stops in a state."""
        graph, memory, dynamics = self._graph, self._memory, self._dynamics
        ways = []
        if not dynamics.until.is_constant or dynamics.until.value:
            has_moved = graph.apply("not", memory.is_at_start)
            ways.append(all_of(graph, has_moved, self._own(dynamics.until)))
        if dynamics.is_timed and dynamics.steps:
            ways.append(graph.apply("greater_equal", memory.count(), dynamics.steps))
        if dynamics.is_timed and dynamics.horizon == math.inf:
            ways.append(graph.apply("equal", self._total_rate, 0))
        return any_of(graph, *ways)

    def _when_all_have_stopped(self, stops: Node) -> float:
        """The horizon, or an earlier time by which the answer is decided."""
        for time in sorted(self._memory.on_clock):
            passed = {self._memory.has_outlasted(time): self._graph.constant(1)}
            stops = substituted(self._graph, stops, passed)
            if stops.is_constant and stops.value:
                return time
        return self._horizon

    def _tick(self, clocks: Sequence[float]) -> dict[Node, Node]:
        graph, tick = self._graph, {}
        is_past_the_last = graph.constant(1)
        for time in clocks:
            is_past = self._memory.has_outlasted(time)
            is_next = all_of(graph, is_past_the_last, graph.apply("not", is_past))
            for variable, value in self._memory.on_clock[time].items():
                tick[variable] = graph.apply("where", is_next, value, variable)
            is_past_the_last = is_past
        return tick

    def _with_its_cost(self, move: MoveFormulas) -> MoveFormulas:
        total = self._memory.total_cost
        if not total:
            return move
        raised = self._graph.exact(self._graph.apply("add", total, move.cost))
        return move._replace(changes={**move.changes, total: raised})

    def _drifts(self) -> dict[Node, Node]:
        memory, cost_rate = self._memory, self._own(self._dynamics.cost_rate)
        drifts = {memory.duration: self._graph.constant(1)} if memory.duration else {}
        if memory.total_cost and (not cost_rate.is_constant or cost_rate.value):
            drifts[memory.total_cost] = cost_rate
        return drifts


def _kind_of(reader: Node) -> str:
    assert reader.functional
    return reader.functional.name.partition(".")[0]


def _certainties(graph: Graph, event: Node, flags: set[Node]) -> tuple[Node, Node]:
    """Whether the event is sure to hold at a path's end, and whether it is sure not to."""
    never = graph.constant(0)
    sure: dict[Node, tuple[Node, Node]] = {}
    for node in topological_order([event], flags):
        parts = [sure.get(arg, (never, never)) for arg in node.args]
        holds, fails = ([part[side] for part in parts] for side in range(2))
        if node in flags:
            sure[node] = node, never
        elif node.op == "not":
            sure[node] = fails[0], holds[0]
        elif node.op == "and":
            sure[node] = all_of(graph, *holds), any_of(graph, *fails)
        elif node.op == "or":
            sure[node] = any_of(graph, *holds), all_of(graph, *fails)
    return sure.get(event, (never, never))
