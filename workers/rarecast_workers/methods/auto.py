"""Chooses a method: crude sampling when a pilot sees enough hits, else splitting.

A model that never ends needs its structure, so there it takes `tilting` or `conditional`.
"""

from dataclasses import replace
from functools import partial

from rarecast_spec import methods
from rarecast_workers.methods import conditional, crude, metropolis, splitting, tilting
from rarecast_workers.methods.plan import Allowance, Method, Plan, Unsuited
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import Fresh
from rarecast_workers.processes import Randomness
from rarecast_workers.streams import Stream
from rarecast_workers.summaries.hits import Hits

# Crude sampling and splitting cost about the same near a probability of 1 in 1,000.
_PILOT_SAMPLES = 16_384
_ENOUGH_HITS = 16
_LEAST_BUDGET_FOR_SPLITTING = 10_000
_NANOSECONDS_A_PILOT = 5e7


def _count_hits(samples: int, problem: Problem, stream: Stream) -> Hits:
    assert problem.question.aim
    program, hits = problem.program(problem.question.aim), 0
    lanes = min(program.lanes, samples)
    evaluate = Evaluator(program, Fresh(stream, lanes))
    for _ in range(samples // lanes):
        hits += int((evaluate()[0] == 1).sum())
    return Hits(hits, samples // lanes * lanes)


def _because(reason: str, plan: Plan) -> Plan:
    return replace((yield from plan), reason=reason)


def _check(spec: methods.Auto, problem: Problem) -> None:
    if problem.main.beyond(Randomness.OPEN_ENDED) and not _by_heavy_tails(problem):
        try:
            tilting.METHOD.check(methods.Tilting(), problem)
        except Unsuited as reason:
            raise Unsuited(f"a run without end needs tilting, and {reason}") from None


def _by_heavy_tails(problem: Problem) -> bool:
    light = tilting.METHOD.suits(methods.Tilting(), problem)
    return not light and conditional.METHOD.suits(methods.Conditional(), problem)


def _plan(spec: methods.Auto, problem: Problem, allowance: Allowance) -> Plan:
    def by_crude(reason: str) -> Plan:
        if metropolis.densities_in(problem):
            plan = metropolis.METHOD.plan(methods.Metropolis(), problem, allowance)
            return _because("The model has a `density`, and nothing rare is asked of it.", plan)
        return _because(reason, crude.plan(problem, allowance))

    def by_tilting(reason: str) -> Plan:
        return _because(reason, tilting.METHOD.plan(methods.Tilting(), problem, allowance))

    question, can_split = problem.question, splitting.METHOD.suits(methods.Splitting(), problem)
    if problem.main.beyond(Randomness.OPEN_ENDED):
        if not _by_heavy_tails(problem):
            return (yield from by_tilting("The run never ends, and its steps have light tails."))
        plan = conditional.METHOD.plan(methods.Conditional(), problem, allowance)
        return (yield from _because("The run never ends, and its steps have a heavy tail.", plan))
    if problem.main.beyond(Randomness.POINTS) and tilting.METHOD.suits(methods.Tilting(), problem):
        return (yield from by_tilting("The queue's busy periods regenerate, with light tails."))
    if not (question.climb and can_split):
        return (yield from by_crude("There is no rare event for another method to seek."))
    if allowance.samples < _LEAST_BUDGET_FOR_SPLITTING:
        return (yield from by_crude("There are too few samples to spend any on a pilot."))
    if question.tail:
        seen = f"The tail has a probability of {question.tail:.3g}"
        is_rare = question.tail < _ENOUGH_HITS / _PILOT_SAMPLES
    else:
        most = min(_PILOT_SAMPLES, max(_NANOSECONDS_A_PILOT / problem.main.cost, 1024))
        (pilot,) = yield [partial(_count_hits, int(min(most, allowance.samples / 10)))]
        seen = f"A pilot saw {pilot.hits:,} hits in {pilot.samples:,} samples"
        is_rare = pilot.hits < _ENOUGH_HITS
    if not is_rare:
        return (yield from by_crude(f"{seen}, enough for crude sampling."))
    estimator = yield from splitting.plan(methods.Splitting(), problem, allowance, is_optional=True)
    if isinstance(estimator.method, methods.Crude):
        return replace(estimator, reason=f"{seen}, but splitting found no way toward the event.")
    return replace(estimator, reason=f"{seen}, too few for crude sampling.")


METHOD = Method(_plan, _check)
