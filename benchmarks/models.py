"""A large loan book, a recurrence beside the same `sde`, and growing tables, on one core."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import rarecast
from benchmarks.timing import best_of, heading, on_one_core, row, timed

LOANS, FACTORS = 10_000, 10
# Long enough that the check for rare causes, a few seconds, is the smaller part of the run.
CRUDE_SAMPLES = 2**18
NUMPY_SAMPLES = 2**12
NUMPY_BLOCKS = (8, 32, 128)
STEPS, PATHS = 50, 2_000_000
TABLE_COLUMNS = 20


def loans() -> dict[str, Any]:
    """Made up: each loan loads on the first factor, and a little on all the others."""
    rng = np.random.default_rng(1)
    loadings = rng.uniform(0, 0.15, (FACTORS, LOANS))
    loadings[0] = rng.uniform(0.25, 0.5, LOANS)
    return {
        "pd": np.exp(rng.uniform(math.log(3e-4), math.log(3e-2), LOANS)).round(6),
        "exposure": rng.lognormal(4, 1, LOANS).round(),
        "own": np.sqrt(1 - (loadings.round(3) ** 2).sum(axis=0)).round(6),
        **{f"f{number}": column.round(3) for number, column in enumerate(loadings)},
    }


def write_csv(path: Path, columns: dict[str, Any]) -> None:
    cells = np.column_stack(list(columns.values()))
    np.savetxt(path, cells, fmt="%.6g", delimiter=",", header=",".join(columns), comments="")


def loan_book(folder: Path) -> dict[str, Any]:
    write_csv(folder / "book.csv", loans())
    loadings = ", ".join(f"book.f{number}" for number in range(FACTORS))
    p = f"normal_cdf((normal_quantile(book.pd) + Z @ [{loadings}]) / book.own)"
    return {
        "book": {"type": "table", "file": str(folder / "book.csv")},
        "Z": {"type": "normal", "size": FACTORS},
        "D": {"type": "bernoulli", "p": p},
        "loss": "book.exposure @ D",
    }


def book_in_numpy(columns: dict[str, Any], block: int, by_latent_normals: bool) -> float:
    """The mean loss: by each loan's chance, as the job says it, or by latent normals."""
    rng, total = np.random.Generator(np.random.SFC64(1)), 0.0
    loadings = np.array([columns[f"f{number}"] for number in range(FACTORS)])
    cuts = special.ndtri(columns["pd"])
    for _ in range(NUMPY_SAMPLES // block):
        scores = (cuts + rng.standard_normal((block, FACTORS)) @ loadings) / columns["own"]
        if by_latent_normals:
            defaults = rng.standard_normal((block, LOANS)) < scores
        else:
            defaults = rng.random((block, LOANS)) < special.ndtr(scores)
        total += (defaults @ columns["exposure"]).sum()
    return total / NUMPY_SAMPLES


def in_a_process(job: dict[str, Any]) -> dict[str, float]:
    """A job's seconds, from reading its file to its answer, and its process's peak memory."""
    command = [sys.executable, "-m", "benchmarks.models", "--run", json.dumps(job)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def run(job: dict[str, Any]) -> None:
    seconds, result = timed(rarecast.estimate, job)
    if result.warnings:
        raise SystemExit(f"the job warned: {result.warnings[0].message}")
    # Not `getrusage`, whose peak starts at that of the parent process.
    status = Path("/proc/self/status").read_text()
    megabytes = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, "error": result.relative_error}))


def shortfall_of_the_book(model: dict[str, Any]) -> None:
    estimate = {"expected_shortfall": "loss", "level": 0.999}
    jobs = [{"model": model, "estimate": estimate, "seed": seed} for seed in range(4)]
    # The first run may compile.
    runs = [in_a_process(job) for job in jobs][1:]
    worst = {key: max(each[key] for each in runs) for key in runs[0]}
    figures = f"{worst['seconds']:.1f} s and {worst['megabytes']:.0f} MB, to {worst['error']:.2%}"
    row("the book's 99.9% shortfall, worst of 3 seeds", figures, "", "")


