"""Chooses a method: crude sampling when a pilot sees enough hits, else splitting."""

from dataclasses import replace
from functools import partial

from rarecast_spec import methods
from rarecast_workers.methods import crude, splitting
from rarecast_workers.methods.plan import Allowance, Method, Plan
from rarecast_workers.model import Problem

# Crude sampling and splitting cost about the same near a probability of 1 in 1,000.
_PILOT_SAMPLES = 16_384
_ENOUGH_HITS = 16
_LEAST_BUDGET_FOR_SPLITTING = 10_000


def _plan(spec: methods.Auto, problem: Problem, allowance: Allowance) -> Plan:
    def by_crude(reason: str) -> crude.Crude:
        return replace(crude.estimator(problem, allowance), reason=reason)

    if problem.job.estimate.kind != "probability":
        return by_crude("A mean is estimated by crude sampling.")
    if allowance.samples < _LEAST_BUDGET_FOR_SPLITTING:
        return by_crude("There are too few samples to spend any on a pilot.")
    (pilot,) = yield [partial(crude.count_hits, int(min(_PILOT_SAMPLES, allowance.samples / 10)))]
    seen = f"A pilot saw {pilot.hits:,} hits in {pilot.samples:,} samples"
    if pilot.hits >= _ENOUGH_HITS:
        return by_crude(f"{seen}, enough for crude sampling.")
    ladder = yield from splitting.climb(methods.Splitting(), problem, allowance)
    if ladder.stalled and not ladder.rungs:
        return by_crude(f"{seen}, but the event's score gives splitting no direction.")
    estimator = splitting.freeze(methods.Splitting(), ladder, problem, allowance)
    return replace(estimator, reason=f"{seen}, too few for crude sampling.")


METHOD = Method(_plan)
