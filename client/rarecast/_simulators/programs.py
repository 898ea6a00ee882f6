"""A simulator that is a program."""

import errno
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import IO

import numpy as np

from rarecast._simulators import processes
from rarecast._simulators.command_lines import CommandLine
from rarecast._simulators.notation import read_line
from rarecast._simulators.replies import reply_of
from rarecast._simulators.solver import Call, PointFailed, time_limited
from rarecast_spec.errors import JobFailed, excerpt
from rarecast_spec.simulators import Reply

# A program's last words say most. With the account of its end, these fit in one error.
_CHARACTERS_QUOTED = 240
_MENDS: dict[int | None, str] = {
    errno.ENOENT: "give its path, or put it on the PATH of every worker, with each argument as an "
    "item of its own; a script's #! line must name a program that exists",
    errno.EACCES: "make it executable with `chmod +x`, or put its interpreter first",
    errno.ENOEXEC: "start a script with a #! line, or put its interpreter first",
}


class Program:
    def __init__(self, argv: object) -> None:
        self._command = CommandLine(argv)

    def __str__(self) -> str:
        return f"the program {excerpt(self._command.written[0], limit=200)}"

    def fingerprint(self) -> str:
        return self._command.fingerprint()

    def answer(self, call: Call) -> Reply:
        try:
            ended = self._run(call)
        except OSError as error:
            mend = _MENDS.get(error.errno, "mend that on the machine that runs it")
            raise JobFailed(f"{self} cannot be run: {error.strerror}; {mend}") from None
        output, complaints = (tail.decode(errors="replace").strip() for tail in ended.tails)
        if ended.status:
            raise PointFailed(_with_last_words(ended.how, complaints or output))
        try:
            return reply_of(_last_value_in(output), call.outputs, self)
        except PointFailed as failure:
            raise PointFailed(_with_last_words(str(failure), complaints)) from None

    def _run(self, call: Call) -> processes.Ended:
        with (
            tempfile.TemporaryDirectory(prefix="rarecast-", ignore_cleanup_errors=True) as folder,
            # A file, which unlike a pipe need not be read for the writing to finish.
            tempfile.TemporaryFile() as point,
        ):
            numbers = [np.asarray(each).tolist() for each in call.arguments]
            point.write(f"{json.dumps(numbers)}\n".encode())
            point.seek(0)
            for name, target in self._command.links.items():
                Path(folder, name).symlink_to(target)
            check = time_limited(call.check, call.timeout)
            return processes.run(lambda: self._start(folder, point), check, folder)

    def _start(self, folder: str, point: IO[bytes]) -> tuple[processes.Process, list[IO[bytes]]]:
        process = subprocess.Popen(
            self._command.words,
            cwd=folder,
            env=os.environ | {"PWD": folder},
            stdin=point,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        assert process.stdout and process.stderr
        return process, [process.stdout, process.stderr]


def _last_value_in(output: str) -> object:
    if not output:
        raise PointFailed("printed no number")
    line = output.splitlines()[-1].strip()
    try:
        return read_line(line)
    except ValueError:
        raise PointFailed(
            f"printed {excerpt(line)} last, which is not a number or a JSON list or object"
        ) from None


def _with_last_words(account: str, text: str) -> str:
    if len(text) > _CHARACTERS_QUOTED:
        text = f"...{text[-_CHARACTERS_QUOTED:]}"
    return f"{account}: {text}" if text else account
