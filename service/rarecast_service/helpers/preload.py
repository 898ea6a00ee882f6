"""What the origin does once, so that no fork of it has to. It starts no thread."""

import gc
from importlib import import_module

_ERRANDS = ("drafts", "driving", "reports", "showing", "uploads", "validation")


def _load() -> None:
    from distributed.versions import get_versions

    from rarecast_spec.job import read_job
    from rarecast_spec.results.result import Result
    from rarecast_workers.execution.backends.installation import numerics
    from rarecast_workers.execution.mathematics import mathematics

    import_module("rarecast_service.dispatch.own_cluster")
    for errand in _ERRANDS:
        import_module(f"rarecast_service.errands.{errand}")
    # Every client and worker tells the scheduler these, and finds them by importing each package.
    get_versions()
    numerics()
    mathematics()
    # pydantic builds a model's checks at their first use.
    read_job({"model": {"X": {"type": "normal"}}, "estimate": {"mean": "X"}})
    Result.model_rebuild()


# Loading leaves little garbage, and looking for it would take a quarter of the time.
gc.disable()
try:
    _load()
finally:
    # Collecting would touch every object, and so copy the pages that forks could share.
    gc.freeze()
    gc.enable()
