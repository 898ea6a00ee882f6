"""Finds a part of a job that is a level too far in or out, which would else be several faults."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

from rarecast_spec import spellings
from rarecast_spec.errors import InvalidJob, key_in_a_field

_QUESTIONS = ("estimate", "estimates")


def check_indentation(job: Mapping[str, Any], fields: Collection[str]) -> None:
    """Raises `InvalidJob`, and only for data that could not be a job with these `fields`."""
    for key, value in job.items():
        is_a_stray_entry = key not in fields and isinstance(value, Mapping) and "type" in value
        if is_a_stray_entry and not spellings.for_key("job", key_in_a_field(key), fields):
            raise InvalidJob.at(key_in_a_field(key), "belongs inside `model`; indent it there")
    model = job.get("model")
    if isinstance(model, str) and (mend := spellings.for_notation("yaml", model)):
        raise InvalidJob.at("model", f"must be a mapping of names to entries; {mend}")
    if isinstance(model, list):
        raise InvalidJob.at("model", "must be a mapping and not a list; take out the dashes")
    if not isinstance(model, Mapping):
        return
    for name, following in pairwise(model):
        if model[name] is None and following == "type":
            field = f"model.{key_in_a_field(name)}"
            raise InvalidJob.at(field, "is empty; indent its `type` and parameters below it")
    if not any(key in job for key in _QUESTIONS):
        for key in _QUESTIONS:
            if isinstance(model.get(key), Mapping):
                raise InvalidJob.at(f"model.{key}", "is no entry; move it out to the left margin")
