"""Every call that one job makes: each is made once, kept, and counted."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.results.result import FailedCall, Failures, Result, ResultWarning
from rarecast_spec.simulators import Arguments, PointFunction, Reply
from rarecast_workers.estimands.scenarios import finite
from rarecast_workers.execution import overruns
from rarecast_workers.execution.calls.dispatch import Dispatch
from rarecast_workers.execution.calls.journal import Call, Journal
from rarecast_workers.formulas.user_calls import CallFailed
from rarecast_workers.model import failures
from rarecast_workers.numerics.cancellation import OutOfTime

# Enough to show where a solver fails, and whether always in one way. The journal has them all.
_EXAMPLES = 10
# An explanation that was cut short says only that it ran out of time.
_UNEXPLAINED = {"not_explained", "no_derivative"}
_NONE_LEFT_TO_EXPLAIN = ResultWarning(
    code="out_of_calls",
    message="It was `stop.samples`, and not time, that left too few calls to explain the answer. "
    "Ask for a `relative_error` that the answer reaches with calls to spare.",
)


class Ledger:
    """The `Caller` of a job. It counts the different points that the job has met.

    That count includes those that came from the journal, so a run that resumes ends with the same.
    """

    def __init__(
        self,
        simulators: Mapping[str, PointFunction],
        dispatch: Dispatch,
        journal: Journal | None,
        most_calls: float,
        tolerates_failures: bool,
    ) -> None:
        self.failed = 0
        self.examples: list[FailedCall] = []
        """The first calls that failed."""
        self._identities = {name: each._identity for name, each in simulators.items() if journal}
        self._dispatch = dispatch
        self._journal = journal
        self._most_calls = most_calls
        self._tolerates_failures = tolerates_failures
        self._has_run_out = False
        self._counts = Counter(dict.fromkeys(simulators, 0))
        self._met: dict[bytes, Reply] = {}
        self._not_met_again: set[bytes] = set()
        self._journalled = {
            _key(name, call.arguments): call.reply
            for name, identity in self._identities.items()
            for call in (journal.calls_of(name, identity) if journal else ())
        }

    @property
    def count(self) -> int:
        return len(self._met)

    @property
    def count_of_this_attempt(self) -> int:
        return self.count - len(self._not_met_again)

    def begin_again(self) -> None:
        """For the job's second attempt, in which a failed call is just NaN."""
        self._tolerates_failures = True
        self._not_met_again = set(self._met)

    def replies(
        self, function: str, names: Sequence[str], points: Sequence[Arguments], may_fail: bool
    ) -> list[Reply]:
        texts = [json.dumps([np.asarray(each).tolist() for each in point]) for point in points]
        keys = [_key(function, text) for text in texts]
        unmet = {key: place for place, key in enumerate(keys) if key not in self._met}
        if self.count + len(unmet) > self._most_calls:
            self._has_run_out = True
            raise OutOfTime.during(overruns.OUT_OF_CALLS)
        self._not_met_again.difference_update(keys)
        must_succeed = not (may_fail or self._tolerates_failures)
        for key in unmet.keys() & self._journalled.keys():
            reply = self._journalled.pop(key)
            # A failure that would end the job is tried again, since its cause may have been mended.
            if not (reply.error and must_succeed):
                self._meet(function, key, reply)
        places = [place for key, place in unmet.items() if key not in self._met]
        failed_before = self.failed

        def wants_more() -> bool:
            return not (must_succeed and self.failed > failed_before)

        try:
            new_points = [points[place] for place in places]
            for number, reply in self._dispatch.replies(function, new_points, wants_more):
                place = places[number]
                if self._journal:
                    identity = self._identities[function]
                    self._journal.keep(Call(function, identity, texts[place], reply))
                self._meet(function, keys[place], reply)
        except JobFailed as fault:
            raise CallFailed(str(fault)) from fault
        finally:
            # In the points' order and not the replies', so that they are the same on any cluster.
            failed = self._failures_among(keys, unmet.values())[:_EXAMPLES]
            examples = [_example(names, points[place], error) for place, error in failed]
            self.examples += examples[: _EXAMPLES - len(self.examples)]
        if must_succeed:
            for place, error in self._failures_among(keys, range(len(keys))):
                inputs = _example(names, points[place], error).inputs
                raise CallFailed(failures.of_a_call(function, inputs, error), place)
        return [self._met[key] for key in keys]

    def entered_in(self, result: Result) -> Result:
        """The result with the true count of calls, and those that failed."""
        found = result.failures or Failures(count=0, probability=None, examples=[])
        if self.failed:
            found = found.model_copy(update={"count": self.failed, "examples": list(self.examples)})
        entries = {"samples": self.count, "calls": dict(self._counts), "failures": found}
        if self._has_run_out and any(each.code in _UNEXPLAINED for each in result.warnings):
            entries["warnings"] = [*result.warnings, _NONE_LEFT_TO_EXPLAIN]
        return result.model_copy(update=entries)

    def _meet(self, function: str, key: bytes, reply: Reply) -> None:
        self._counts[function] += 1
        self._met[key] = reply
        self.failed += bool(reply.error)

    def _failures_among(self, keys: list[bytes], places: Iterable[int]) -> list[tuple[int, str]]:
        """The place and the error of each."""
        replies = ((place, self._met.get(keys[place])) for place in places)
        return [(place, reply.error) for place, reply in replies if reply and reply.error]


def _example(names: Sequence[str], point: Arguments, error: str) -> FailedCall:
    values = (finite(np.asarray(value).tolist()) for value in point)
    return FailedCall(inputs=dict(zip(names, values, strict=True)), error=error)


def _key(function: str, arguments: str) -> bytes:
    """A digest, since a point may have thousands of numbers."""
    return hashlib.blake2b(f"{function}{arguments}".encode(), digest_size=16).digest()
