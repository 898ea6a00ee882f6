"""What queues, walks and jump processes share where a parameter is drawn."""

from dataclasses import replace
from typing import Any

from pydantic import AfterValidator

from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import Domain
from rarecast_spec.parsing.varying import Varying


def lasting(domain: Domain) -> AfterValidator:
    """The annotation of a `Term` that is a length of time: a drawn point mass must lie within."""

    def narrowed(term: Any) -> Any:
        return replace(term, domain=domain) if isinstance(term, Varying) else term

    return AfterValidator(narrowed)


def refuse_drawn_parameters(endless: RandomSpec, end: str) -> None:
    """Raises `fault` if an endless process has one: its methods solve for one set of laws."""
    if field := next(iter(endless.varying), None):
        raise fault(
            field, f"must be one constant number if the path never ends; make it so, or give {end}"
        )
