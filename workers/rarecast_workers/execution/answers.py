"""From what the replications found for one question to its fields in a result."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from rarecast_spec.job import Job
from rarecast_spec.job.labels import labels_of_formula
from rarecast_spec.job.questions import Question
from rarecast_spec.results.result import (
    NO_BOUND,
    Diagnostics,
    Level,
    LevelTraceRow,
    MethodUsed,
    Point,
    Replications,
    ResultWarning,
    Scenarios,
    TraceRow,
)
from rarecast_workers.execution.averaging import answers_of, average
from rarecast_workers.execution.findings import Finding, Trace, commonest_stop
from rarecast_workers.execution.held_inputs import warnings_of_reach
from rarecast_workers.execution.overruns import warning_about
from rarecast_workers.execution.runs import Run
from rarecast_workers.execution.unseen_events import bound_from_pilots, with_pilots
from rarecast_workers.numerics.cancellation import Activity
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.statistics.moments import Moments

# Every level has a trace, so each is thinned to what a small plot needs.
_MOST_ROWS_OF_A_LEVEL = 24
# Each row averages this many times the replications of the last. Rows are then even on a log
# scale, and all of them take only six times the work of the last.
_TRACE_GROWTH = 1.2

_KINDS_OF_PROBABILITY = ("probability", "cdf", "survival")


def fields_of(
    job: Job,
    question: Question,
    findings: Sequence[Finding],
    finished: bool,
    widened: Callable[[IntervalEstimate], IntervalEstimate] | None = None,
) -> dict[str, Any]:
    """Those of a `Result` that are about one question, from what some replications found.

    Any that has no answer ran out of time, and is left out. The method, the diagnostics and the
    scenarios are those of the first that has one. The answer is `widened` for any failed samples.
    """
    runs = [run for finding in findings for run in finding.runs]
    slow_activities = [run.slow_activity for run in runs if run.slow_activity]
    if not any(finding.answer for finding in findings):
        return fields_without_answer(job, slow_activities[0], findings)
    stopped_by = commonest_stop([each.stopped_by for each in findings]) if finished else None
    findings = [finding for finding in findings if finding.answer]
    leader = findings[0].leader
    estimator, summaries = leader.estimator, leader.summaries
    assert estimator
    is_probability = question.spec.kind in _KINDS_OF_PROBABILITY
    trace = _trace(findings, is_probability, job.confidence, finished)
    samples, answer = trace[-1]
    # A pilot's plain draws count a failed sample as a miss, so they bound nothing if any may fail.
    answer = widened(answer) if widened else with_pilots(answer, findings, job.confidence)
    main_samples = samples - sum(finding.pilot_samples for finding in findings)
    has_estimate = answer.known and not answer.points
    overrun = [warning_about(activity, job) for activity in slow_activities[:1]]
    is_plain_probability = is_probability and not question.spec.given
    held = warnings_of_reach(findings[0], answer, is_plain_probability)
    return {
        **_figures(answer if has_estimate else None, is_probability),
        "relative_error": _relative_error(answer.std_error, answer.estimate),
        "variance": _finite(answer.std_error * answer.std_error) if has_estimate else None,
        "variance_reduction": _variance_reduction(answer, main_samples),
        "samples": samples,
        "method": MethodUsed(**estimator.method.as_data()),
        "reason": estimator.reason,
        "not_chosen": dict(estimator.not_chosen) if estimator.not_chosen else None,
        "stopped_by": stopped_by,
        "warnings": [*overrun, *_warnings(job, findings, answer), *held],
        "levels": _levels(trace) or None,
        "replications": _replications(findings) if job.replications > 1 and has_estimate else None,
        "points": _points(job, question, answer, is_probability) or None,
        "points_at": _points_at(question),
        "diagnostics": estimator.diagnostics(summaries) if summaries else Diagnostics(),
        "scenarios": _scenarios(job, leader) if not answer.points else None,
        "trace": [
            TraceRow(samples=count, estimate=row.estimate, std_error=row.std_error)
            for count, row in trace
            if row.known
        ],
    }


def fields_without_answer(
    job: Job, slow_activity: Activity, findings: Sequence[Finding]
) -> dict[str, Any]:
    """Those of a question whose time ran out before it had an estimate."""
    estimator = findings[0].leader.estimator if findings else None
    bound = None if job.on_nan == "bound" else bound_from_pilots(findings, job.confidence)
    return {
        **_figures(None, is_probability=False),
        **dict.fromkeys(("relative_error", "variance", "variance_reduction")),
        **dict.fromkeys(("levels", "replications")),
        "samples": sum(finding.samples for finding in findings),
        "method": MethodUsed(**(estimator.method if estimator else job.method).as_data()),
        "reason": estimator.reason if estimator else None,
        "stopped_by": "seconds",
        "warnings": [warning_about(slow_activity, job), *(bound.warnings if bound else ())],
        "trace": [],
    }


def _figures(answer: IntervalEstimate | None, is_probability: bool) -> dict[str, Any]:
    if not (answer and answer.known):
        return dict.fromkeys(("estimate", "std_error", "interval"))
    has_index = is_probability and 0 < answer.estimate < 1
    return {
        "estimate": answer.estimate,
        "std_error": answer.std_error,
        "interval": _in_json(answer.interval),
        # Adding 0 turns -0 into 0.
        "reliability_index": -float(special.ndtri(answer.estimate)) + 0.0 if has_index else None,
    }


def _scenarios(job: Job, run: Run) -> Scenarios | None:
    assert run.estimator
    return (
        run.estimator.scenarios_in(run.summaries).as_scenarios(job.model) if run.summaries else None
    )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _relative_error(error: float, estimate: float) -> float | None:
    return _finite(error / abs(estimate)) if estimate else None


def _variance_reduction(answer: IntervalEstimate, samples: int) -> float | None:
    """The crude samples that would give this error, over those that did."""
    if not (answer.crude_sd and answer.std_error and samples):
        return None
    ratio = answer.crude_sd / answer.std_error
    return _finite(ratio / samples * ratio)


def _points(
    job: Job, question: Question, answer: IntervalEstimate, is_probability: bool
) -> list[Point]:
    places = question.points or []
    is_a_vector = _points_at(question) == "index"
    labels = (
        labels_of_formula(job.model, question.spec.formula, len(places)) if is_a_vector else None
    )
    return [
        Point(at=at, label=labels[place] if labels else None, **_figures(point, is_probability))
        for place, (at, point) in enumerate(zip(places, answer.points, strict=True))
    ]


def _points_at(question: Question) -> str | None:
    if not question.points or question.spec.at:
        return None
    return question.spec.points_field or "index"


def _trace(
    findings: Sequence[Finding], is_probability: bool, confidence: float, finished: bool
) -> Trace:
    """One run as it went, or the average of ever more replications. The last row is the result."""
    if len(findings) == 1:
        (only,) = findings
        assert only.answer
        earlier = [(samples, answer) for samples, answer in only.trace if samples < only.samples]
        return [*earlier, (only.samples, only.answer)]
    # Progress is reported often, so it goes without the earlier rows.
    counts = _geometric_counts(len(findings)) if finished else [len(findings)]
    return [
        (
            sum(finding.samples for finding in findings[:count]),
            average(findings[:count], is_probability, confidence),
        )
        for count in counts
    ]


def _geometric_counts(last: int) -> list[int]:
    """Whole numbers that rise to `last` by factors of about `_TRACE_GROWTH`."""
    counts = set()
    count = float(last)
    while count >= 1:
        counts.add(int(count))
        count /= _TRACE_GROWTH
    return sorted(counts)


def _levels(trace: Trace) -> list[Level]:
    """The last answer's splitting levels, each with its trace."""
    _, last = trace[-1]
    if not last.levels:
        return []
    rows = [
        (samples, answer) for samples, answer in trace if len(answer.levels) == len(last.levels)
    ]
    stride = math.ceil(len(rows) / _MOST_ROWS_OF_A_LEVEL)
    # The rows that are kept end with the last.
    rows = rows[(len(rows) - 1) % stride :: stride]
    return [
        Level(
            **level._asdict(),
            trace=[
                LevelTraceRow(
                    samples=samples,
                    probability=answer.levels[number].probability,
                    acceptance_rate=answer.levels[number].acceptance_rate,
                )
                for samples, answer in rows
            ],
        )
        for number, level in enumerate(last.levels)
    ]


