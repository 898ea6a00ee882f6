"""Who gets the workers: equal parts for users, and a user's part divided among their jobs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# Most jobs are done within this much work, and their users are watching. So until then a job has
# nearly all of its user's part. It takes nothing from another user.
_SECONDS_OF_A_SMALL_JOB = 1.0
_WEIGHT_OF_A_SMALL_JOB = 100


class Claim(NamedTuple):
    """A running job."""

    user: str
    seconds_used: float


def fractions(claims: Sequence[Claim]) -> list[float]:
    """Each one's fraction of the workers."""
    weights = [
        _WEIGHT_OF_A_SMALL_JOB if claim.seconds_used < _SECONDS_OF_A_SMALL_JOB else 1
        for claim in claims
    ]
    totals: defaultdict[str, int] = defaultdict(int)
    for claim, weight in zip(claims, weights, strict=True):
        totals[claim.user] += weight
    return [
        weight / totals[claim.user] / len(totals)
        for claim, weight in zip(claims, weights, strict=True)
    ]


def fraction_of_a_fit(user: str, running: Mapping[str, int]) -> float:
    """That of one more job of the user's, beside each user's count of running jobs."""
    return 1 / len({user, *running}) / (running.get(user, 0) + 1)


def next_user(waiting: Sequence[str], running: Counter[str], most_running: int) -> str | None:
    """Whose job starts now: the first waiting of those who run fewest.

    A user who runs none need not wait for room, since others' jobs may last for days.
    """
    user = min(waiting, key=running.__getitem__, default=None)
    if user is not None and running[user] and running.total() >= most_running:
        return None
    return user
