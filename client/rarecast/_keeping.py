"""Keeps a run's calls: in the user's journal or, with none, where they can still be rescued."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager

from rarecast._journal import JournalFile
from rarecast_spec.data.text import FilePath
from rarecast_spec.display.digits import counted
from rarecast_spec.errors import InvalidJob, RarecastError
from rarecast_spec.job import Job
from rarecast_spec.results.result import Result, ResultWarning
from rarecast_spec.simulators import PointFunction

# Calls that are declared to take less than this in all are sooner made again than looked for.
_LEAST_SECONDS_RESCUED = 60.0
# A run with one of these warnings has spent its calls and has nothing to show for them.
_ENDED_TOO_SOON = {"out_of_calls", "out_of_time"}


class Keeper:
    """The journal of one or more runs, and the simulators that write it."""

    def __init__(self, path: FilePath | None) -> None:
        self.journal = JournalFile.unnamed() if path is None else JournalFile.at(path)
        self._is_unnamed = path is None
        self._simulators: dict[str, PointFunction] = {}

    def close(self) -> None:
        self.journal.close()

    def admit(self, simulators: Mapping[str, PointFunction]) -> None:
        """Raises `InvalidJob` for one that has changed unannounced."""
        for name, simulator in simulators.items():
            if not simulator._declares_its_version:
                self.journal.require_unchanged(name, simulator._identity)
        self._simulators |= simulators

    def seeded(self, job: Job, drew_its_seed: bool) -> Job:
        """A job that had no seed takes the journal's, or it would never meet its calls again."""
        assert job.seed is not None
        seed = self.journal.remembered_seed(job.seed)
        return job.model_copy(update={"seed": seed}) if drew_its_seed else job

    def rescued(self, result: Result) -> Result:
        """The result. If its run ended too soon, a warning says where its calls now are."""
        codes = {warning.code for warning in result.warnings}
        has_ended_well = result.stopped_by and not codes & _ENDED_TOO_SOON
        note = None if has_ended_well else self.rescue()
        if not note:
            return result
        kept = ResultWarning(code="calls_kept", message=note)
        return result.model_copy(update={"warnings": [*result.warnings, kept]})

    def rescue(self) -> str | None:
        """Writes costly calls that are in no journal of the user's to a new one, and says so."""
        if not self._is_unnamed:
            return None
        try:
            counts = self.journal.counts()
            seconds = sum(self._simulators[name].seconds * n for name, n in counts.items())
            if seconds < _LEAST_SECONDS_RESCUED:
                return None
            handle, path = tempfile.mkstemp(prefix="rarecast-calls-", suffix=".sqlite")
            os.close(handle)
            self.journal.copy_to(path)
        except (OSError, RarecastError) as error:
            return f"The calls so far could not be kept: {error}."
        return (
            f"The journal {path} holds the {counted(sum(counts.values()), 'call')} so far. "
            "To go on from there, give it as `journal` or --journal."
        )


@contextmanager
def keeping_calls(path: FilePath | None) -> Iterator[Keeper]:
    """A keeper that rescues its calls if an error ends the context, and names their place in it."""
    with closing(Keeper(path)) as keeper:
        try:
            yield keeper
        except RarecastError as error:
            if note := keeper.rescue():
                error.args = (f"{error}\n{note}",)
            raise
        except BaseException:
            if note := keeper.rescue():
                warnings.warn(note, stacklevel=1)
            raise


def refuse_a_journal(path: FilePath | None) -> None:
    """For a job with no simulator, whose user would else believe that its work was being kept."""
    if path is not None:
        raise InvalidJob.at(
            "journal",
            "keeps the calls of a `Simulator`, and this job calls none; declare one, or leave "
            "the journal out",
        )


def has_no_seed(job: Job | Mapping[str, object]) -> bool:
    return (job.seed if isinstance(job, Job) else job.get("seed")) is None
