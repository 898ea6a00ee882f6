"""A simulator that is a Python function."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from rarecast._simulators.fingerprints import fingerprint_of_function
from rarecast._simulators.forks import in_a_fork
from rarecast._simulators.replies import reply_of
from rarecast._simulators.solver import Call, PointFailed, time_limited
from rarecast_spec.errors import InvalidJob, JobFailed, excerpt
from rarecast_spec.simulators import Arguments, Reply


class Function:
    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InvalidJob.at(
                "function",
                f"must be a function of one point, not {excerpt(function)}; for a program use "
                "`Simulator.command`, and for a server `Simulator.umbridge`",
            )
        if inspect.iscoroutinefunction(function):
            raise InvalidJob.at("function", "is async; wrap it in one that calls `asyncio.run`")
        self._function = function

    def __str__(self) -> str:
        name = getattr(self._function, "__name__", type(self._function).__name__)
        return f"the function {excerpt(name)}"

    def fingerprint(self) -> str:
        return fingerprint_of_function(self._function)

    def answer(self, call: Call) -> Reply:
        if call.timeout is None:
            return self._answer_here(call)
        return in_a_fork(lambda: self._answer_here(call), time_limited(call.check, call.timeout))

    def _answer_here(self, call: Call) -> Reply:
        # Copies, since the function may keep or change its arguments.
        copies = [np.array(each) if np.ndim(each) else each for each in call.arguments]
        try:
            value = self._function(*copies)
        except (Exception, SystemExit) as error:
            if isinstance(error, TypeError):
                self._check_signature(copies)
            raise PointFailed(_account_of(error)) from None
        return reply_of(value, call.outputs, self)

    def _check_signature(self, arguments: Arguments) -> None:
        try:
            signature = inspect.signature(self._function)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(*arguments)
        except TypeError as error:
            raise JobFailed(
                f"{self} takes ({', '.join(signature.parameters)}), but the job calls it with "
                f"{len(arguments)}: {error}; give it one parameter for each argument in the formula"
            ) from None


def _account_of(error: BaseException) -> str:
    """What was raised, and where. A function that was sent to a worker has lost its file's name."""
    said = "".join(traceback.format_exception_only(error)).strip()
    _, *frames = traceback.extract_tb(error.__traceback__)
    place = f" (in {frames[-1].name}, line {frames[-1].lineno})" if frames else ""
    return f"raised {said}{place}"
