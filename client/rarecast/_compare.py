"""Runs one job by several methods, or over the values of a setting."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

from rarecast._csv import write_csv
from rarecast._files import AnyJob, opened
from rarecast._local import client_of, executor_on
from rarecast_spec.data.text import FilePath
from rarecast_spec.display.comparisons import efficiency, value_in_a_name
from rarecast_spec.display.plots import check_path
from rarecast_spec.display.rows import DETAIL_COLUMNS, PLACE_COLUMNS, Row, rows_of
from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.job import Job, read_job, with_seed
from rarecast_spec.job.overrides import changed, require_to_be_swept
from rarecast_spec.simulators import PointFunction

if TYPE_CHECKING:
    from rarecast._keeping import Keeper
    from rarecast._local import Cluster
    from rarecast_spec.results.result import Result
    from rarecast_workers.execution import Executor
    from rarecast_workers.execution.preparation import Prepared
    from rarecast_workers.model import Functions

# A sweep is a product, so a slip can ask for far more runs than anyone would wait for.
_MOST_RUNS = 1000
# Each run takes a thread here. Several at once fill the cluster while one is in its pilot.
_RUNS_AT_ONCE = 16
_FIGURES = ("estimate", "std_error", "relative_error", "samples")


def compare(
    job: AnyJob,
    *,
    seed: int | None = None,
    methods: Sequence[str | Mapping[str, Any]] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    cluster: Cluster = None,
    functions: Mapping[str, Any] | None = None,
    journal: FilePath | None = None,
    plot: FilePath | None = None,
    csv: FilePath | None = None,
) -> list[Row]:
    """A row for each method and each value of each swept field, which `pandas.DataFrame` takes.

    `sweep` is as in `{"method.keep": [0.1, 0.5]}`. All runs share one seed, and on a `cluster` they
    go side by side. A run that is refused or fails has its reason under `error`.

    A job that gives several numbers has a row for each run and each number. Its columns `question`,
    `at`, `kind` and `part` say which.

    Runs that call simulators go in turn and share their calls, which a `journal` also keeps.
    """
    from rarecast._keeping import has_no_seed, keeping_calls, refuse_a_journal
    from rarecast_workers.model.user_functions import with_installed

    for field, path in (("plot", plot), ("csv", csv)):
        if path is not None:
            check_path(path, field)
    functions = with_installed(functions)
    has_simulators = any(isinstance(each, PointFunction) for each in functions.values())
    # Only a simulator's outputs must be known. Any other unknown function is each run's own error.
    with opened(job, seed) as data:
        base = with_seed(read_job(data, functions if has_simulators else None))
    variants = _variants(methods, sweep or {})
    for field in sweep or ():
        require_to_be_swept(base, field)
    if has_simulators:
        with keeping_calls(journal) as keeper:
            base = keeper.seeded(base, has_no_seed(data))
            runs = _in_turn(base, variants, functions, cluster, keeper)
    else:
        refuse_a_journal(journal)
        runs = _side_by_side(base, variants, functions, cluster)
    rows = [row for rows in runs for row in rows]
    if not (_asks_for_several(base) or any(map(_is_one_of_several, rows))):
        rows = list(map(_of_one_estimate, rows))
    if csv is not None:
        write_csv(csv, list(rows[0]), rows)
    if plot is not None:
        from rarecast_spec.display.plots.comparisons import picture_of
        from rarecast_spec.display.statements import question_of
        from rarecast_spec.job.job import estimates_by_field

        names: list[str | None] = [*base.estimates] if base.estimates else [None]
        asked = map(question_of, estimates_by_field(base).values())
        picture_of(rows, base.name, dict(zip(names, asked, strict=True))).save(plot)
    return rows


def _side_by_side(
    base: Job, variants: list[Row], functions: Functions, cluster: Cluster
) -> list[list[Row]]:
    from rarecast_workers.execution import InProcess, run

    stopping = threading.Event()

    def rows_of_run(changes: Row, executor: Callable[[], Executor]) -> list[Row]:
        return _tried(base, changes, functions, lambda job: run(job, executor(), cancel=stopping))

    if cluster is None:
        return [rows_of_run(changes, InProcess) for changes in variants]

    from rarecast_workers.execution.backends.on_dask import OnDask
    from rarecast_workers.execution.backends.sharing import FairShare

    with client_of(cluster) as client, ThreadPoolExecutor(_RUNS_AT_ONCE) as threads:
        on_dask = partial(OnDask, FairShare(client))
        try:
            return list(threads.map(partial(rows_of_run, executor=on_dask), variants))
        finally:
            stopping.set()


def _in_turn(
    base: Job, variants: list[Row], functions: Functions, cluster: Cluster, keeper: Keeper
) -> list[list[Row]]:
    """Each run has the whole cluster for its calls, and finds the earlier runs' in the journal."""
    from rarecast_workers.execution import run

    with nullcontext() if cluster is None else client_of(cluster) as client:

        def run_one(prepared: Prepared) -> Result | None:
            keeper.admit(prepared.problem.simulators if prepared.problem else {})
            with executor_on(client) as executor:
                return run(prepared, executor, journal=keeper.journal)

        runs = [_tried(base, changes, functions, run_one) for changes in variants]
    if any(row["error"] for rows in runs for row in rows) and (note := keeper.rescue()):
        warnings.warn(note, stacklevel=3)
    return runs


