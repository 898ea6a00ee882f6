"""The step that calls a user's function: a vectorised one on a block, a simulator on each lane."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import SCALAR, Node
from rarecast_spec.formula.text import text_of
from rarecast_spec.simulators import Arguments, PointFunction, Reply
from rarecast_workers.formulas.vectorised import VectorisedCall
from rarecast_workers.formulas.workspace import Workspace
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats


class CallFailed(Exception):
    """A call has ended the run. It is no `JobFailed`, which a pilot might pass over."""

    def __init__(self, message: str, place: int | None = None) -> None:
        super().__init__(message)
        self.place = place
        """That of its point among those made together, unless no one point is to blame."""
        self.is_far_out = False
        """Whether the model hardly ever draws such a point."""


class Caller(Protocol):
    """Whoever makes a job's calls to its simulators."""

    def replies(
        self, function: str, names: Sequence[str], points: Sequence[Arguments], may_fail: bool
    ) -> list[Reply]:
        """One for each point, whose arguments have those names.

        Unless they `may_fail`, a failed call may raise `CallFailed`.
        """


class _Calling(threading.local):
    caller: Caller | None = None
    may_fail = False


_calling = _Calling()


@contextmanager
def calling_through(caller: Caller) -> Iterator[None]:
    """The only context in which formulas, on this thread, may call a simulator."""
    before, _calling.caller = _calling.caller, caller
    try:
        yield
    finally:
        _calling.caller = before


@contextmanager
def tolerating_failed_calls() -> Iterator[None]:
    """A context for a search that goes where the model hardly does. A failed call is just NaN."""
    before, _calling.may_fail = _calling.may_fail, True
    try:
        yield
    finally:
        _calling.may_fail = before


def user_function(space: Workspace, node: Node) -> Floats:
    out = space.buffer(node)
    function = space.functions[node.name]
    operands = [
        space.row(arg) if arg.shape == SCALAR else space.filled(arg, arg).T for arg in node.args
    ]
    if isinstance(function, PointFunction):
        call = _lane_by_lane(node.name, _names_of_arguments(node, space), operands, out)
    else:
        call = VectorisedCall(node.name, function, operands, out[0])
    calling = cancellation.Activity(f"calling the function `{node.name}`")
    space.then(calling(call))
    return out


def _names_of_arguments(call: Node, space: Workspace) -> list[str]:
    """Each as it was written, with its place if another reads the same."""
    texts = [text_of(arg, space.names) for arg in call.args]
    return [text if texts.count(text) == 1 else f"{text} ({n})" for n, text in enumerate(texts, 1)]


def _lane_by_lane(
    function: str, names: list[str], operands: list[Floats], out: Floats
) -> Callable[[], None]:
    def step() -> None:
        if not _calling.caller:
            raise JobFailed(f"the simulator {function} is called only while a job runs")
        # An argument is NaN where an earlier call failed, and no simulator could use it.
        lanes = np.flatnonzero(~np.isnan(np.column_stack(operands)).any(axis=1))
        points = [[_argument(operand[lane]) for operand in operands] for lane in lanes]
        try:
            replies = _calling.caller.replies(function, names, points, _calling.may_fail)
        except CallFailed as failure:
            # From here on, its place is among all the lanes.
            failure.place = None if failure.place is None else int(lanes[failure.place])
            raise
        out.fill(np.nan)
        if replies:
            out[:, lanes] = np.transpose([reply.outputs for reply in replies])

    return step


def _argument(value: Any) -> Any:
    """Adding 0 copies a vector, and makes -0 the same point as 0."""
    return value + 0.0 if value.ndim else float(value) + 0.0
