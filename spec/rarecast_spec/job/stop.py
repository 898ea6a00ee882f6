"""When a run ends."""

from rarecast_spec.parsing.base import Spec, fault
from rarecast_spec.parsing.fields import Count, Positive

# An error that cannot be reached must not hold a worker for ever.
_LONGEST_UNLESS_TOLD = 3600.0


class Stop(Spec):
    """The first of these to be reached ends the run."""

    relative_error: Positive | None = None
    """Stop when the standard error is this fraction of the estimate: 0.01 is 1%."""
    absolute_error: Positive | None = None
    """Stop when the standard error is this small, in the answer's own units."""
    samples: Count | None = None
    """Stop after this many samples of the model, or calls of its simulators."""
    seconds: Positive | None = None
    """Stop after this many seconds. The digits then depend on the machine's speed."""

    def check(self) -> None:
        if not self.as_data():
            raise fault("", f"give one of {', '.join(type(self).model_fields)}, or leave it out")

    def bounded(self) -> "Stop":
        """This rule, with a limit on time if nothing else is sure to end the run."""
        if self.samples is None and self.seconds is None:
            return self.model_copy(update={"seconds": _LONGEST_UNLESS_TOLD})
        return self


DEFAULT_STOP = Stop(relative_error=0.01, seconds=60)
"""Two digits, or as long as someone will wait at a terminal."""
