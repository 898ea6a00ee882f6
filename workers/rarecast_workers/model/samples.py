"""Draws of every entry of a model, to look at."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob, JobFailed, RarecastError
from rarecast_spec.formula.graph import JumpPath, Node, Record, rows_of, topological_order
from rarecast_spec.formula.shapes import times_of
from rarecast_spec.job import Job, read_job, with_seed
from rarecast_spec.results.tied_samples import TiedSamples
from rarecast_spec.simulators import Arguments, PointFunction, Reply
from rarecast_workers.estimands.scenarios import finite
from rarecast_workers.formulas.user_calls import calling_through
from rarecast_workers.model import Evaluator, Functions, Problem, failures
from rarecast_workers.model.outlines import QUESTIONS_OUTLINED, formulas_in, outline_of, ties_of
from rarecast_workers.model.plain_draws import Size, count_regular, draws_of, is_regular
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.linear_algebra import one_thread
from rarecast_workers.processes.capabilities import MarkovProcess, has
from rarecast_workers.streams import Stream

# Enough to show a run's drift and a law's spread, and cheap beside any job.
_STEPS_SHOWN = 100
# The first fills a scatter, and reaches some way into a tail. A model gives the most that hold so
# many numbers and take so long, or else the last.
_DRAWS_PLOTTED = 2000, 500, 100
_NUMBERS_PLOTTED = 1_000_000
_NANOSECONDS_TO_PLOT = 1e8
_NO_QUESTION = {"estimate": {"mean": "0"}, "estimates": None, "method": "crude"}
# For each process that can run without end, the field that ends it.
_ENDS = {"random_walk": "steps", "queue": "steps", "surplus": "arrivals", "markov_chain": "steps"}
# Short draws take more room in their lists than in their numbers. With JSON, this is about 1.1 GB.
_MOST_BULK = 1.4 * limits.SAMPLED_VALUES
# The 80 bytes or so of a number, and a share for the libraries and for chance.
_BYTES_A_BULK = 100
# Draws of random length are refused beforehand by their mean size, which they may pass by this.
_ROOM_FOR_CHANCE = 1.1
# Of a program's nominal cost, which is of the right order only.
_MOST_NANOSECONDS = 20e9
# A trial of this many draws gives their mean size to some percent. Long draws vary less, so it
# ends sooner once it has this bulk.
_TRIAL_DRAWS = 256
_TRIAL_BULK = 500_000
# Plain data is made this many numbers at a time: a small share of the most, yet many for each of
# thousands of entries. Each call makes at most this many draws, which take 20 ms or so.
_NUMBERS_AT_ONCE = 2**19
_DRAWS_AT_ONCE = 1024


def sample(
    data: Any,
    count: int,
    functions: Functions | None = None,
    *,
    makes_calls: bool = False,
    most_bytes: float | None = None,
) -> TiedSamples:
    """`count` draws of each entry. Only the job's `model`, `copulas`, `seed` and `on_nan` are read.

    Unless it `makes_calls`, the entries that need a simulator are left out. `most_bytes` is a
    service's limit. With none the memory is the caller's own, and one block is never refused.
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
        entries = _Drawer(problem, nodes, most_bytes).draws(count, Stream(job.seed))
    grids = {name: times_of(node.shape) for name, node in nodes.items()}
    times = {name: list(grid) for name, grid in grids.items() if grid}
    # Validation would only copy the lists.
    return TiedSamples.model_construct(
        entries=entries, times=times, seed=job.seed, ties=ties_of(problem, nodes)
    )


def ordinary(job: Any, functions: Functions | None = None) -> dict[str, list[Any]]:
    """Draws to plot beside a result; none if the model is too large for that, or fails.

    They are of each entry, and of each further formula that the questions' charts show.
    """
    functions = with_installed(functions)
    try:
        problem = Problem(with_seed(read_job(job, functions)), functions)
        data = problem.job.as_data()
        formulas = dict(zip(_unused_names(problem), _formulas_shown(problem), strict=False))
        data["model"] = {**data["model"], **formulas}
        entries = sample(data, _draws_to_plot(problem), functions).entries
    except RarecastError:
        return {}
    return {formulas.get(name, name): draws for name, draws in entries.items()}


def _formulas_shown(problem: Problem) -> list[str]:
    formulas = []
    for question in problem.questions[:QUESTIONS_OUTLINED]:
        if question.spec.kind != "probability" and not (question.points or question.condition):
            formulas.append(question.spec.formula)
        formulas += formulas_in(outline_of(problem, question))
    room = limits.MODEL_ENTRIES - len(problem.job.model)
    return [text for text in dict.fromkeys(formulas) if text not in problem.names][:room]


def _unused_names(problem: Problem) -> Iterator[str]:
    return (name for n in itertools.count() if (name := f"shown_{n}") not in problem.job.model)


