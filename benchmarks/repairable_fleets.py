"""Time to 1% on ever larger fleets, beside Storm's numerical answer, on one core.

A fleet is k groups of 12 machines, each with a repairer, and fails once a group has 8 down. The
groups are independent, which neither side is told, and which gives the exact answer.
"""

import math
import multiprocessing
import os
import resource
import sys
import tempfile
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import stormpy
from scipy import linalg

import rarecast
from benchmarks.timing import heading, on_one_core, row, timed

MACHINES, FATAL, HORIZON = 12, 8, 100
GROUPS = range(3, 11)
# Each group makes eight times the states, so far higher limits would add only a row.
SECONDS = 60
GIGABYTES = 4


def failure_rates(groups: int) -> list[float]:
    return [round(0.004 + 0.0002 * group, 4) for group in range(groups)]


def exact(groups: int) -> float:
    log_survival = 0.0
    for rate in failure_rates(groups):
        rates = np.diag(rate * (MACHINES - np.arange(FATAL)), 1) + np.eye(FATAL + 1, k=-1)
        rates[FATAL] = 0
        law = linalg.expm(HORIZON * (rates - np.diag(rates.sum(axis=1))))[0]
        log_survival += math.log1p(-law[FATAL])
    return -math.expm1(log_survival)


def job_of(groups: int) -> dict[str, Any]:
    names = [f"n{group}" for group in range(groups)]
    moves = []
    for n, rate in zip(names, failure_rates(groups), strict=True):
        moves.append({"rate": f"({MACHINES} - {n}) * {rate}", "to": {n: f"{n} + 1"}})
        moves.append({"rate": f"{n} > 0", "to": {n: f"{n} - 1"}})
    fleet = {"start": dict.fromkeys(names, 0), "moves": moves, "horizon": HORIZON}
    ends = ", ".join(f"final(C.{n})" for n in names)
    return {
        "model": {
            "C": {"type": "markov_chain", **fleet, "until": f"max({', '.join(names)}) >= {FATAL}"}
        },
        "estimate": {"probability": f"max({ends}) >= {FATAL}"},
        "stop": {"relative_error": 0.01, "seconds": SECONDS},
        "seed": 1,
    }


def in_prism(groups: int) -> str:
    modules = [
        f"module group{g}\n  n{g} : [0..{FATAL}] init 0;\n"
        f"  [] n{g} < {FATAL} -> ({MACHINES} - n{g}) * {rate} : (n{g}' = n{g} + 1);\n"
        f"  [] n{g} > 0 -> 1 : (n{g}' = n{g} - 1);\nendmodule"
        for g, rate in enumerate(failure_rates(groups))
    ]
    failed = " | ".join(f"n{group} = {FATAL}" for group in range(groups))
    return "\n".join(["ctmc", *modules, f'label "failed" = {failed};'])


def by_storm(path: Path) -> float:
    """By its default, sparse engine, which explores no further than a failed state."""
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    asked = stormpy.parse_properties(f'P=? [F<={HORIZON} "failed"]', program)
    model = stormpy.build_model(program, asked)
    values = stormpy.model_checking(model, asked[0], only_initial_states=True)
    return float(values[model.initial_states[0]])


def _answer(path: Path, to: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (GIGABYTES * 2**30,) * 2)
    # Storm's remarks would land in the table.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        to.send(timed(by_storm, path))
    except MemoryError:
        to.send(f"over {GIGABYTES} GB")


def within_limits(groups: int) -> tuple[float, float] | str:
    """Storm's seconds and answer, from a process of its own, or the limit that it passed."""
    spawning = multiprocessing.get_context("spawn")
    answers, to = spawning.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fleet.prism")
        path.write_text(in_prism(groups))
        process = spawning.Process(target=_answer, args=(path, to))
        process.start()
        to.close()
        try:
            return answers.recv() if answers.poll(SECONDS) else f"over {SECONDS} s"
        finally:
            process.kill()
            process.join()


if __name__ == "__main__":
    on_one_core()
    rarecast.estimate(job_of(2))
    storms = f"Storm {stormpy.__version__}"
    heading(
        "groups", "states", "probability", "Rarecast, s", "its error", f"{storms}, s", "its error"
    )
    is_in_reach = True
    for groups in GROUPS:
        truth = exact(groups)
        seconds, result = timed(rarecast.estimate, job_of(groups))
        if abs(result.estimate - truth) > 5 * result.std_error:
            raise SystemExit(f"{groups} groups: Rarecast gives {result.estimate}, not {truth}")
        ours = f"{seconds:.2g}" if result.relative_error <= 0.01 else f"over {SECONDS} s"
        answer = within_limits(groups) if is_in_reach else "not tried"
        is_in_reach = not isinstance(answer, str)
        theirs = (
            (answer, "")
            if isinstance(answer, str)
            else (f"{answer[0]:.2g}", f"{answer[1] / truth - 1:+.0e}")
        )
        states = FATAL ** (groups - 1) * (FATAL + groups)
        row(
            groups,
            f"{states:,}",
            f"{truth:.3g}",
            ours,
            f"{result.estimate / truth - 1:+.1%}",
            *theirs,
        )
