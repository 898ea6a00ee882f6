"""Who gets the workers: equal parts for users, and a user's part divided among their jobs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# Most jobs are done within this much work, and their users are watching. So such jobs have half of
# their user's part, however many longer ones there are. They take nothing from another user.
_SECONDS_OF_A_SMALL_JOB = 1.0


class Claim(NamedTuple):
    """A running job."""

    user: str
    seconds_used: float


def fractions(claims: Sequence[Claim]) -> list[float]:
    """Each one's fraction of the workers."""
    groups = [(claim.user, claim.seconds_used < _SECONDS_OF_A_SMALL_JOB) for claim in claims]
    sizes = Counter(groups)
    groups_of = Counter(user for user, _ in sizes)
    return [
        1 / len(groups_of) / groups_of[user] / sizes[user, is_small] for user, is_small in groups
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
