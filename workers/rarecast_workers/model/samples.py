"""Draws of every entry of a model, to look at."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob, JobFailed, RarecastError
from rarecast_spec.formula.graph import Node, rows_of, topological_order
from rarecast_spec.formula.shapes import times_of
from rarecast_spec.job import Job, read_job, with_seed
from rarecast_spec.results.records import Samples
from rarecast_spec.simulators import Arguments, PointFunction, Reply
from rarecast_workers.estimands.scenarios import finite
from rarecast_workers.formulas.user_calls import calling_through
from rarecast_workers.model import Evaluator, Functions, Problem, failures
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.linear_algebra import one_thread
from rarecast_workers.processes.capabilities import MarkovProcess, has
from rarecast_workers.streams import Stream

# Enough to show a run's drift and a law's spread, and cheap beside any job.
_STEPS_SHOWN = 100
_DRAWS_PLOTTED = 100
_NO_QUESTION = {"estimate": {"mean": "0"}, "estimates": None, "method": "crude"}
# For each process that can run without end, the field that ends it.
_ENDS = {"random_walk": "steps", "queue": "steps", "surplus": "arrivals", "markov_chain": "steps"}


def sample(
    data: Any, count: int, functions: Functions | None = None, *, makes_calls: bool = False
) -> Samples:
    """`count` draws of each entry. Only the job's `model`, `copulas`, `seed` and `on_nan` are read.

    Unless it `makes_calls`, the entries that need a simulator are left out.
    """
    functions = with_installed(functions)
    if isinstance(count, bool) or not isinstance(count, int) or count < 1:
        raise InvalidJob.at("n", "must be a whole number from 1")
    if isinstance(data, Job):
        data = data.as_data()
    if isinstance(data, Mapping):
        data = {**data, **_NO_QUESTION}
    job = with_seed(read_job(data, functions))
    assert job.seed is not None
    with one_thread(), calling_through(_DirectCalls(functions, job)):
        problem = _with_ends(Problem(job, functions))
        nodes = _drawn(problem) if makes_calls else _free_of_calls(_drawn(problem), functions)
        program = problem.program(*nodes.values())
        most = int(limits.SAMPLED_VALUES / (program.width + sum(map(rows_of, nodes.values()))))
        if count > most:
            raise InvalidJob.at("n", f"is too many for this model; ask for {most:,} at most")
        evaluate = Evaluator(program, NominalSource(Stream(job.seed), count), keeps_paths=True)
        evaluate()
    entries = {
        name: [finite(evaluate.sample_of(node, lane)) for lane in range(count)]
        for name, node in nodes.items()
    }
    grids = {name: times_of(node.shape) for name, node in nodes.items()}
    times = {name: list(grid) for name, grid in grids.items() if grid}
    return Samples(entries=entries, times=times, seed=job.seed)


def ordinary(job: Any, functions: Functions | None = None) -> dict[str, list[Any]]:
    """Draws to plot beside a result; none if the model is too large for that, or fails."""
    try:
        return sample(job, _DRAWS_PLOTTED, functions).entries
    except RarecastError:
        return {}


class _DirectCalls:
    """The `Caller` for a few draws: it calls in this process, once for each different point."""

    def __init__(self, functions: Functions, job: Job) -> None:
        self._functions = functions
        self._bounds_failures = job.on_nan == "bound"
        self._made: dict[tuple[str, str], Reply] = {}

    def replies(
        self, function: str, names: Sequence[str], points: Sequence[Arguments], may_fail: bool
    ) -> list[Reply]:
        return [self._reply(function, names, point) for point in points]

    def _reply(self, function: str, names: Sequence[str], point: Arguments) -> Reply:
        simulator = self._functions[function]
        assert isinstance(simulator, PointFunction)
        values = [np.asarray(argument).tolist() for argument in point]
        key = function, repr(values)
        if key not in self._made:
            self._made[key] = simulator.reply_to(point, cancellation.check)
        reply = self._made[key]
        if reply.error and not self._bounds_failures:
            inputs = dict(zip(names, map(finite, values), strict=True))
            raise JobFailed(failures.of_a_call(function, inputs, reply.error))
        return reply


def _free_of_calls(nodes: dict[str, Node], functions: Functions) -> dict[str, Node]:
    costly: set[Node] = set()
    for node in topological_order(nodes.values()):
        is_a_call = node.op == "call" and isinstance(functions[node.name], PointFunction)
        if is_a_call or costly.intersection(node.args):
            costly.add(node)
    return {name: node for name, node in nodes.items() if node not in costly}


def _drawn(problem: Problem) -> dict[str, Node]:
    """The random entries, or their parts, and the formulas of them, in the model's order."""
    formulas = {
        name: problem.names[name]
        for name, entry in problem.job.model.items()
        if isinstance(entry, str)
    }
    places = {name: place for place, name in enumerate(problem.job.model)}
    named = sorted(
        {**problem.naming.shown, **formulas}.items(),
        key=lambda each: places[each[0].partition(".")[0]],
    )
    return {n: node for n, node in named if not (node.is_constant or node.op == "component")}


def _is_read_from_its_start(run: Node, problem: Problem) -> bool:
    """Whether it is a chain that the model's own formulas can read with no end added."""
    nodes = topological_order(problem.names.values())
    readings = [node.functional.name for node in nodes if node.functional and run in node.args]
    is_a_chain = run.is_entry and has(problem.entries[run.label], MarkovProcess)
    return is_a_chain and bool(readings) and not any(r.startswith("steady.") for r in readings)


def _with_ends(problem: Problem) -> Problem:
    """The problem with each endless run cut short, and without the formulas that read one."""
    data = problem.job.as_data()
    model = data["model"]
    endless = {
        problem.names[name]
        for name, entry in model.items()
        if isinstance(entry, dict)
        and entry["type"] in _ENDS
        and not {"steps", "horizon", "arrivals", "until"} & entry.keys()
        and not _is_read_from_its_start(problem.names[name], problem)
    }
    if not endless:
        return problem
    for name, node in problem.names.items():
        if name not in model:
            continue
        if node in endless and isinstance(model[name], dict):
            model[name][_ENDS[model[name]["type"]]] = _STEPS_SHOWN
        elif endless.intersection(topological_order([node])):
            del model[name]
    return Problem(read_job(data, problem.functions), problem.functions)
