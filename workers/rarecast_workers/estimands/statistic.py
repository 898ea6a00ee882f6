"""How weighted samples become an estimate: a statistic, and the accumulator that feeds it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from rarecast_spec.results.result import Diagnostics
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.tail_diagnostic import DiagnosedSummary
from rarecast_workers.statistics.intervals import IntervalEstimate, Verdict
from rarecast_workers.statistics.terms import TermAccumulator
from rarecast_workers.statistics.unseen import UNBOUNDED, Bounds, unseen_share

ENOUGH_HITS = 100
"""The effective hits from which a run may stop, as its error is then known to about a tenth."""


class SamplingDesign(Enum):
    """What is independent of what, and so where an error bar comes from."""

    CRUDE = auto()
    """Each sample is independent, and none has a weight."""
    WEIGHTED = auto()
    """Each sample is independent, and has its likelihood ratio for a weight."""
    REPLICATES = auto()
    """Each chunk is independent as a whole. Its weights add up to about 1."""


class Accumulator(ABC):
    """Summarises the blocks of one chunk."""

    @abstractmethod
    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        """Takes a block of outputs. Returns False, and takes nothing, if one is not valid."""

    @abstractmethod
    def summary(self, count: int) -> Any:
        """The summary of `count` independent samples, or of one replicate. It merges with `+`."""


@dataclass(frozen=True)
class Statistic(ABC):
    """The estimator of one estimand from samples of one design."""

    design: SamplingDesign
    bounds: Bounds = field(default=UNBOUNDED, kw_only=True)
    """What the model allows of the formula, which is all that bounds an outcome not yet seen."""

    @abstractmethod
    def accumulator(self) -> Accumulator: ...

    @abstractmethod
    def estimate(self, summary: Any, confidence: float) -> IntervalEstimate: ...

    def about(self, usual: float) -> "Statistic":
        """The same, for weights that average 1 and an output that is mostly near that value."""
        return self

    def with_tails_less(self, probability: float) -> "Statistic":
        """The same, for quantiles whose tails are each smaller by that much, where they can be."""
        return self

    def diagnostics(self, summary: Any) -> Diagnostics:
        return summary.tail_diagnostic.diagnostics() if summary.tail_diagnostic else Diagnostics()

    def tail_diagnostic(self, is_unbounded: bool) -> TermAccumulator | None:
        """A watch on the terms, if their weights or the values themselves may have a heavy tail."""
        is_weighted = self.design is SamplingDesign.WEIGHTED
        return TermAccumulator(weighted=is_weighted) if is_weighted or is_unbounded else None


def judged(
    design: SamplingDesign, summary: DiagnosedSummary, effective: float, few: float
) -> Verdict:
    """The verdict on an estimate from that many `effective` hits. It warns below `few`."""
    if design is SamplingDesign.REPLICATES:
        return summary.judge_as_replicates(effective)
    verdict = summary.judge()
    if effective < ENOUGH_HITS:
        too_few = [warnings.few_hits(effective)] if effective < few else []
        return Verdict(verdict.warnings or too_few, False)
    return verdict


def unseen_share_of(design: SamplingDesign, samples: float, confidence: float) -> float:
    """The most probability that so many could have missed. Nothing bounds an unseen weight."""
    return 1.0 if design is SamplingDesign.WEIGHTED else unseen_share(samples, confidence)
