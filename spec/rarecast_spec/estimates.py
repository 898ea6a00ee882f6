"""What a job asks about its model."""

from rarecast_spec.base import Spec
from rarecast_spec.fields import Formula


class Estimate(Spec):
    """The probability of an event, or the mean of a formula."""

    forms = (("probability",), ("mean",))
    probability: Formula | None = None
    mean: Formula | None = None

    @property
    def kind(self) -> str:
        return next(form[0] for form in self.forms if getattr(self, form[0]) is not None)

    @property
    def formula(self) -> str:
        return getattr(self, self.kind)
