"""The exponent that a job gives a tilt, and whether a law can be tilted by it."""

from dataclasses import dataclass

import numpy as np

from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import evaluate, require_scalar
from rarecast_spec.job import methods
from rarecast_spec.job.model import errors_at
from rarecast_spec.parsing.fields import using_constants
from rarecast_spec.parsing.local import local_scope
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.measure_change.tilts import Exponent, is_heavy, log_mgf
from rarecast_workers.methods.tilting.saddlepoint import RAREST_LOG
from rarecast_workers.model import Problem
from rarecast_workers.sampling.sampler import Sampler
from rarecast_workers.sampling.suitability import Unsuited

LARGEST_EXPONENT = 700
"""The exponential of anything larger is about to overflow."""


@dataclass(frozen=True)
class Tilt:
    """A tilted sampler, and what the result says of it."""

    sampler: Sampler
    theta: float
    """As a job would give it: the exponent of the leading term's own law."""
    lundberg_bound: float | None = None
    """exp(-theta x), which bounds the probability that a walk ever passes x."""
    warnings: tuple[ResultWarning, ...] = ()


def given_function(spec: methods.Tilting, problem: Problem) -> Exponent | None:
    """The job's own exponent, a formula of `x`, if it gives one."""
    if not spec.function:
        return None
    with using_constants(problem.constants), errors_at("method.function"):
        scope = local_scope()
        x = scope.declare("x")
        node = require_scalar(scope.read(spec.function), "it")
    return Exponent(1.0, shape=lambda y: evaluate(node, {x: y}) + np.zeros(y.shape))


def require_light(name: str, law: Law, exponent: Exponent) -> None:
    """Raises `Unsuited` if the law has a heavy tail on the side that the exponent favours."""
    if is_heavy(law, exponent):
        raise Unsuited(f"{name} has a heavy tail, and so no moment generating function to tilt by")


def finite_log_mgf(spec: methods.Tilting, law: Law, exponent: Exponent) -> float:
    """K = log E exp(exponent). If that is out of range, the job's setting is blamed."""
    cumulant = log_mgf(law, exponent)
    if not cumulant < RAREST_LOG:
        field = "function" if spec.function else "theta" if spec.theta is not None else "quadratic"
        raise InvalidJob.at(
            f"method.{field}",
            "gives the tilted law an infinite or undefined weight; make it milder",
        )
    return cumulant
