"""Crude Monte Carlo: the average of independent samples.

Unbiased. A probability p takes about 1 / (p e^2) samples for a relative error e, so it fails for
rare events; it then reports an upper bound. A mean's interval fails if the variance is infinite.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarecast_spec import methods
from rarecast_workers.compiled import Floats
from rarecast_workers.methods.plan import Allowance, Estimator, Method, Plan, without_pilot
from rarecast_workers.methods.schedule import Schedule
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import Fresh
from rarecast_workers.streams import Stream
from rarecast_workers.summaries.hits import Hits
from rarecast_workers.summaries.reading import Reading
from rarecast_workers.summaries.terms import TermCollector, Terms


def _blocks(problem: Problem, stream: Stream, samples: int) -> Iterator[tuple[Floats, Evaluator]]:
    """Exactly `samples` values of the problem's subject."""
    program = problem.program(problem.subject)
    blocks, rest = divmod(samples, program.lanes)
    for count, lanes in ((blocks, program.lanes), (min(rest, 1), rest)):
        if count:
            evaluate = Evaluator(program, Fresh(stream, lanes))
            for _ in range(count):
                yield evaluate()[0], evaluate


def count_hits(samples: int, problem: Problem, stream: Stream) -> Hits:
    hits = 0
    for events, evaluator in _blocks(problem, stream, samples):
        if math.isnan(count := np.add.reduce(events)):
            raise evaluator.failure(events)
        hits += int(count)
    return Hits(hits, samples)


def average(samples: int, problem: Problem, stream: Stream) -> Terms:
    collector = TermCollector()
    for terms, evaluator in _blocks(problem, stream, samples):
        if not collector.add(terms):
            raise evaluator.failure(terms)
    return collector.summary()


@dataclass(frozen=True, kw_only=True)
class Crude(Estimator[Any]):
    schedule: Schedule
    is_random: bool

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> Hits | Terms:
        summarise = count_hits if problem.job.estimate.kind == "probability" else average
        return summarise(self.schedule.size(round), problem, stream)

    def read(self, summaries: Sequence[Hits | Terms], confidence: float) -> Reading | None:
        reading = summaries[0].read(confidence)
        if self.is_random:
            return reading
        return replace(reading, interval=(reading.estimate,) * 2, sure_error=0.0, doubts=[])


def estimator(problem: Problem, allowance: Allowance, most: float = math.inf) -> Crude:
    """Takes what is left of the allowance, or `most` samples if that is less."""
    program = problem.program(problem.subject)
    if not program.entries and allowance.samples == math.inf:
        most = program.lanes
    schedule = Schedule.suited_to(program, max(min(allowance.samples, most), 1))
    return Crude(
        method=methods.Crude(),
        schedule=schedule,
        is_random=bool(program.entries),
        rounds=schedule.chunks,
        spends_budget=allowance.samples <= most,
    )


def _plan(spec: methods.Crude, problem: Problem, allowance: Allowance) -> Plan:
    return without_pilot(estimator(problem, allowance))


METHOD = Method(_plan)
