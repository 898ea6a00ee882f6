"""One replication of a job: its agenda, stepped from each wave of runs to the next."""

from collections.abc import Callable

from rarecast_workers import questions
from rarecast_workers.estimands import Quantity
from rarecast_workers.execution.checkpoints import Checkpoint, RunKey
from rarecast_workers.execution.runs import Run
from rarecast_workers.execution.stopwatch import Stopwatch
from rarecast_workers.explanations import Explanations
from rarecast_workers.model import Problem, Variant
from rarecast_workers.sampling.agenda import Outcome, Request, Role

# Of a job that asks about its answers, the bar keeps this much for that.
_SHARE_OF_EXPLANATIONS = 0.3

SavedAs = Callable[[RunKey, Variant], Checkpoint | None]
"""Gives the checkpoint of a run, if there is one of that variant."""


class Replication:
    """The runs of one replication, which are numbered in the order that its agenda asks."""

    def __init__(
        self, problem: Problem, number: int, saved_as: SavedAs | None, seconds: float = 0.0
    ) -> None:
        """It starts with the `seconds` that it waited for the problem to be compiled."""
        self.number = number
        self.runs: list[Run] = []
        self.explanations = Explanations()
        self.is_finished = False
        self._problem, self._saved_as = problem, saved_as
        self._agenda = questions.agenda(problem, self.explanations)
        self._wave: list[Run] = []
        self._answering, self._explaining = Stopwatch(seconds), Stopwatch()

    @property
    def is_between_waves(self) -> bool:
        return not self.is_finished and all(run.stopped_by for run in self._wave)

    @property
    def earlier_seconds(self) -> float:
        """The time that it had run before it was resumed."""
        return self._answering.earlier_seconds + self._explaining.earlier_seconds

    @property
    def fraction(self) -> float:
        """Roughly how much of it is done."""
        if self.is_finished:
            return 1.0
        answering = [run.fraction for run in self.runs if run.request.role is Role.ANSWERS]
        done = sum(answering) / max(len(answering), 1)
        return done * (1 - _SHARE_OF_EXPLANATIONS * questions.asks_why(self._problem))

    @property
    def has_an_answer(self) -> bool:
        return any(run.answer for run in self.runs if run.request.role is Role.ANSWERS)

    def begin_wave(self) -> list[Run]:
        """Tells the agenda how the last wave ended, and gives the next, if there is one."""
        outcomes: list[Outcome] = [run.outcome for run in self._wave]
        try:
            requests = self._agenda.send(outcomes) if self._wave else next(self._agenda)
        except StopIteration:
            requests, self.is_finished = [], True
        self._wave = [self._begin(request) for request in requests]
        return self._wave

    def sources(self) -> dict[Quantity, tuple[Run, int]]:
        """For each number, the latest run to answer it, and its place among that run's numbers."""
        sources: dict[Quantity, tuple[Run, int]] = {}
        for run in self.runs:
            if run.request.role is Role.ANSWERS:
                for place, quantity in enumerate(run.request.variant.quantities):
                    if quantity not in sources or (run.stopped_by and run.answer):
                        sources[quantity] = run, place
        return sources

    def _begin(self, request: Request) -> Run:
        key = RunKey(self.number, len(self.runs))
        saved = self._saved_as(key, request.variant) if self._saved_as else None
        stopwatch = self._explaining if request.role is Role.EXPLAINS else self._answering
        self.runs.append(Run(self._problem, request, key, stopwatch, saved, bool(self._saved_as)))
        return self.runs[-1]