def _draws_to_plot(problem: Problem) -> int:
    """A long run and a user's function may cost far more than a program knows."""
    nodes = topological_order(problem.names.values())
    if any(node.op == "call" or isinstance(node.shape, Record | JumpPath) for node in nodes):
        return _DRAWS_PLOTTED[-1]
    drawn = _drawn(problem).values()
    program = problem.program(*drawn)
    numbers = program.width + sum(map(rows_of, drawn))
    most = min(_NUMBERS_PLOTTED / max(numbers, 1), _NANOSECONDS_TO_PLOT / max(program.cost, 1))
    return next((count for count in _DRAWS_PLOTTED if count <= most), _DRAWS_PLOTTED[-1])


class _Drawer:
    """Draws some nodes, within the memory and the time that one call may take."""

    def __init__(self, problem: Problem, nodes: dict[str, Node], most_bytes: float | None) -> None:
        self._problem, self._nodes = problem, nodes
        self._program = problem.program(*nodes.values())
        self._width = self._program.width + sum(map(rows_of, nodes.values()))
        if most_bytes is None:
            self._most_bulk, self._never_refused = (
                _MOST_BULK,
                int(limits.SAMPLED_VALUES / self._width),
            )
        else:
            self._most_bulk, self._never_refused = most_bytes / _BYTES_A_BULK, 0

    def draws(self, count: int, stream: Stream) -> dict[str, list[Any]]:
        is_limited = count > self._never_refused
        if is_limited and count > (most := self._most_draws(count)):
            raise _too_many(max(most, self._never_refused))
        entries: dict[str, list[Any]] = {name: [] for name in self._nodes}
        size, done = Size(), 0
        for evaluate in self._blocks(count, stream):
            first, lanes = 0, range(evaluate.binding.source.lanes)
            while first < len(lanes):
                # A program's width does not count the moves of a chain, but the draws so far do.
                at_once = _NUMBERS_AT_ONCE / max(self._width, size.bulk / done) if done else 1
                some = lanes[first : first + int(np.clip(at_once, 1, _DRAWS_AT_ONCE))]
                for name, node in self._nodes.items():
                    cancellation.check()
                    entries[name] += draws_of(evaluate, node, some, size)
                first, done = some.stop, done + len(some)
                if is_limited and size.bulk > _ROOM_FOR_CHANCE * self._most_bulk:
                    raise _too_many(
                        int(done * min(limits.SAMPLED_VALUES, self._most_bulk) / size.bulk)
                    )
        return entries

    def _blocks(self, count: int, stream: Stream) -> Iterator[Evaluator]:
        """The digits of the draws depend on the size of a block."""
        lanes = max(int(limits.SAMPLED_VALUES / self._width), 1)
        for first in range(0, count, lanes):
            source = NominalSource(stream, min(lanes, count - first))
            evaluate = Evaluator(self._program, source, keeps_paths=True)
            evaluate()
            yield evaluate

    def _most_draws(self, count: int) -> int:
        """How many draws may be asked for. It does not depend on the job's seed."""
        size, irregular = Size(), []
        for node in self._nodes.values():
            if is_regular(node):
                count_regular(node, 1, size)
            else:
                irregular.append(node)
        most = int(limits.SAMPLED_VALUES / max(size.numbers, 1))
        lanes = int(np.clip(_TRIAL_BULK / self._width, 1, _TRIAL_DRAWS))
        # A few draws cost no more than a trial, and are measured as they are made.
        if irregular and (count > lanes or count > min(most, self._most_that_fit(size))):
            self._add_a_mean_draw(irregular, lanes, size)
        return min(most, self._most_that_fit(size))

    def _most_that_fit(self, draw: Size) -> int:
        in_time = max(int(_MOST_NANOSECONDS / self._program.cost), 1)
        return min(int(self._most_bulk / max(draw.bulk, 1)), in_time)

    def _add_a_mean_draw(self, nodes: list[Node], lanes: int, size: Size) -> None:
        program = self._problem.program(*nodes)
        if program.simulators:
            # No call is spent on a trial.
            size.numbers += program.width
            return
        evaluate = Evaluator(program, NominalSource(Stream(0), lanes), keeps_paths=True)
        evaluate()
        trial, done = Size(), 0
        while done < lanes and trial.bulk < _TRIAL_BULK:
            for node in nodes:
                cancellation.check()
                draws_of(evaluate, node, range(done, done + 1), trial)
            done += 1
        size.numbers += trial.numbers / done
        size.overhead += trial.overhead / done


def _too_many(most: int) -> InvalidJob:
    if not most:
        return InvalidJob.at("model", "is too large to show even once; leave out some entries")
    return InvalidJob.at("n", f"is too many for this model; ask for {most:,} at most")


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
            self._made[key] = simulator._reply_to(point, cancellation.check)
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