def _replications(findings: Sequence[Finding]) -> Replications:
    estimates = [answer.estimate for answer in answers_of(findings)]
    moments = Moments.of(np.array(estimates))
    return Replications(
        count=len(estimates),
        mean=moments.mean,
        variance=_finite(moments.sd * moments.sd),
        relative_error=_relative_error(moments.sd, moments.mean),
        estimates=estimates,
    )


def _warnings(
    job: Job, findings: Sequence[Finding], answer: IntervalEstimate
) -> list[ResultWarning]:
    """The warnings of the pilots, the answer and the stop: one of each code, with its remedy."""
    raised = [warning for finding in findings for warning in finding.warnings_of_pilots]
    raised += answer.warnings
    raised += _precision_warnings(StopRule.of(job), findings)
    by_code = {warning.code: warning for warning in raised}
    # Any count has steps, and one within the error that was asked for is no cause for doubt.
    if all(map(StopRule.of(job).reached_by, answers_of(findings))):
        by_code.pop("quantile_on_a_step", None)
    return [warnings.advised(warning, job.method.as_data()) for warning in by_code.values()]


def _precision_warnings(stop: StopRule, findings: Sequence[Finding]) -> list[ResultWarning]:
    """A warning about the first replication, if any, that a limit ended short of its precision."""
    if not stop.asks_for_precision:
        return []
    for finding, answer in zip(findings, answers_of(findings), strict=True):
        if finding.stopped_by in ("samples", "seconds") and not stop.reached_by(answer):
            factor = stop.work_left(answer) or 0
            return [warnings.precision_not_reached(factor if factor > 1 else None)]
    return []


def _in_json(interval: tuple[float, float]) -> tuple[float, float]:
    low, high = interval
    return max(low, -NO_BOUND), min(high, NO_BOUND)
