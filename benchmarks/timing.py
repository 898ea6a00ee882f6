"""What every benchmark shares: a core, a clock, and a Markdown table to print."""

import os
import time
from collections.abc import Callable
from typing import Any


def on_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def timed(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*args)
    return time.perf_counter() - started, result


def best_of(*rivals: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each one's least seconds. They take turns, so that a slow spell falls on all alike."""
    times = [[timed(rival)[0] for rival in rivals] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))
