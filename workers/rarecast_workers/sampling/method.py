"""What a method registers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rarecast_spec.parsing.base import Spec
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.plan import Budget, Plan
from rarecast_workers.sampling.selection import Candidate
from rarecast_workers.sampling.suitability import Unsuited


@dataclass(frozen=True)
class Method:
    """One value of a job's `method`. Its functions take the job's settings first."""

    settings: type[Spec]
    """The class of those settings."""
    check: Callable[[Any, Problem], object]
    """Raises `Unsuited`, or `InvalidJob` for a bad setting. It runs before a job is accepted."""
    plan: Callable[[Any, Problem, Budget], Plan]
    candidates: Sequence[Candidate] = ()
    """The ways in which `auto` may try it. A method that needs settings has none."""
    bounds_failures_up_to: Randomness | None = Randomness.VARIABLE_DIMENSION
    """The hardest noise with which it evaluates each sample's formula, as `on_nan: bound` needs."""

    @cached_property
    def name(self) -> str:
        return self.settings.model_fields["type"].default

    @cached_property
    def _defaults(self) -> Spec:
        return self.settings()

    def check_defaults(self, problem: Problem) -> None:
        """Checks a problem against the method with no settings given."""
        self.admit(self._defaults, problem)

    def admit(self, spec: Spec, problem: Problem) -> None:
        """Its own `check`, and that it can serve the job's `on_nan`."""
        self.check(spec, problem)
        most = self.bounds_failures_up_to
        if problem.bounds_failures and (not most or problem.main.beyond(most)):
            raise Unsuited("it would not see each failed sample, as `on_nan: bound` needs")
