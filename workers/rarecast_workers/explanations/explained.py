"""What is to be explained, and where the explanations are gathered."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rarecast_spec.results.result import DesignPoint, ResultWarning
from rarecast_workers.estimands import Quantity
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.sampling.agenda import Outcome
from rarecast_workers.statistics.intervals import IntervalEstimate


class Explained(NamedTuple):
    """Those numbers of one question that one finished run has estimated."""

    question: int
    answered: Outcome
    places: list[int]
    """Among that run's numbers."""
    numbers: list[IntervalEstimate]

    @property
    def quantities(self) -> list[Quantity]:
        return [self.answered.variant.quantities[place] for place in self.places]


class Derivatives(NamedTuple):
    """Those of one number, with the name and the value of each row's parameter."""

    names: list[str]
    values: list[float]
    rows: Rows


@dataclass
class Explanations:
    """What one replication has found so far."""

    contributions: dict[Quantity, Rows] = field(default_factory=dict)
    sensitivities: dict[Quantity, Derivatives] = field(default_factory=dict)
    design_points: dict[Quantity, list[DesignPoint]] = field(default_factory=dict)
    warnings: dict[int, list[ResultWarning]] = field(default_factory=dict)
    """By question."""

    def note(self, question: int, warning: ResultWarning) -> None:
        self.warnings.setdefault(question, []).append(warning)
