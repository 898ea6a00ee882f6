"""Ends the processes of a call, which has a session of its own.

Run as a script, this is the keeper: it is told of each call on its standard input. That closes when
Rarecast ends in any way, even by SIGKILL, and the keeper then ends the calls that were running.
So it imports only the standard library.
"""

import json
import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

# A process may start another while it is being killed. One that waits on a dead disk never goes.
_MOST_ROUNDS = 100
# About what a killed process takes to go.
_SECONDS_BETWEEN_ROUNDS = 0.005


def end(session: int) -> None:
    """Kills the session's processes and their descendants. With no /proc, only its first group."""
    for _ in range(_MOST_ROUNDS):
        # Found first, since the death of a parent hides whose its children were.
        family = _living_family(session)
        for pid in (-session, *family):
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)
        if not family:
            return
        time.sleep(_SECONDS_BETWEEN_ROUNDS)


def _living_family(session: int) -> set[int]:
    """Not only its first group: `timeout` and `mpirun` start others, and some start sessions."""
    pids = [int(entry.name) for entry in Path("/proc").glob("[0-9]*")]
    found = {pid for pid in pids if _session_of(pid) == session}
    if not found:
        return found
    parents = {pid: parent for pid in pids if (parent := _parent_if_living(pid)) is not None}
    family = found & parents.keys()
    while children := {pid for pid, parent in parents.items() if parent in family} - family:
        family |= children
    return family


def _session_of(pid: int) -> int | None:
    try:
        return os.getsid(pid)
    except OSError:
        return None


def _parent_if_living(pid: int) -> int | None:
    try:
        # These follow the program's name, which is in brackets and may hold anything.
        state, parent, *_ = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except (OSError, ValueError):
        return None
    return None if state == b"Z" else int(parent)


def _keep() -> None:
    folders: dict[int, str | None] = {}
    for line in sys.stdin:
        session, is_running, folder = json.loads(line)
        folders[session] = folder
        if not is_running:
            del folders[session]
    for session in folders:
        end(session)
    for folder in filter(None, folders.values()):
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _keep()
