"""A task: a few chunks that one worker runs in a row."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numba.core import event

from rarecast_spec.errors import JobFailed
from rarecast_workers import abandonment
from rarecast_workers.methods.plan import Chunk
from rarecast_workers.model import Problem
from rarecast_workers.streams import Stream

StreamKey = tuple[int, int, int, int]
"""Replication, stage, level and chunk. Stage 0 is the main one; a pilot's count from 1."""


@dataclass(frozen=True)
class Done:
    results: list[Any]
    """One for each chunk, up to the first that failed, whose result is its `JobFailed`."""
    seconds: float
    cpu_seconds: float


@dataclass(frozen=True)
class Task:
    replication: int
    first: int
    """The place of its first chunk in their stage."""
    chunks: Sequence[tuple[Chunk, StreamKey]]

    def perform(self, problem: Problem) -> Done:
        assert problem.job.seed is not None
        results: list[Any] = []
        compiling: list[float] = []
        started, cpu_started = time.perf_counter(), time.thread_time()
        with event.install_timer("numba:compiler_lock", compiling.append):
            try:
                for chunk, key in self.chunks:
                    abandonment.check()
                    results.append(chunk(problem, Stream(problem.job.seed, key)))
            except JobFailed as failure:
                # It may lie past the stop, where a run on fewer workers would never have looked.
                results.append(failure)
        # Compiling kernels happens once for an installation, and must not use up `stop.seconds`.
        return Done(
            results,
            max(time.perf_counter() - started - sum(compiling), 0.0),
            max(time.thread_time() - cpu_started - sum(compiling), 0.0),
        )
