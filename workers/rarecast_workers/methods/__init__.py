"""The methods, and which of them can serve a problem."""

from rarecast_spec import methods
from rarecast_spec.base import Spec
from rarecast_spec.errors import InvalidJob
from rarecast_workers.methods import auto, crude, splitting
from rarecast_workers.methods.plan import Allowance, Method, Plan
from rarecast_workers.model import Problem

_METHODS: dict[type[Spec], Method] = {
    methods.Auto: auto.METHOD,
    methods.Crude: crude.METHOD,
    methods.Splitting: splitting.METHOD,
}


def check(problem: Problem) -> None:
    """Refuses a method that cannot serve the problem, and names those that can."""
    spec = problem.job.method
    if obstacle := _METHODS[type(spec)].obstacle(spec, problem):
        able = [kind() for kind, method in _METHODS.items() if not method.obstacle(kind(), problem)]
        names = " or ".join(f"`{each.as_data()['type']}`" for each in able)
        raise InvalidJob.at("method", f"{obstacle}; use {names}")


def plan(problem: Problem, allowance: Allowance) -> Plan:
    spec = problem.job.method
    return _METHODS[type(spec)].plan(spec, problem, allowance)
