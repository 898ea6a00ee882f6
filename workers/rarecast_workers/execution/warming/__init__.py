"""Warming: tiny jobs whose only use is that they load the kernels, or compile them for the cache.

numba compiles a kernel for the types that it is called with, so only running a job finds them all.
"""

import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.resources import files
from typing import Any, Literal

from numba.core.registry import cpu_target

from rarecast_spec.errors import JobFailed
from rarecast_spec.parsing.yaml_text import read_yaml
from rarecast_workers.execution.backends.executor import InProcess
from rarecast_workers.execution.driver import run
from rarecast_workers.execution.preparation import prepare
from rarecast_workers.numerics.compiling import on_compiling

# Each holds some 300 MB, and more would only wait for the slowest job.
_MOST_PROCESSES = 8
# One round compiles, the next makes up for any save that another process overwrote, and the last
# finds nothing to do.
_MOST_ROUNDS = 4


def tiny_jobs(kind: Literal["usual", "others"]) -> list[dict[str, Any]]:
    jobs = read_yaml(files(__name__).joinpath(f"{kind}.yaml").read_text("utf-8"))
    return [{"stop": {"relative_error": 0.1}, "seed": 1} | job for job in jobs.values()]


def kernels_compiled_by(job: dict[str, Any]) -> int:
    """Runs a job in this thread, and counts the kernels that were not in the cache."""
    heard: list[bool] = []
    with on_compiling(heard.append):
        run(prepare(job), InProcess())
    return sum(heard)


def fill_cache(cores: int) -> bool:
    """Compiles whatever the cache lacks, side by side, and returns whether it lacked anything."""
    # The usual kernels come first, or each process would compile them for itself.
    lacked_usual = _run_until_cached(tiny_jobs("usual"), 1)
    return _run_until_cached(tiny_jobs("others"), min(cores, _MOST_PROCESSES)) or lacked_usual


def processor() -> str:
    """The kind of processor that kernels are compiled for. The cache serves no other."""
    _, name, _ = cpu_target.target_context.codegen().magic_tuple()
    return str(name)


def _run_until_cached(jobs: list[dict[str, Any]], processes: int) -> bool:
    """Each round has new processes, since only those show what the cache really holds."""
    spawn = multiprocessing.get_context("spawn")
    # Ctrl-C then ends them at once, and with no traceback.
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    for rounds_before in range(_MOST_ROUNDS):
        with ProcessPoolExecutor(processes, spawn, heed_ctrl_c) as pool:
            if not sum(pool.map(kernels_compiled_by, jobs)):
                return rounds_before > 0
    raise JobFailed(
        "the compiled kernels were not kept; set NUMBA_CACHE_DIR to a folder that can be written "
        "and has room"
    )
