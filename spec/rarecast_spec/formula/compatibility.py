"""Keeps a job valid whose own function shares a name with a built-in that came later.

Where the user's functions are known, they simply come first. A client or a file reader does not
know them, and must let a job pass if it can be read either way.
"""

from collections.abc import Callable, Collection

from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.shapes import SCALAR

_OF_THE_FIRST_RELEASE = frozenset(
    "abs sqrt exp log log1p expm1 sin cos tan tanh floor ceil normal_cdf where min max sum mean "
    "prod final count jumps times at steady_wait busy_peak total_cost overflow_time".split()
)

# What a refusal says when a function was wrongly taken for the user's own.
_OF_A_CALL = (str(SCALAR), "a number", "at least one argument")


class _AnyOtherName(frozenset[str]):
    """The user's functions as the first release took them, when it was not told them."""

    def __contains__(self, name: object) -> bool:
        return name not in _OF_THE_FIRST_RELEASE


def check_either_way(
    read: Callable[[Collection[str] | None], object], user_functions: Collection[str] | None
) -> None:
    """Calls `read(user_functions)`. If they are unknown, a later built-in may be one of them."""
    try:
        read(user_functions)
    except InvalidJob as error:
        if user_functions is not None:
            raise
        try:
            read(_AnyOtherName())
        except InvalidJob:
            raise _first_cause(error, read) from None


def _first_cause(error: InvalidJob, read: Callable[[Collection[str] | None], object]) -> InvalidJob:
    """The refusal, unless it follows from an unknown function being taken for the user's own.

    Such a function gives one number, so `max(smooth(X))` fails at `max`.
    """
    fault = error.errors[0]
    try:
        read(())
    except InvalidJob as with_built_ins_alone:
        unknown = with_built_ins_alone.errors[0]
        if unknown != fault and any(sign in fault.message for sign in _OF_A_CALL):
            message = f"{unknown.message}. If it is your own, it gives one number, so {fault}"
            return InvalidJob.at(unknown.field, message)
    return error
