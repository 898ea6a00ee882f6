"""A run's progress bar in a notebook. It needs no widgets."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from rarecast_spec.display.wording import so_far


@contextmanager
def progress_bar() -> Iterator[Callable[[Any], None] | None]:
    """A function that shows a run's progress, or None outside a notebook.

    The bar appears at the first report, and goes when the run ends.
    """
    ipython: Any = sys.modules.get("IPython")
    if not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        yield None
        return
    handle = ipython.display.DisplayHandle()
    is_shown = False

    def show(progress: Any) -> None:
        nonlocal is_shown
        words = escape(so_far(progress.result, progress.calls, progress.stage))
        page = {"text/html": f'<progress value="{progress.fraction:.3f}"></progress> {words}'}
        (handle.update if is_shown else handle.display)(page, raw=True)
        is_shown = True

    try:
        yield show
    finally:
        if is_shown:
            handle.update({"text/html": ""}, raw=True)
