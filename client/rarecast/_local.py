"""Runs a job with no server. The mathematics loads on first use, as it takes a second to import."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast._files import AnyJob, opened
from rarecast._notebook import progress_bar
from rarecast_spec.data.text import FilePath
from rarecast_spec.errors import InvalidJob, excerpt
from rarecast_spec.results.result import Result

if TYPE_CHECKING:
    import distributed

    from rarecast_workers.execution import Executor

    Cluster = distributed.Client | str | int | None


def estimate(
    job: AnyJob,
    *,
    seed: int | None = None,
    cluster: Cluster = None,
    functions: Mapping[str, Any] | None = None,
    journal: FilePath | None = None,
) -> Result:
    """Runs a job and returns its result. The same job and seed give the same digits anywhere.

    `job` is a dict, a `Job`, or the path of a file. `seed` takes the place of the job's own.

    `cluster` is a dask client, a scheduler's address, or a number of local workers to start for
    this run. With none, the job runs in this process, on one core.

    `functions` are your own, for formulas to call by name. Each gets one array an argument, with
    one row a sample, and returns one number a sample. A `Simulator` takes one point at a time.

    `journal` is a file that keeps each finished call of a simulator, so that no run repeats it.
    Ctrl-C gives the partial result of a job that calls one, with `stopped_by` None.

    Raises `InvalidJob` before the run and `JobFailed` during it.
    """
    from rarecast._running import run_here
    from rarecast_workers.execution import reporting_compilation

    with opened(job, seed) as data, progress_bar() as show, reporting_compilation(show) as report:
        result = run_here(data, functions, journal, executor_on(cluster), report)
    assert result
    return result


def sample(
    job: AnyJob,
    n: int = 5,
    *,
    seed: int | None = None,
    functions: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Draws of each random entry and formula of a job's model. The job needs no `estimate`.

    An entry of fixed size gives an array with one row a draw. Any other gives a list of paths,
    each a dict of arrays. A simulator is called for each draw.
    """
    from rarecast_workers.model import samples

    with opened(job, seed) as data:
        entries = samples.sample(data, n, functions, makes_calls=True).entries
    return {name: _arrays(draws) for name, draws in entries.items()}


def _arrays(value: Any) -> Any:
    """Draws as JSON has them, with their lists of numbers made into arrays."""
    if isinstance(value, dict):
        return {key: _arrays(item) for key, item in value.items()}
    first = value[0] if isinstance(value, list) and value else None
    if isinstance(first, dict):
        return list(map(_arrays, value))
    is_of_numbers = isinstance(value, list) and not isinstance(first, str)
    return np.array(value, dtype=float) if is_of_numbers else value


@contextmanager
def executor_on(cluster: Cluster) -> Iterator[Executor]:
    """The executor of one run, on the `cluster` that `estimate` takes."""
    if cluster is None:
        from rarecast_workers.execution import InProcess

        yield InProcess()
        return

    from rarecast_workers.execution.backends.on_dask import OnDask
    from rarecast_workers.execution.backends.sharing import FairShare

    with client_of(cluster) as client:
        yield OnDask(FairShare(client))


def client_of(cluster: Cluster) -> AbstractContextManager[distributed.Client]:
    """A dask client of the cluster, which is closed afterwards unless it is the caller's."""
    from distributed import Client

    from rarecast_workers.execution.backends.cluster import client_at, local_cluster

    if isinstance(cluster, Client):
        return nullcontext(cluster)
    if isinstance(cluster, str):
        return client_at(cluster)
    if isinstance(cluster, numbers.Integral) and cluster >= 1:
        return local_cluster(int(cluster))
    raise InvalidJob.at(
        "cluster",
        "must be a dask Client, a scheduler's address or a number of workers from 1, "
        f"not {excerpt(cluster)}",
    )
