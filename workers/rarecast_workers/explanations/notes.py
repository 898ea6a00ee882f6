"""The warnings about what explains an answer. None is a reason to doubt the answer itself."""

from collections.abc import Collection, Mapping

from rarecast_spec import limits
from rarecast_spec.errors import excerpt
from rarecast_spec.results.result import ResultWarning

# A list may have thousands of items that are left out for one reason.
_MOST_NAMES = 12

TOO_MANY = f"is past the {limits.DIFFERENCES} that one question may take a difference in"


def not_explained(what: str, why: str | None) -> ResultWarning:
    """With no reason, time ran out."""
    remedy = "Mend that, or ask for a smaller error" if why else "Allow more time, or ask for fewer"
    return ResultWarning(
        code="not_explained",
        message=f"The result lacks {what}, as {why or '`stop.seconds` ran out again'}. {remedy}.",
    )


def rough_contributions(count: int, rows: int) -> ResultWarning:
    return ResultWarning(
        code="rough_contributions",
        message=f"{count:,} of the {rows:,} parts came in only a handful of the tail's samples, or "
        "in none, so their intervals are rough. Ask for a smaller error, or add small parts up.",
    )


def rough_sensitivity(name: str, codes: Collection[str]) -> ResultWarning:
    return ResultWarning(
        code="rough_sensitivity",
        message=f"The runs for the sensitivity to {excerpt(name)} warned of "
        f"{' and '.join(sorted(codes))}, so its interval may be too narrow. Sweep it with "
        "`compare` to see their messages.",
    )


def no_derivative(reasons: Mapping[str, str]) -> ResultWarning:
    """From the reason of each parameter, by name."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        by_reason.setdefault(reason, []).append(name)
    lines = [f"{_listed(names)} {reason}" for reason, names in by_reason.items()]
    more = ["and others"] if len(lines) > _MOST_NAMES else []
    return ResultWarning(
        code="no_derivative",
        message=f"The sensitivities leave some out: {'; '.join(lines[:_MOST_NAMES] + more)}. "
        "Sweep such a parameter with `compare`.",
    )


def _listed(names: list[str]) -> str:
    shown = ", ".join(map(excerpt, names[:_MOST_NAMES]))
    rest = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return f"each of {shown}{rest}" if len(names) > 1 else shown
