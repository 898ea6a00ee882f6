"""The average of independent replications, as one estimate with its interval.

Averaging n of them divides the error by sqrt(n) and leaves any bias as it was. So a bias that was
harmless in one replication gets a warning once it nears the error of the average.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecast_spec.results.result import ResultWarning
from rarecast_workers.execution.findings import Finding
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES
from rarecast_workers.statistics.hits import FEW_HITS
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    LevelEstimate,
    as_probability,
    joined,
    student_t_interval,
    welch_degrees_of_freedom,
)
from rarecast_workers.statistics.moments import Moments

# A bias of this many standard errors takes a 95% interval's coverage down to 92%.
_LARGEST_STOPPING_BIAS = 0.5
# The square of the like limit on an estimator's bias, at which coverage is down to 89%.
_LARGEST_SQUARED_BIAS = 0.5
# Far more standard errors than a few hits could give. Its square is still finite.
_MOST_STANDARD_ERRORS = 1e9


def answers_of(findings: Sequence[Finding]) -> list[IntervalEstimate]:
    """The answers of those replications that have one."""
    return [finding.answer for finding in findings if finding.answer]


def average(
    findings: Sequence[Finding], is_probability: bool, confidence: float
) -> IntervalEstimate:
    """The replications' mean, with those of their warnings that averaging does not cure."""
    answers = answers_of(findings)
    if len(answers) == 1:
        return answers[0]
    if not answers[0].points and (one := _one_for_all(answers)):
        return one
    if answers[0].points:
        by_point = zip(*(answer.points for answer in answers), strict=True)
        mean = joined(
            [_one_for_all(each) or _average(each, is_probability, confidence) for each in by_point]
        )
    else:
        mean = _average(answers, is_probability, confidence)
    raised = [*mean.warnings, *_lasting_warnings(findings, answers)]
    return replace(mean, warnings=raised, levels=_average_levels(answers))


def _one_for_all(answers: Sequence[IntervalEstimate]) -> IntervalEstimate | None:
    """The estimate that must stand for them all, if they cannot be averaged."""
    for answer in answers:
        # Leaving out those that have no estimate would bias the rest.
        if not answer.known:
            return answer
    # An average of the two ends of a step is neither of them, however small its error.
    if all("quantile_on_a_step" in {each.code for each in answer.warnings} for answer in answers):
        return answers[0]
    return None


def _average(
    answers: Sequence[IntervalEstimate], is_probability: bool, confidence: float
) -> IntervalEstimate:
    """The mean of one number's estimates. Crude runs of one length pool their hits instead."""
    counts = [answer.hits for answer in answers]
    if all(count and count.samples == counts[0].samples for count in counts):
        return sum(counts[1:], counts[0]).estimate(confidence)
    moments = Moments.of(np.array([answer.estimate for answer in answers]))
    std_error, degrees_of_freedom = _error_of_the_mean(answers, moments)
    if not std_error:
        return min(answers, key=lambda answer: answer.interval[1] - answer.interval[0])
    hits = _equivalent_hits(moments.mean, std_error)
    raised = []
    if hits < FEW_HITS and any(answer.warnings for answer in answers):
        raised.append(warnings.few_hits(max(hits, 1)))
    mean = student_t_interval(
        moments.mean, std_error, degrees_of_freedom, confidence, raised, error_is_reliable=True
    )
    if is_probability and mean.estimate > 0:
        return as_probability(mean)
    crude_sds = [answer.crude_sd or 0.0 for answer in answers]
    return replace(mean, crude_sd=math.hypot(*crude_sds) / math.sqrt(len(crude_sds)))


def _error_of_the_mean(
    answers: Sequence[IntervalEstimate], moments: Moments
) -> tuple[float, float]:
    """The standard error and its degrees of freedom: from the spread of many, or else pooled."""
    if len(answers) >= ENOUGH_REPLICATES and moments.sd:
        return moments.std_error, len(answers) - 1.0
    total = math.hypot(*(answer.std_error for answer in answers))
    shares = [(answer.std_error / total) ** 2 if total else 0.0 for answer in answers]
    degrees = [answer.degrees_of_freedom for answer in answers]
    return total / len(answers), welch_degrees_of_freedom(shares, degrees)


def _equivalent_hits(estimate: float, std_error: float) -> float:
    """How many equal hits would give this relative error."""
    return min(abs(estimate) / std_error, _MOST_STANDARD_ERRORS) ** 2


def _lasting_warnings(
    findings: Sequence[Finding], answers: Sequence[IntervalEstimate]
) -> list[ResultWarning]:
    """The replications' warnings that hold of their average too, and those about its bias."""
    raised = [
        warning
        for answer in answers
        for warning in answer.warnings
        if warning.code not in warnings.CURED_BY_AVERAGING
    ]
    if _stopping_bias(findings, answers) > _LARGEST_STOPPING_BIAS:
        raised.append(warnings.stopping_bias())
    # The average of n has a bias of about sqrt(n / bias_sample_size) of its standard errors.
    bias_sample_size = float(np.median([answer.bias_sample_size for answer in answers]))
    if len(answers) > _LARGEST_SQUARED_BIAS * bias_sample_size:
        raised.append(warnings.replication_bias())
    return raised


def _stopping_bias(findings: Sequence[Finding], answers: Sequence[IntervalEstimate]) -> float:
    """The bias from stopping at a precision, in standard errors of the average.

    Stopping at a relative error e leaves a bias of up to e^2, against an error of e / sqrt(n).
    """
    errors = [
        answer.std_error / abs(answer.estimate)
        for finding, answer in zip(findings, answers, strict=True)
        if finding.stopped_by in ("relative_error", "absolute_error") and answer.estimate
    ]
    return float(np.median(errors)) * math.sqrt(len(errors)) if errors else 0.0


def _average_levels(answers: Sequence[IntervalEstimate]) -> list[LevelEstimate]:
    """The mean of each level, over the replications that have the first one's thresholds."""

    def thresholds_of(answer: IntervalEstimate) -> list[float]:
        return [level.threshold for level in answer.levels]

    thresholds = thresholds_of(answers[0])
    alike = [answer.levels for answer in answers if thresholds_of(answer) == thresholds]
    means = np.mean(alike, axis=0).tolist()
    # The mean of equal thresholds may differ from them in the last bit.
    return [
        LevelEstimate(threshold, probability, acceptance_rate)
        for threshold, (_, probability, acceptance_rate) in zip(thresholds, means, strict=True)
    ]
