"""A job: a random model, a question about it, and how to answer."""

import secrets
from collections.abc import Collection, Mapping
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, StrictStr, ValidationError, model_validator

from rarecast_spec import limits
from rarecast_spec.catalogue.dependence import AnyCopula
from rarecast_spec.errors import InvalidJob, excerpt
from rarecast_spec.formula.compatibility import check_either_way
from rarecast_spec.job.estimates import Estimate, Name
from rarecast_spec.job.indentation import check_indentation
from rarecast_spec.job.methods import Auto, Method
from rarecast_spec.job.model import Model, constants_of
from rarecast_spec.job.model_graph import ModelScope, scope_of
from rarecast_spec.job.python_values import plain
from rarecast_spec.job.questions import Question, read_question
from rarecast_spec.job.stop import Stop
from rarecast_spec.parsing.base import Spec, fault, field_errors
from rarecast_spec.parsing.fields import Fraction, using_constants, whole

SCHEMA_KEY = "$schema"
"""The key by which a JSON file names its schema to an editor. It is no field of a job."""

_user_functions: ContextVar[Collection[str] | None] = ContextVar("user_functions", default=None)


class Job(Spec):
    """A random model and one or more questions about it. Bad data raises `InvalidJob`."""

    name: Annotated[StrictStr, Field(max_length=limits.NAME_LENGTH)] | None = None
    """A title, which the result, its picture and the web page show."""
    model: Model
    """The named constants, tables, random variables, processes and formulas, in any order."""
    copulas: Annotated[list[AnyCopula], Field(max_length=limits.MODEL_ENTRIES)] | None = None
    """Dependence between some of the model's variables, each of which keeps its own law."""
    estimate: Estimate | None = None
    """The question: a probability, a mean, a quantile, an expected shortfall or a curve."""
    estimates: (
        Annotated[dict[Name, Estimate], Field(min_length=1, max_length=limits.QUESTIONS)] | None
    ) = None
    """Several questions, each under a name of your own, in place of `estimate`."""
    method: Method = Auto()
    """How to simulate. Leave it out, and short trial runs choose the quickest method."""
    stop: Stop | None = None
    """When to end. Left out, it is at a relative error of 1%, or after 60 seconds."""
    on_nan: Literal["fail", "bound"] | None = None
    """What a sample with no value does: `fail` ends the job, and `bound` widens the interval."""
    replications: Annotated[int, whole(1, limits.REPLICATIONS)] = 1
    """How many independent runs to make, each under `stop`. The answer is their average."""
    confidence: Fraction = 0.95
    """How often the reported interval should hold the true answer."""
    seed: Annotated[int, whole(0)] | None = None
    """The same job and seed give the same digits. Left out, one is drawn and reported."""

    if TYPE_CHECKING:
        # The annotations above are of a validated job. What is given is plain data.
        def __init__(self, **fields: Any) -> None: ...

    def check(self) -> None:
        if self.estimate is None and self.estimates is None:
            raise fault("estimate", "is required; add it, or name several under `estimates`")
        if self.estimate and self.estimates:
            raise fault("estimates", "takes the place of `estimate`; move that one into it")

    @model_validator(mode="wrap")
    @classmethod
    def _validate_job(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, cls):
            return data
        if not isinstance(data, Mapping):
            raise InvalidJob.at(
                "", f"a job is a mapping with `model` and `estimate`, not {excerpt(data)}"
            )
        check_nesting(data)
        data = plain(data)
        data.pop(SCHEMA_KEY, None)
        check_indentation(data, cls.model_fields)
        try:
            with using_constants(constants_of(_raw_entries(data))):
                job = handler(data)
                check_either_way(partial(read_questions, job), _user_functions.get())
        except ValidationError as error:
            raise InvalidJob(field_errors(error)) from None
        return job


def read_job(data: Any, user_functions: Collection[str] | None = None) -> Job:
    """Validates a job that may call `user_functions` and no others; None leaves calls unchecked."""
    token = _user_functions.set(user_functions)
    try:
        return Job.model_validate(data.as_data() if isinstance(data, Job) else data)
    finally:
        _user_functions.reset(token)


def with_seed(job: Job) -> Job:
    """The job, with a seed drawn if it has none."""
    if job.seed is not None:
        return job
    return job.model_copy(update={"seed": secrets.randbelow(limits.WHOLE_NUMBER + 1)})


def estimates_by_field(job: Job) -> dict[str, Estimate]:
    """What it asks, each under the field that an error would name."""
    if job.estimate:
        return {"estimate": job.estimate}
    return {f"estimates.{name}": estimate for name, estimate in (job.estimates or {}).items()}


def read_questions(
    job: Job, user_functions: Collection[str] | None
) -> tuple[ModelScope, list[Question]]:
    """The model's graph, and the job's questions in it. Call it `using_constants`."""
    scope = scope_of(job.model, job.copulas or (), user_functions)
    return scope, [read_question(scope, *each) for each in estimates_by_field(job).items()]


def _raw_entries(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """The model's entries before validation, from which its constants are read first."""
    entries = data.get("model")
    if not isinstance(entries, Mapping):
        return {}
    if len(entries) > limits.MODEL_ENTRIES:
        raise InvalidJob.at(
            "model", f"has more than {limits.MODEL_ENTRIES:,} entries; group them with `size`"
        )
    return {name: value for name, value in entries.items() if isinstance(name, str)}


def check_nesting(data: Mapping[str, Any]) -> None:
    """Refuses data that nests too deeply or, through YAML aliases, holds too much."""
    layer: list[Any] = [data]
    values = 0
    for _ in range(limits.NESTING):
        values += sum(map(len, layer))
        if values > limits.VALUES:
            raise InvalidJob.at("", f"a job holds at most {limits.VALUES:,} values")
        layer = [
            item
            for parent in layer
            if not (isinstance(parent, list) and set(map(type, parent)) <= {float, int})
            for item in (parent.values() if isinstance(parent, Mapping) else parent)
            if isinstance(item, dict | list | tuple)
        ]
    if layer:
        raise InvalidJob.at("", f"a job nests at most {limits.NESTING} deep; flatten it")
