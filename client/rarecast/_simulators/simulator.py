"""`rarecast.Simulator`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from rarecast._simulators import settings
from rarecast._simulators.functions import Function
from rarecast._simulators.programs import Program
from rarecast._simulators.replies import failed
from rarecast._simulators.solver import Call, PointFailed, Solver
from rarecast_spec.simulators import Arguments, PointFunction, Reply

# In an identity, this parts the version from the outputs.
_BEFORE_OUTPUTS = ":outputs="


class Simulator(PointFunction):
    """A costly model that takes one point at a time. Give it to `estimate` among its `functions`.

    `function` gets a float for each number and an array for each vector. It returns a number or,
    with `outputs`, a sequence in their order or a mapping by their names. A call that raises, times
    out or gives NaN has failed, and the job's `on_nan` says what follows.

    `seconds` is about what a call costs. It is declared and not timed, so that choices repeat.

    `timeout` ends a call after that many seconds. Each call then runs in a forked process, so what
    it changes in memory is lost.

    `version` tells a journal whether its calls are this simulator's. By default it is a fingerprint
    of the code and the numbers that it reads. Give a new one after a change that the fingerprint
    cannot see, or the old fingerprint to keep the calls after a harmless edit.
    """

    timeout: float | None
    version: str
    """The one that was given, or else the fingerprint."""

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        seconds: float,
        outputs: Sequence[str] | None = None,
        timeout: float | None = None,
        version: str | None = None,
    ) -> None:
        self._declare(Function(function), seconds, outputs, timeout, version)

    @classmethod
    def command(
        cls,
        argv: Sequence[str | os.PathLike[str]],
        *,
        seconds: float,
        outputs: Sequence[str] | None = None,
        timeout: float | None = None,
        version: str | None = None,
    ) -> Self:
        """A program, which is run for each point with no shell, in a fresh folder.

        It gets a JSON list of the arguments on its standard input. The last line that it prints is
        a number, or a JSON list or object. Relative paths in `argv` that exist now keep their
        meaning. The fingerprint is of `argv`, the executable, and the scripts and input files that
        `argv` names, which are told from logs by their suffixes.
        """
        simulator = cls.__new__(cls)
        simulator._declare(Program(argv), seconds, outputs, timeout, version)
        return simulator

    @classmethod
    def umbridge(
        cls,
        url: str,
        model: str,
        config: Mapping[str, Any] | None = None,
        *,
        seconds: float,
        outputs: Sequence[str] | None = None,
        timeout: float | None = None,
        version: str | None = None,
    ) -> Self:
        """A model on a UM-Bridge server, with one input vector for each argument.

        Its output vectors, joined, are the outputs. The fingerprint is of `model` and `config`, so
        the server may move, and a change to its code needs a new `version`.
        """
        # Only this kind needs httpx, which is slow to import.
        from rarecast._simulators.served_models import ServedModel

        simulator = cls.__new__(cls)
        simulator._declare(ServedModel(url, model, config), seconds, outputs, timeout, version)
        return simulator

    @property
    def _identity(self) -> str:
        if not self.outputs:
            return self.version
        return f"{self.version}{_BEFORE_OUTPUTS}{','.join(self.outputs)}"

    def _reply_to(self, arguments: Arguments, check: Callable[[], None]) -> Reply:
        try:
            return self._solver.answer(Call(arguments, self.outputs, self.timeout, check))
        except PointFailed as failure:
            return failed(str(failure), self.outputs)

    def __repr__(self) -> str:
        return f"<Simulator of {self._solver}, {self.seconds:g} s a call, version {self._identity}>"

    def _declare(
        self, solver: Solver, seconds: object, outputs: object, timeout: object, version: object
    ) -> None:
        self._solver = solver
        self.seconds = settings.duration("seconds", seconds, "about the seconds that a call takes")
        self.outputs = settings.output_names(outputs)
        self.timeout = None
        if timeout is not None:
            self.timeout = settings.duration("timeout", timeout, "seconds, or None for no limit")
        self._declares_its_version = version is not None
        if version is None:
            self.version = solver.fingerprint()
        else:
            # A whole identity, as a journal quotes it, serves as well as its version.
            self.version = settings.version_text(version).partition(_BEFORE_OUTPUTS)[0]
