"""What a run has done, in a form from which it, or one with a tighter stop, can go on."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rarecast_spec import limits
from rarecast_spec.results.result import StoppedBy
from rarecast_workers.execution import codec
from rarecast_workers.execution.mathematics import mathematics
from rarecast_workers.execution.merging import Span
from rarecast_workers.execution.pilot import FinishedStage
from rarecast_workers.model import Variant
from rarecast_workers.numerics.cancellation import Activity
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import Estimator
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.watching import FailuresFound
from rarecast_workers.statistics.intervals import IntervalEstimate

Rows = Mapping[int, bytes]
"""Encoded checkpoints, by the `row` of a run's key. A later row replaces an earlier one."""


class RunKey(NamedTuple):
    """A run, by its replication and its place in that one's agenda."""

    replication: int
    number: int

    @property
    def row(self) -> int:
        return self.replication + self.number * limits.REPLICATIONS


@dataclass(frozen=True)
class Prefix:
    """The first rounds of a main stage, merged."""

    rounds: int = 0
    summaries: list[Any] = field(default_factory=list)
    answer: IntervalEstimate | None = None
    trace: tuple[tuple[int, IntervalEstimate], ...] = ()
    least_relative_error: float = math.inf
    least_absolute_error: float = math.inf
    """The best that a stop rule could rely on, after any of their batches."""
    ridden: dict[int, Floats] = field(default_factory=dict)
    """That part of the summaries, once the rest is forgotten."""
    failed_samples: FailuresFound | None = None
    """And that part, under `on_nan: bound`."""

    def seen(self, answer: IntervalEstimate) -> "Prefix":
        """This prefix with its answer, whose errors may be the least so far."""
        rows = [answer, *(point for point in answer.points if not point.futile)]
        relative = max(map(_relative_stopping_error, rows))
        absolute = max(row.stopping_error for row in rows)
        return replace(
            self,
            answer=answer,
            least_relative_error=min(self.least_relative_error, relative),
            least_absolute_error=min(self.least_absolute_error, absolute),
        )

    def would_have_met(self, stop: StopRule) -> bool:
        """Whether that rule would have ended the run within this prefix, allowing for rounding."""
        pairs = (
            (stop.relative_error, self.least_relative_error),
            (stop.absolute_error, self.least_absolute_error),
        )
        return any(wanted and least <= wanted * (1 + 1e-9) for wanted, least in pairs)


def _relative_stopping_error(row: IntervalEstimate) -> float:
    if row.estimate:
        return row.stopping_error / abs(row.estimate)
    return math.inf if row.stopping_error else 0.0


@dataclass(frozen=True)
class Saved:
    """A run in its main stage, or one that has stopped."""

    stop: StopRule
    estimator: Estimator[Any]
    pilot_samples: int
    before: Prefix
    """The prefix one batch short, since the last may have been cut to fit `stop.samples`."""
    latest: Prefix
    unfinished: list[list[Span]]
    """For each part, what is merged of the batch after that."""
    stopped_by: StoppedBy | None
    samples: int
    seconds: float
    cpu_seconds: float
    slow_activity: Activity | None

    def serves(self, estimator: Estimator[Any], pilot_samples: int, stop: StopRule) -> bool:
        """Whether a fresh run, whose pilot froze this estimator, would pass through `before`."""
        return (
            pilot_samples == self.pilot_samples
            and self.before.rounds < (estimator.rounds or math.inf)
            and not self.before.would_have_met(stop)
            and codec.plain(_unbounded(estimator)) == codec.plain(_unbounded(self.estimator))
        )


@dataclass(frozen=True)
class SavedPilot:
    """A run that is still in its pilot."""

    stop: StopRule
    journal: list[FinishedStage]
    earlier: Saved | None
    """What it did under a looser stop, which it may still go on from once its pilot has ended."""
    seconds: float
    cpu_seconds: float


Checkpoint = Saved | SavedPilot


def _unbounded(estimator: Any) -> Any:
    """The estimator without what only says where it ends, or why it was chosen."""
    estimator = replace(estimator, rounds=None, spends_budget=False, reason=None, not_chosen=None)
    schedule = getattr(estimator, "schedule", None)
    if schedule:
        return replace(estimator, schedule=replace(schedule, total=math.inf))
    return estimator


@dataclass
class Checkpoints:
    """A job's stored checkpoints, and the way to store more."""

    rows: Rows
    """Those of an earlier run of the same job, under any `stop`."""
    keep: Callable[[Rows], bool]
    """Stores new rows, and returns whether it could; if not, they are offered again."""

    def read(self, key: RunKey, variant: Variant) -> Checkpoint | None:
        """A run's row; None if missing, damaged, or of other mathematics or another variant."""
        try:
            made_by, saved = codec.decode(self.rows[key.row])
        except (KeyError, ValueError):
            return None
        return saved if made_by == _maker_of(variant) else None

    def write(self, changed: Mapping[RunKey, tuple[Variant, Checkpoint]]) -> bool:
        return self.keep(
            {
                key.row: codec.encode((_maker_of(variant), saved))
                for key, (variant, saved) in changed.items()
            }
        )


def _maker_of(variant: Variant) -> tuple[dict[str, str], str]:
    """Under another stop, the same place in an agenda may be that of another variant."""
    text = json.dumps(codec.plain(replace(variant, stop=None)))
    return mathematics(), hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
