"""`auto`: tries the candidates that the methods register, and runs the most efficient.

The choice rests on pilots alone, whose samples are thrown away, so it adds no bias to the method
that it chooses. It fails as that method does, or if every pilot misses the same region.
"""

from dataclasses import replace

from rarecast_spec.job import methods
from rarecast_workers.methods.auto.selector import MethodSelector
from rarecast_workers.methods.registry import METHODS
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Plan


def _check(spec: methods.Auto, problem: Problem) -> None:
    MethodSelector(METHODS, problem, Budget()).check()


def _plan(spec: methods.Auto, problem: Problem, budget: Budget) -> Plan:
    return MethodSelector(METHODS, problem, budget).plan()


def plan_without(method: Method, why: str, problem: Problem, budget: Budget) -> Plan:
    """The best of the other methods, once one has given up for that reason."""
    others = [each for each in METHODS if each is not method]
    estimator = yield from MethodSelector(others, problem, budget).plan()
    return replace(estimator, not_chosen={**(estimator.not_chosen or {}), method.name: why})


METHOD = Method(methods.Auto, _check, _plan, bounds_failures_up_to=Randomness.STOPPING_TIME)
