"""The base of whatever is sent back."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Report(BaseModel):
    """The base of whatever is sent back, which is always strict JSON.

    Keys from a later version are ignored, so that old clients keep working. A subclass's name and
    docstring are published in the OpenAPI document.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


def only_if_given() -> Any:
    """A field that is left out of the JSON while it is null."""
    return Field(None, exclude_if=lambda value: value is None)
