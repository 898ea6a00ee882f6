"""How a run ends when `stop.seconds` runs out.

From then on a pilot's budget says `out_of_time`, and the main stage stops as soon as it has an
answer. After a moment's grace, whatever still runs is interrupted: see `numerics.cancellation`.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from rarecast_spec.job import Job
from rarecast_spec.parsing.base import Spec
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.numerics.cancellation import Activity
from rarecast_workers.statistics.diagnostics import warnings

GRACE_SECONDS = 1.0
"""Enough for a pilot to wind up and for a usual chunk to end, so that most runs have an answer."""

SETTING_UP = Activity("setting up the model")
IN_THE_PILOT = Activity("running the method's pilot")
IN_THE_MAIN_STAGE = Activity("drawing the first samples that an error bar needs")

OUT_OF_CALLS = Activity("calling a simulator")
"""Stands for the end of `stop.samples`, which interrupts a run just as the end of its time does."""
INTERRUPTED = Activity("it was stopped")

# Enough to show where to look, in a message of one line.
_MOST_ENTRIES_NAMED = 3
# Work that took less of a run's time than this is not why it ran out.
_SHARE_TO_BLAME = 0.25


class TimeSpent:
    """Where the time of a run's tasks went, since it may run out just after the slow work ends."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._by_activity: defaultdict[Activity, float] = defaultdict(float)

    def add(self, seconds: float, timesheet: Mapping[Activity, float]) -> None:
        self._seconds += seconds
        for activity, its_seconds in timesheet.items():
            self._by_activity[activity] += its_seconds

    @property
    def slowest(self) -> Activity | None:
        """The activity that took the most, unless that was little."""
        spent = self._by_activity
        slowest = max(spent, key=spent.__getitem__, default=None)
        return slowest if slowest and spent[slowest] > _SHARE_TO_BLAME * self._seconds else None


def warning_about(activity: Activity, job: Job) -> ResultWarning:
    """The `out_of_time` warning, which names the slow work and the entries that ask for it."""
    if activity == OUT_OF_CALLS:
        return warnings.out_of_calls()
    if activity == INTERRUPTED:
        return warnings.interrupted()
    names = [
        f"`{name}`"
        for name, entry in job.model.items()
        if activity.kind and isinstance(entry, Spec) and _asks_for(activity.kind, entry.as_data())
    ]
    if len(names) > _MOST_ENTRIES_NAMED:
        names[_MOST_ENTRIES_NAMED:] = ["another"]
    where = f", for the entry {' or '.join(names)}" if names else ""
    return warnings.out_of_time(activity.doing + where)


def _asks_for(kind: str, data: Any) -> bool:
    """Whether an entry, or a law inside it, has that `type` or `name`."""
    if isinstance(data, dict):
        return kind in (data.get("type"), data.get("name")) or _asks_for(kind, [*data.values()])
    return isinstance(data, list) and any(_asks_for(kind, item) for item in data)
