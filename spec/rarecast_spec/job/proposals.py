"""What importance sampling draws from, in place of the model's own laws."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, Field, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import DISTRIBUTIONS, AnyDistribution, Term
from rarecast_spec.catalogue.processes.chains import Transitions
from rarecast_spec.parsing.base import Spec, fault
from rarecast_spec.parsing.fields import Expression, Items, Positive, Real, number_or_list, one_of


class ProcessChange(Spec):
    """The parameters of a process to sample with, in place of the model's own."""

    rate: Positive | None = None
    """The rate of Poisson arrivals to sample with."""
    jumps: Term | None = None
    """The law to draw the sizes of the jumps from."""
    claims: Term | None = None
    """The law to draw the claims of a `surplus` from."""
    increment: Term | None = None
    """The law to draw the steps of a `random_walk` from."""
    interarrival: Term | None = None
    """The law to draw the times between arrivals from."""
    service: Term | None = None
    """The law to draw the service times of a `queue` from."""
    weights: Annotated[list[Expression], Field(max_length=limits.MOVES)] | None = None
    """For a `markov_chain`, a number or a formula of the state for each of its `moves`, in their
    order. The next move is picked in proportion to these.
    """
    transitions: Transitions | None = None
    """For a `markov_chain` that has `transitions`, the matrix of probabilities to sample with."""

    @property
    def changed(self) -> dict[str, Any]:
        """The parameters that are given, by name."""
        return {name: value for name, value in self if value is not None}

    def check(self) -> None:
        if not self.changed:
            raise fault("", f"give a distribution, or any of {', '.join(type(self).model_fields)}")


def _read_replacement(value: Any) -> Spec:
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, Mapping) and "type" not in value:
        return ProcessChange.model_validate(value)
    return DISTRIBUTIONS.read(value)


def _for_all_or_by_entry(number: Any) -> Any:
    """The annotation of one number for all normals, or of numbers by the name of an entry."""
    one: TypeAdapter[Any] = TypeAdapter(number)
    of_entry = Annotated[float | list[float], number_or_list(number)]
    by_entry: TypeAdapter[Any] = TypeAdapter(dict[StrictStr, of_entry])
    return one_of(lambda v: (by_entry if isinstance(v, Mapping) else one).validate_python(v))


Replacement = Annotated[AnyDistribution | ProcessChange, one_of(_read_replacement)]
PerNormal = float | dict[str, float | list[float]]


class Proposal(Spec):
    """Other laws for some entries, or another Gaussian law for the model's standard normals."""

    proposal: Annotated[dict[StrictStr, Replacement], Field(min_length=1)] | None = None
    """By the name of an entry, the law to draw it from in place of its own. For a process, give the
    parameters to replace, such as `{rate: 5}`.
    """
    shift: Annotated[PerNormal, _for_all_or_by_entry(Real)] | None = None
    """The mean of the standard normals that the variables are made from, so that 3 moves a
    variable's median to its own 99.87% quantile. Give one number for all, or a number or a list by
    the name of an entry.
    """
    scale: Annotated[PerNormal, _for_all_or_by_entry(Positive)] | None = None
    """The standard deviation of the standard normals that the variables are made from; above 1 it
    widens them. Give one number for all, or a number or a list by the name of an entry.
    """
    covariance: dict[StrictStr, Items[Items[Real]]] | None = None
    """By the name of an entry, the covariance matrix of its standard normals, in place of `scale`.
    """

    @property
    def is_gaussian(self) -> bool:
        return any(field is not None for field in (self.shift, self.scale, self.covariance))

    def check(self) -> None:
        if self.proposal and self.is_gaussian:
            raise fault("proposal", "does not go with `shift`, `scale` or `covariance`; keep one")
        if self.scale is not None and self.covariance is not None:
            raise fault("covariance", "does not go with `scale`; keep one")


class MixturePart(Proposal):
    """One proposal of a mixture. A part that changes nothing is the model itself."""

    weight: Positive = 1.0
    """The part's share of the samples, relative to the weights of the other parts."""
