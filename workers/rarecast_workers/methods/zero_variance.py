"""Steers a Markov chain by an approximation of each state's worth. See `steering`."""

from rarecast_spec import methods
from rarecast_workers.methods import second_look
from rarecast_workers.methods.plan import Allowance, Method, Plan
from rarecast_workers.methods.sampling import Prepared, built, sampled
from rarecast_workers.methods.steering import by_approximation
from rarecast_workers.model import Problem


def _plan(spec: methods.ZeroVariance, problem: Problem, allowance: Allowance) -> Plan:
    sampler = Prepared.by(by_approximation, spec, problem)
    estimator = yield from sampled(spec, sampler, problem, allowance)
    return (yield from second_look.checked(estimator, problem, allowance))


METHOD = Method(_plan, lambda spec, problem: built(by_approximation, spec, problem))
