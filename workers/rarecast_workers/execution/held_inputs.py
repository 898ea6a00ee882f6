"""Whether holding a simulator's variables within their reach may have changed an answer."""

import math

from rarecast_spec.job.methods import Crude, Surrogate
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.execution.findings import Finding
from rarecast_workers.execution.runs import Run
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate

# The bias is seldom near its bound, and at this many standard errors leaves 92% of 95% coverage.
_HARMLESS_BIAS = 0.5


def warnings_of_reach(
    finding: Finding, answer: IntervalEstimate, is_plain_probability: bool
) -> list[ResultWarning]:
    chance = max((run.chance_held for run in finding.runs if _may_be_held(run)), default=0.0)
    if chance and any(_may_move(each, chance, is_plain_probability) for each in answer.numbers):
        return [warnings.inputs_held()]
    return []


def _may_be_held(run: Run) -> bool:
    """A surrogate has its own reach. Plain samples never get so far, but a stalled pilot may."""
    if not run.estimator or isinstance(run.estimator.method, Surrogate):
        return False
    return not isinstance(run.estimator.method, Crude) or bool(run.estimator.warnings)


def _may_move(number: IntervalEstimate, chance: float, is_plain_probability: bool) -> bool:
    """Whether samples with that probability could matter beside its error."""
    if not (number.known and number.std_error):
        # Whatever was sought and never seen may lie wholly out of reach.
        return True
    # The second is by Cauchy and Schwarz, with the spread of the samples that are within reach.
    bias = chance if is_plain_probability else (number.crude_sd or 0.0) * math.sqrt(chance)
    return bias > _HARMLESS_BIAS * number.std_error
