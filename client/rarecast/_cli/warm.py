"""`rarecast warm`."""

import os
import time

from rarecast._cli import display
from rarecast_workers.execution import warming
from rarecast_workers.execution.backends.cluster import cores


def warm() -> None:
    started, processor = time.monotonic(), warming.processor()
    display.tell(f"Warming the kernels for {processor} processors. This may take a few minutes.")
    has_compiled = warming.fill_cache(cores())
    cache = os.environ.get("NUMBA_CACHE_DIR") or "numba's cache"
    if has_compiled:
        seconds = time.monotonic() - started
        print(f"Compiled the kernels for {processor} into {cache}, in {seconds:.0f} s")
    else:
        print(f"The kernels for {processor} were already in {cache}")
