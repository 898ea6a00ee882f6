"""Drives one job on the cluster: its compiling, its pilot's own arithmetic, and its merging."""

import json
import threading
from typing import NamedTuple, Protocol

from rarecast_service.errands.reading import require_model_within_limits
from rarecast_service.functions import mentioned_in
from rarecast_service.helpers.link import Link
from rarecast_spec.job import read_job
from rarecast_spec.results.result import Result
from rarecast_workers import execution
from rarecast_workers.execution import Checkpoints, Journal, overruns
from rarecast_workers.execution.backends.on_dask import OnDask
from rarecast_workers.execution.calls.wind_up import SECONDS_TO_FINISH
from rarecast_workers.execution.checkpoints import Rows
from rarecast_workers.execution.report import report_without_answer
from rarecast_workers.execution.supervision import WillNotStop, supervised_to_the_death
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.numerics.cancellation import Cancelled, watching


class Progress(NamedTuple):
    """`execution.Progress`, with its records as JSON."""

    fraction: float
    result: str | None
    seconds: float
    calls: str | None
    stage: str | None


class Outcome(NamedTuple):
    """A job's last result as JSON, and what the service needs to know of it."""

    result: str
    is_final: bool
    samples: int
    cpu_seconds: float


class Keeper(Journal, Protocol):
    """The host of a drive, which has the store."""

    def report(self, progress: Progress) -> None: ...

    def saved(self, stamp: bytes) -> Rows:
        """The job's checkpoints that bear this stamp."""

    def save(self, stamp: bytes, rows: Rows) -> bool:
        """Stores checkpoints, and returns whether it could."""


def drive(link: Link, id: str, job: str, scheduler: str) -> Outcome | None:
    """Runs a job from its saved work until it ends or must halt."""
    data = json.loads(job)
    declared = link.declared.narrowed_to(job)
    calls_functions = bool(mentioned_in(job, with_installed(declared.functions)))
    keeper: Keeper = link.host
    halt = threading.Event()

    def must_halt() -> bool:
        if link.signals.must_halt:
            halt.set()
        return halt.is_set()

    def report(progress: execution.Progress) -> None:
        result = _as_json(progress.result) if progress.result else None
        calls = progress.calls.model_dump_json() if progress.calls else None
        keeper.report(Progress(progress.fraction, result, progress.seconds, calls, progress.stage))

    def run() -> Result | None:
        # Stamped, so that the sums of other functions never mix with these.
        stamp = declared.digest
        checkpoints = Checkpoints(keeper.saved(stamp), lambda rows: keeper.save(stamp, rows))
        with execution.reporting_compilation(report) as on_progress:
            prepared = execution.prepare(data, declared.functions)
            if prepared.problem:
                require_model_within_limits(prepared.problem, link.settings)
            return execution.run(
                prepared,
                OnDask(link.fair_share(scheduler, id, calls_functions)),
                on_progress=on_progress,
                cancel=halt,
                checkpoints=checkpoints,
                journal=keeper,
            )

    grace = link.settings.grace_seconds + (SECONDS_TO_FINISH if calls_functions else 0)
    try:
        with watching(must_halt):
            result = supervised_to_the_death(run, grace)
    except Cancelled:
        return None
    return _outcome(result) if result else None


def report_an_overrun(link: Link, job: str, stuck: WillNotStop) -> Outcome:
    """The result of a job whose driver would not stop when its time ran out."""
    asked = read_job(json.loads(job), with_installed(link.declared.functions))
    slow_activity = stuck.activity or overruns.SETTING_UP
    return _outcome(report_without_answer(asked, slow_activity, stuck.seconds))


def _outcome(result: Result) -> Outcome:
    return Outcome(_as_json(result), bool(result.stopped_by), result.samples, result.cpu_seconds)


def _as_json(result: Result) -> str:
    return result.model_dump_json(ensure_ascii=True)
