"""From the state of a job's replications to its `Result`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from rarecast_spec.display.statements import model_in_brief, question_of
from rarecast_spec.job import Job
from rarecast_spec.job.job import estimates_by_field
from rarecast_spec.job.questions import Question
from rarecast_spec.results.outlines import Outline
from rarecast_spec.results.result import Answer, MethodUsed, Result, ResultWarning
from rarecast_spec.version import __version__
from rarecast_workers.estimands.quantities import quantities_of
from rarecast_workers.execution.answers import fields_of, fields_without_answer
from rarecast_workers.execution.explained import with_explanations
from rarecast_workers.execution.failure_bounds import FailureBounds
from rarecast_workers.execution.findings import Finding, commonest_stop
from rarecast_workers.execution.replication import Replication
from rarecast_workers.execution.runs import Run
from rarecast_workers.execution.tail_curves import tail_curve_of
from rarecast_workers.model import Problem
from rarecast_workers.model.outlines import QUESTIONS_OUTLINED, outline_of
from rarecast_workers.numerics.cancellation import Activity

_NO_SINGLE_ANSWER: dict[str, Any] = {
    **dict.fromkeys(("estimate", "std_error", "interval", "variance", "variance_reduction")),
    **dict.fromkeys(("reason", "levels", "replications")),
    "trace": [],
}


def report(
    problem: Problem,
    replications: Sequence[Replication],
    finished: bool,
    seconds: float,
    cpu_seconds: float,
) -> Result:
    """The result of some replications. A question that none has begun is left out."""
    job = problem.job
    sources = [each.sources() for each in replications]
    bounds = FailureBounds(problem, replications) if problem.bounds_failures else None
    by_question = {}
    for number, question in enumerate(problem.questions):
        quantities = quantities_of(problem.questions, number)
        findings = [
            Finding.of([own[quantity] for quantity in quantities], bool(question.points))
            for own in sources
            if quantities[0] in own
        ]
        if finished or any(finding.answer for finding in findings):
            widened = partial(bounds.widened, number) if bounds else None
            fields = fields_of(job, question, findings, finished, widened)
            if finished and number < QUESTIONS_OUTLINED:
                source = next((own[quantities[0]] for own in sources if quantities[0] in own), None)
                fields |= _for_pictures(problem, question, fields, source)
            explanations = [each.explanations for each in replications]
            by_question[number] = with_explanations(fields, problem, number, explanations)
    runs = [run for each in replications for run in each.runs]
    answering = dict.fromkeys(run for own in sources for run, _ in own.values())
    stopped_by = commonest_stop([run.stopped_by for run in answering])
    is_on_the_clock = any(run.stopped_by == "seconds" for run in runs)
    whole = {
        "samples": sum(run.samples for run in runs),
        "stopped_by": None if not finished else "seconds" if is_on_the_clock else stopped_by,
        "failures": bounds.failures if bounds else None,
    }
    return _result(job, by_question, whole, seconds, cpu_seconds)


def _for_pictures(
    problem: Problem, question: Question, fields: dict[str, Any], source: tuple[Run, int] | None
) -> dict[str, Any]:
    """A question's outline, and its tail from the `source` of its first replication's answer."""
    scenarios = fields.get("scenarios")
    outline = outline_of(problem, question, scenarios.draws if scenarios else ())
    has_one_answer = fields["estimate"] is not None
    curve = tail_curve_of(*source, problem.job.confidence) if source and has_one_answer else None
    return {"outline": outline if outline != Outline() else None, "tail_curve": curve}


def report_without_answer(job: Job, slow_activity: Activity, seconds: float) -> Result:
    """The result of a job whose time ran out before its model was set up."""
    fields = fields_without_answer(job, slow_activity, ())
    by_question = dict.fromkeys(range(len(job.estimates or [job.estimate])), fields)
    return _result(job, by_question, {"samples": 0, "stopped_by": "seconds"}, seconds, 0.0)


def _result(
    job: Job,
    by_question: dict[int, dict[str, Any]],
    whole: dict[str, Any],
    seconds: float,
    cpu_seconds: float,
) -> Result:
    """From the fields of each question's answer, and those that are of the `whole` job."""
    assert job.seed is not None
    questions = list(estimates_by_field(job).values())
    by_question = {
        number: fields | {"question": question_of(questions[number])}
        for number, fields in by_question.items()
    }
    return Result(
        **(_of_several(job, by_question) if job.estimates else by_question[0]) | whole,
        name=job.name,
        model=model_in_brief(job),
        confidence=job.confidence,
        seed=job.seed,
        version=__version__,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
    )


def _of_several(job: Job, by_question: dict[int, dict[str, Any]]) -> dict[str, Any]:
    names = list(job.estimates or ())
    answers = {names[number]: Answer(**fields) for number, fields in by_question.items()}
    errors = [each.relative_error for each in answers.values() if each.relative_error is not None]
    return _NO_SINGLE_ANSWER | {
        "estimates": answers,
        "relative_error": max(errors, default=None),
        "method": MethodUsed(**job.method.as_data()),
        "warnings": [
            ResultWarning(code=warning.code, message=f"{name}: {warning.message}")
            for name, answer in answers.items()
            for warning in answer.warnings
        ],
    }
