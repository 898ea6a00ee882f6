"""Draws of every entry of a model, to look at."""

from collections.abc import Mapping
from typing import Any

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob, RarecastError
from rarecast_spec.formula.graph import Node, rows_of, topological_order
from rarecast_spec.formula.shapes import times_of
from rarecast_spec.job import Job, read_job, with_seed
from rarecast_spec.results.records import Samples
from rarecast_workers.estimands.scenarios import finite
from rarecast_workers.model import Evaluator, Functions, Problem
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics.linear_algebra import one_thread
from rarecast_workers.processes.capabilities import MarkovProcess, has
from rarecast_workers.streams import Stream

# Enough to show a run's drift and a law's spread, and cheap beside any job.
_STEPS_SHOWN = 100
_DRAWS_PLOTTED = 100
_NO_QUESTION = {"estimate": {"mean": "0"}, "estimates": None, "method": "crude"}
# For each process that can run without end, the field that ends it.
_ENDS = {"random_walk": "steps", "queue": "steps", "surplus": "arrivals", "markov_chain": "steps"}


def sample(data: Any, count: int, functions: Functions | None = None) -> Samples:
    """`count` draws of each entry. Only the job's `model`, `copulas` and `seed` are read."""
    functions = with_installed(functions)
    if isinstance(count, bool) or not isinstance(count, int) or count < 1:
        raise InvalidJob.at("n", "must be a whole number from 1")
    if isinstance(data, Job):
        data = data.as_data()
    if isinstance(data, Mapping):
        data = {**data, **_NO_QUESTION}
    job = with_seed(read_job(data, functions))
    assert job.seed is not None
    with one_thread():
        problem = _with_ends(Problem(job, functions))
        nodes = _drawn(problem)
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


def ordinary(job: Any) -> dict[str, list[Any]]:
    """Draws to plot beside a result; none if the model is too large for that, or fails."""
    try:
        return sample(job, _DRAWS_PLOTTED).entries
    except RarecastError:
        return {}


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
