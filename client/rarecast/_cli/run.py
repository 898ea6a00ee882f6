"""`rarecast run`, and the options and steps that other commands share with it."""

import os
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

import rarecast
from rarecast._cli import display
from rarecast._csv import write_csv
from rarecast._files import opened
from rarecast._local import executor_on
from rarecast_spec.display.plots import check_path
from rarecast_spec.display.rows import COLUMNS, rows_of
from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.job import Job, read_job
from rarecast_spec.results.result import Result

if TYPE_CHECKING:
    from rarecast_workers.model import Functions

JobPath = Annotated[str, typer.Argument(metavar="JOB", help="A JSON, YAML or TOML file, or -.")]
Plot = Annotated[str | None, typer.Option(metavar="FILE", help="Write a PNG, SVG or PDF.")]
Csv = Annotated[str | None, typer.Option(metavar="FILE", help="Write every row as CSV.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Start local workers.")]
Scheduler = Annotated[str | None, typer.Option(help="Run on this dask cluster.")]
FunctionsFile = Annotated[
    str | None,
    typer.Option("--functions", metavar="FILE.py", help="Use this file's FUNCTIONS dict."),
]
Journal = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Keep the simulators' calls here, and reuse them."),
]
Details = Annotated[
    bool, typer.Option("--details", help="Also print the method's settings and diagnostics.")
]
Seed = Annotated[int | None, typer.Option(help="Take the place of the job's seed.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="FIELD=VALUE", help="Change a field: method.keep=0.6."),
]


def functions_of(file: str | None) -> "Functions":
    """Those of the `--functions` file, if there is one, and the installed ones."""
    from rarecast_workers.model.user_functions import functions_in, with_installed

    return with_installed(None if file is None else functions_in(file))


def cluster_of(workers: int | None, scheduler: str | None) -> int | str | None:
    if workers and scheduler:
        raise InvalidJob.at("", "give at most one of --workers and --scheduler")
    return workers or scheduler


def run(
    path: JobPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result.")] = False,
    details: Details = False,
    seed: Seed = None,
    settings: Settings = None,
    plot: Plot = None,
    csv: Csv = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    server: Annotated[str | None, typer.Option(help="Post the job to this service.")] = None,
    functions_file: FunctionsFile = None,
    journal: Journal = None,
) -> None:
    if sum(place is not None for place in (workers, scheduler, server)) > 1:
        raise InvalidJob.at("", "give at most one of --workers, --scheduler and --server")
    if server and (functions_file, journal) != (None, None):
        raise InvalidJob.at(
            "",
            "--functions and --journal cannot go with --server: a service has the functions that "
            "`rarecast serve --functions` gave it, and keeps their calls itself",
        )
    with opened(path, seed, settings or ()) as data:
        functions = None if server else functions_of(functions_file)
        job = read_job(data, functions)
        if plot:
            check_path(plot)
        if csv is not None:
            check_path(csv, "csv")
        with display.progress_bar() as show:
            if server:
                result = _on_server(job, server, show)
            else:
                result = _here(job, functions, journal, workers or scheduler, show)
    # Each file is written even if the result is partial, or the printing or the other file fails.
    with ExitStack() as afterwards:
        if result and plot:
            afterwards.callback(_write_plot, plot, result, job, functions)
        if result and csv:
            afterwards.callback(write_csv, csv, COLUMNS, rows_of(result))
        conclude(result, job.name, as_json, details)


def _write_plot(path: str, result: Result, job: Job, functions: "Functions | None") -> None:
    from rarecast_spec.display.plots.results import picture_of
    from rarecast_workers.model.samples import ordinary

    # A model that was too slow for its job would be as slow to draw again.
    is_slow = any(warning.code == "out_of_time" for warning in result.warnings)
    picture_of(result, {} if is_slow else ordinary(job, functions), job.name).save(path)


def conclude(result: Result | None, name: str | None, as_json: bool, details: bool = False) -> None:
    """Prints a result, and then fails if it is only partial."""
    if result and as_json:
        print(result.model_dump_json(indent=2, ensure_ascii=True))
    elif result:
        display.print_result(result, name, details)
    if not (result and result.stopped_by):
        raise JobFailed("the run was stopped before it ended")


def _here(
    job: Job,
    functions: "Functions | None",
    journal: str | None,
    cluster: int | str | None,
    show: display.Show,
) -> Result | None:
    from rarecast._running import run_here
    from rarecast_workers.execution import Progress, reporting_compilation

    def on_progress(progress: Progress) -> None:
        show(progress.fraction, progress.result, progress.calls, progress.stage)

    with reporting_compilation(on_progress) as report:
        executor = executor_on(cluster)
        return run_here(job, functions, journal, executor, report, always_keeps_partial=True)


def _on_server(job: Job, url: str, show: display.Show) -> Result | None:
    with rarecast.Client(url, os.environ.get("RARECAST_TOKEN")) as client:
        return follow(client.submit(job), show)


def follow(handle: "rarecast.JobHandle", show: display.Show) -> Result | None:
    """Shows a job's progress to its end. Ctrl-C cancels it, and keeps its partial result."""
    waiting = None
    try:
        for record in handle.updates():
            show(record.progress, record.result, record.calls, record.stage or record.state)
            if record.waiting and record.waiting != waiting:
                display.tell(f"job {record.id} is waiting: {record.waiting}")
            waiting = record.waiting
    except KeyboardInterrupt:
        record = handle.cancel()
    if record.error:
        raise JobFailed(record.error)
    return record.result
