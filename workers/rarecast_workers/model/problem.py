"""A validated job, made ready to evaluate."""

from functools import cached_property

from rarecast_spec.base import Spec
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_spec.job import Job, read_question
from rarecast_workers.model.program import Program
from rarecast_workers.model.score import Score, score_of
from rarecast_workers.model.workspace import Functions
from rarecast_workers.processes import RandomEntry, entry_for

__all__ = ["Functions", "Problem"]


class Problem:
    """Raises `InvalidJob` for the faults that only the mathematics can see."""

    def __init__(self, job: Job, functions: Functions) -> None:
        self.job = job
        self.functions = functions
        scope, self.subject = read_question(job, functions.keys())
        self.graph = scope.graph
        self.entries = {
            name: _entry(name, spec) for name, spec in job.model.items() if isinstance(spec, Spec)
        }
        self._programs: dict[tuple[Node, ...], Program] = {}

    @cached_property
    def score(self) -> Score:
        return score_of(self.graph, self.subject)

    def program(self, *outputs: Node) -> Program:
        if outputs not in self._programs:
            self._programs[outputs] = Program(outputs, self.entries, self.functions)
        return self._programs[outputs]


def _entry(name: str, spec: Spec) -> RandomEntry:
    try:
        return entry_for(spec)
    except InvalidJob as error:
        raise error.under(f"model.{name}") from None
