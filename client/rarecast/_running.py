"""One run with no server, as `estimate` and `rarecast run` make it."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from rarecast._keeping import has_no_seed, keeping_calls, refuse_a_journal
from rarecast_spec.data.text import FilePath
from rarecast_spec.results.result import Result
from rarecast_workers.execution import Executor, Progress, prepare, run
from rarecast_workers.model import Functions

_STANDARD_ERROR = 2
_WINDING_UP = b"\nStopping as the calls that have begun end. Ctrl-C again gives them up.\n"


def run_here(
    data: Any,
    functions: Functions | None,
    journal: FilePath | None,
    starting_executor: AbstractContextManager[Executor],
    on_progress: Callable[[Progress], object] | None,
    *,
    always_keeps_partial: bool = False,
) -> Result | None:
    """Runs a job. If it calls simulators, Ctrl-C gives its partial result and not an exception."""
    prepared = prepare(data, functions)
    if not (prepared.problem and prepared.problem.simulators):
        if prepared.problem:
            refuse_a_journal(journal)
        listening = _cancelled_by_ctrl_c() if always_keeps_partial else nullcontext()
        with starting_executor as executor, listening as cancel:
            return run(prepared, executor, on_progress=on_progress, cancel=cancel)

    with keeping_calls(journal) as keeper:
        keeper.admit(prepared.problem.simulators)
        job = keeper.seeded(prepared.job, has_no_seed(data))
        if job.seed != prepared.job.seed:
            prepared = prepare(job, functions)
        with starting_executor as executor, _cancelled_by_ctrl_c(_WINDING_UP) as cancel:
            result = run(
                prepared, executor, on_progress=on_progress, cancel=cancel, journal=keeper.journal
            )
        return result and keeper.rescued(result)


@contextmanager
def _cancelled_by_ctrl_c(notice: bytes = b"") -> Iterator[threading.Event]:
    """An event that the first Ctrl-C sets. A second raises `KeyboardInterrupt`."""
    cancel = threading.Event()

    def interrupt(*_: object) -> None:
        cancel.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # Not `print`, which the signal may have interrupted.
        with suppress(OSError):
            os.write(_STANDARD_ERROR, notice)

    # Only the main thread hears signals, and a handler that Python did not set cannot be put back.
    before = signal.getsignal(signal.SIGINT)
    if before is None or threading.current_thread() is not threading.main_thread():
        yield cancel
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield cancel
    finally:
        signal.signal(signal.SIGINT, before)