def crude_sampling_of_the_book(model: dict[str, Any]) -> None:
    stop, columns = {"samples": CRUDE_SAMPLES}, loans()
    job = rarecast.Job(
        model=model
        | {"book": {"type": "table", "columns": {n: c.tolist() for n, c in columns.items()}}},
        estimate={"mean": "loss"},
        method="crude",
        stop=stop,
        seed=1,
    )
    result, peers = rarecast.estimate(job), []
    for by_latent_normals in (False, True):
        runs = [partial(book_in_numpy, columns, b, by_latent_normals) for b in NUMPY_BLOCKS]
        peers.append(min(runs, key=lambda run: timed(run)[0]))
        error = result.std_error * math.sqrt(1 + CRUDE_SAMPLES / NUMPY_SAMPLES)
        if abs(peers[-1]() - result.estimate) > 5 * error:
            raise SystemExit(f"NumPy gives {peers[-1]()}, not {result.estimate}")
    ours, *theirs = best_of(partial(rarecast.estimate, job), *peers, rounds=2)
    ours = 1e6 * ours / CRUDE_SAMPLES
    for seconds, how in zip(theirs, ("by each loan's chance", "by latent normals"), strict=True):
        peer = 1e6 * seconds / NUMPY_SAMPLES
        peers_figure = f"NumPy {how}: {peer:.0f} µs"
        row(
            f"a crude sample of the book, in a run of {CRUDE_SAMPLES:,}",
            f"{ours:.0f} µs",
            peers_figure,
            f"{peer / ours:.1f} times as fast",
        )


def recurrence_beside_an_sde() -> None:
    sde = {"type": "sde", "start": -1, "drift": "x - x^3", "diffusion": 0.5}
    recurrence = {
        "type": "recurrence",
        "start": {"x": -1},
        "draws": {"z": {"type": "normal"}},
        "next": {"x": f"x + (x - x^3) / {STEPS} + 0.5 * sqrt(1 / {STEPS}) * z"},
    }
    common = {"method": "crude", "stop": {"samples": PATHS}, "seed": 1}
    jobs = [
        {"model": {"R": recurrence | {"steps": STEPS}}, "estimate": {"mean": "final(R.x)"}},
        {"model": {"S": sde | {"horizon": 1, "steps": STEPS}}, "estimate": {"mean": "final(S)"}},
    ]
    seconds = best_of(*(partial(rarecast.estimate, job | common) for job in jobs))
    ours, peer = (1e9 * each / PATHS for each in seconds)
    work = f"a crude path of a `recurrence`, {STEPS} steps"
    row(work, f"{ours:.0f} ns", f"as an `sde`: {peer:.0f} ns", f"{ours / peer:.2f} times as long")


def growing_tables(folder: Path) -> None:
    rng, path = np.random.default_rng(1), folder / "table.csv"
    names = [f"c{number}" for number in range(TABLE_COLUMNS)]
    model = {"t": {"type": "table", "file": str(path)}, "Z": {"type": "normal", "size": len(names)}}
    formula = f"max(Z @ [{', '.join(f't.{name}' for name in names)}])"
    job = {
        "model": model,
        "estimate": {"mean": formula},
        "method": "crude",
        "stop": {"samples": 64},
    }
    for cells in (10_000, 250_000, 500_000, 1_000_000):
        write_csv(path, {name: rng.random(cells // len(names)) for name in names})
        figures = in_a_process(job | {"seed": 1})
        measured = f"{figures['seconds']:.1f} s and {figures['megabytes']:.0f} MB"
        row(f"a CSV file of {cells:,} cells, and 64 samples that read them all", measured, "", "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", metavar="JOB", help="one job, as JSON, in this process")
    options = parser.parse_args()
    on_one_core()
    if options.run:
        run(json.loads(options.run))
        sys.exit()
    heading("work", "Rarecast", "peer", "ratio")
    with tempfile.TemporaryDirectory() as name:
        book = loan_book(Path(name))
        shortfall_of_the_book(book)
        crude_sampling_of_the_book(book)
        recurrence_beside_an_sde()
        growing_tables(Path(name))