def _tried(
    base: Job, changes: Row, functions: Functions, run: Callable[[Prepared], Result | None]
) -> list[Row]:
    """The rows of the job with those changes."""
    from rarecast_workers.execution import prepare

    try:
        data = base.as_data()
        for field, value in changes.items():
            data = changed(data, field, value)
        return _rows(changes, run(prepare(data, functions)))
    except (InvalidJob, JobFailed) as error:
        return [row | {"error": str(error)} for row in _rows(changes, None)]


def _variants(methods: Sequence[Any] | None, sweep: Mapping[str, Iterable[Any]]) -> list[Row]:
    """Every combination of the choices, each as a mapping from field to value."""
    choices = {**({"method": methods} if methods else {}), **sweep}
    for field, values in choices.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InvalidJob.at(field, "give a list of the values to try")
    lists = [list(map(_without_numpy, values)) for values in choices.values()]
    if not lists or not 0 < math.prod(map(len, lists)) <= _MOST_RUNS:
        raise InvalidJob.at("", f"give methods or a sweep that make from 1 to {_MOST_RUNS:,} runs")
    return [dict(zip(choices, values, strict=True)) for values in product(*lists)]


def _without_numpy(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _rows(changes: Row, result: Result | None) -> list[Row]:
    """A row for each of a run's numbers, or one with no figures if it has no result."""
    name = ", ".join(
        ("" if field == "method" else f"{field}=") + value_in_a_name(value)
        for field, value in changes.items()
    )
    cpu_seconds = result.cpu_seconds if result else None

    def row(number: Row) -> Row:
        return {
            "run": name,
            **changes,
            **{key: number.get(key) for key in (*PLACE_COLUMNS, "method", *_FIGURES)},
            "cpu_seconds": cpu_seconds,
            **{key: number.get(key) for key in ("low", "high", *DETAIL_COLUMNS)},
            "efficiency": efficiency(number.get("relative_error"), cpu_seconds),
            "warnings": number.get("warnings", ""),
            "error": None,
        }

    return list(map(row, rows_of(result) if result else [{}]))


def _asks_for_several(job: Job) -> bool:
    """Whether the job says so itself, so that its columns are the same if every run fails."""
    asked = job.estimate
    return not asked or any(
        (asked.points, asked.contributions, asked.sensitivities, asked.design_points)
    )


def _is_one_of_several(row: Row) -> bool:
    """Only a run tells that a mean is of a vector, or what a sweep has made of the question."""
    return any(row[column] is not None for column in ("question", "at", "part"))


def _of_one_estimate(row: Row) -> Row:
    """Programs rely on the row of one plain estimate having just these keys."""
    for column in (*PLACE_COLUMNS, *DETAIL_COLUMNS):
        del row[column]
    return row
