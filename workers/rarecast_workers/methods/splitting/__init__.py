"""Splitting: P(event) as the product of the probabilities of nested levels, each given the last.

It needs noise that pCN moves can perturb, one Markov chain whose paths can restart, or one queue:
it cannot serve any other run without end. It fails when the score is flat on the way to the event,
and can be misled by a score that leads away from where the event is likeliest.
"""

import math
from itertools import pairwise

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import methods
from rarecast_workers.algorithms.queues.question import reads_a_queue
from rarecast_workers.algorithms.splitting.suitability import kernel_for, require_splittable
from rarecast_workers.formulas.analysis.score import Score
from rarecast_workers.methods.splitting import queues
from rarecast_workers.methods.splitting.candidate import CANDIDATE
from rarecast_workers.methods.splitting.planning import plan, settings_of
from rarecast_workers.model import Problem
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Plan


def _check(spec: methods.Splitting, problem: Problem) -> None:
    if reads_a_queue(problem):
        queues.check(spec, problem)
        return
    settings = settings_of(spec)
    kernel = kernel_for(problem, settings)
    if not kernel.is_mcmc:
        _refuse_settings_of_pcn(spec)
    require_splittable(problem, settings)
    if kernel.is_mcmc and spec.score:
        raise InvalidJob.at(
            "method.score", "is for a `markov_chain`; here the event gives the score"
        )
    if spec.scheme == "independent" and not problem.estimand.is_event_probability:
        raise InvalidJob.at(
            "method.scheme", "`independent` gives a probability alone; use `particles`"
        )
    if spec.levels:
        score = kernel.score(problem)
        if not _lead_to_the_event(spec.levels, score):
            advice = _way_of(score) if kernel.is_mcmc else "must move strictly toward the event"
            raise InvalidJob.at("method.levels", advice)


def _refuse_settings_of_pcn(spec: methods.Splitting) -> None:
    advice = "does not apply to a `markov_chain`; remove it"
    if spec.scheme == "independent":
        raise InvalidJob.at("method.scheme", advice)
    if spec.keep is not None:
        raise InvalidJob.at("method.keep", advice)


def _lead_to_the_event(thresholds: list[float], score: Score) -> bool:
    scores = [score.sign * threshold for threshold in thresholds]
    return scores[-1] <= score.target and all(low < high for low, high in pairwise(scores))


def _way_of(score: Score) -> str:
    """What levels of this score must do, in words."""
    way = "must rise strictly" if score.sign > 0 else "must fall strictly"
    if score.target == math.inf:
        return way
    return f"{way} toward {score.sign * score.target:g}, where the event begins, and not pass it"


def _plan(spec: methods.Splitting, problem: Problem, budget: Budget) -> Plan:
    return (queues.plan if reads_a_queue(problem) else plan)(spec, problem, budget)


METHOD = Method(methods.Splitting, _check, _plan, candidates=[queues.CANDIDATE, CANDIDATE])
