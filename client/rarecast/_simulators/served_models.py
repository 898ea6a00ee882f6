"""A simulator that is a model on a UM-Bridge server."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import httpx
import numpy as np

from rarecast._simulators.endpoints import Endpoint
from rarecast._simulators.fingerprints import digest
from rarecast._simulators.notation import read_json
from rarecast._simulators.replies import check_count, printable, reply_of
from rarecast._simulators.solver import SECONDS_BETWEEN_CHECKS, Call, PointFailed, time_limited
from rarecast_spec.errors import InvalidJob, JobFailed, excerpt, suggest
from rarecast_spec.simulators import Reply

_PROTOCOL_VERSION = 1.0
# The seconds before each try: time for a container to start again, and no long wait for a typo.
PAUSES = (0.0, 0.25, 1.0, 4.0)
# Any server that is up accepts a connection well within this.
_SECONDS_TO_CONNECT = 10.0
# A server describes itself at once, unless a call keeps it busy.
_SECONDS_TO_DESCRIBE = 60.0
# A server or its proxy is busy or away, which may pass by itself.
_PASSING_STATUSES = {429, 502, 503}
_NEVER_ARRIVED = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError)
# The protocol's other errors are about the point, once the sizes are known to be right.
_MENDS = {
    "ModelNotFound": "mend the Simulator's `model`",
    "UnsupportedFeature": "serve a model that supports Evaluate",
}


class _HungUp(PointFailed):
    """The server took a request and gave no response."""


class ServedModel:
    def __init__(self, url: object, model: object, config: object) -> None:
        self._server = Endpoint(url)
        if not (isinstance(model, str) and model):
            raise InvalidJob.at("model", 'must be the name of a served model, such as "forward"')
        self._model = model
        self._config = _as_json(config)
        self._input_sizes: list[int] | None = None

    def __str__(self) -> str:
        return f"the UM-Bridge model {excerpt(self._model)} at {self._server}"

    def fingerprint(self) -> str:
        return digest([self._model, json.dumps(self._config, sort_keys=True)])

    def answer(self, call: Call) -> Reply:
        vectors = [np.ravel(each).tolist() for each in call.arguments]
        if self._input_sizes is None:
            self._input_sizes = self._meet(call)
        if (sizes := list(map(len, vectors))) != self._input_sizes:
            raise JobFailed(
                f"{self} takes vectors of sizes {self._input_sizes}, but the job gives {sizes}; "
                "give one argument for each vector, and join numbers into one as [a, b]"
            )
        # The point may have crashed the server, or the server was only stopped: try once more.
        with suppress(_HungUp):
            return self._evaluate(vectors, call)
        return self._evaluate(vectors, call)

    def _evaluate(self, vectors: list[list[float]], call: Call) -> Reply:
        try:
            answer = self._ask("Evaluate", {"input": vectors}, call, call.timeout)
        except _HungUp:
            # A server that stays away is no fault of the point's.
            self._meet(call)
            raise
        return reply_of(answer.get("output"), call.outputs, self)

    def _meet(self, call: Call) -> list[int]:
        """Checks all that can be known before a call is paid for, and gives the input sizes."""
        version, models = self._described("Info", call, "protocolVersion", "models")
        if version != _PROTOCOL_VERSION:
            raise JobFailed(
                f"{self} speaks version {excerpt(version)} of the protocol; "
                f"serve it with version {_PROTOCOL_VERSION}"
            )
        if self._model not in models:
            remedy = printable(suggest(self._model, map(str, models)))
            raise JobFailed(f"{self} is not on that server (ModelNotFound); {remedy}")
        (output_sizes,) = self._described("OutputSizes", call, "outputSizes")
        check_count(sum(output_sizes), call.outputs, self)
        (input_sizes,) = self._described("InputSizes", call, "inputSizes")
        return input_sizes

    def _described(self, route: str, call: Call, *fields: str) -> list[Any]:
        seconds = max(_SECONDS_TO_DESCRIBE, call.timeout or 0)
        try:
            answer = self._ask(route, None if route == "Info" else {}, call, seconds)
        except PointFailed as failure:
            raise JobFailed(
                f"{self} could not be asked for its {route}: {printable(str(failure))}; "
                "check the server, and the Simulator's `url` and `config`"
            ) from None
        if not answer.keys() >= set(fields):
            raise JobFailed(f"{self} does not speak UM-Bridge; check the Simulator's `url`")
        return [answer[field] for field in fields]

    def _ask(
        self, route: str, fields: dict[str, Any] | None, call: Call, timeout: float | None
    ) -> dict[str, Any]:
        body = None if fields is None else {"name": self._model, "config": self._config, **fields}
        # A connection that hangs must not pass for a call that is slow.
        seconds_to_connect = min(_SECONDS_TO_CONNECT, timeout / 2 if timeout else np.inf)
        for pause in PAUSES:
            _sleep(pause, call)
            check = time_limited(call.check, timeout)
            try:
                response = self._server.ask(route, body, seconds_to_connect, check)
            except httpx.RequestError as error:
                if route == "Evaluate" and not isinstance(error, _NEVER_ARRIVED):
                    raise _HungUp("the server hung up during the call") from None
                reason = printable(str(error)) or type(error).__name__
                continue
            if response.status_code not in _PASSING_STATUSES:
                return self._read(response)
            reason = f"HTTP {response.status_code}"
        raise JobFailed(
            f"{self} is unreachable after {len(PAUSES)} tries ({reason}); "
            "start the server, or mend the Simulator's `url`"
        )

    def _read(self, response: httpx.Response) -> dict[str, Any]:
        try:
            answer = read_json(response.text)
        except ValueError:
            answer = None
        status = f"HTTP {response.status_code} {response.reason_phrase}"
        match answer:
            case {"error": {"type": str(kind), **rest}}:
                said = printable(f"{kind}: {rest.get('message', '')}")
                if kind in _MENDS:
                    raise JobFailed(f"{self} answered {said}; {_MENDS[kind]}")
                raise PointFailed(f"the server answered {said}")
            case dict() if response.is_success:
                return answer
        if response.is_server_error:
            raise PointFailed(f"the server answered {status}; its log may say why")
        if response.is_success:
            raise PointFailed(f"the server answered {excerpt(response.text)}, not a JSON object")
        raise JobFailed(f"{self} answered {printable(status)}; check the `url` and its login")


def _sleep(seconds: float, call: Call) -> None:
    until = time.monotonic() + seconds
    call.check()
    while time.monotonic() < until:
        time.sleep(SECONDS_BETWEEN_CHECKS)
        call.check()


def _as_json(config: object) -> dict[str, Any]:
    """A copy, so that what is sent is what was fingerprinted."""
    if config is None:
        return {}
    if isinstance(config, Mapping):
        with suppress(AttributeError, TypeError, ValueError):
            return json.loads(json.dumps(dict(config), default=lambda array: array.tolist()))
    raise InvalidJob.at("config", 'must be a mapping that JSON can hold, such as {"level": 2}')
