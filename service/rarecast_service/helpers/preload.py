"""What the origin does once, so that no fork of it has to. It starts no thread."""

import gc

from distributed.versions import get_versions
from numba.core.registry import cpu_target

import rarecast_service.dispatch.own_cluster
import rarecast_service.errands.drafts
import rarecast_service.errands.driving
import rarecast_service.errands.reports
import rarecast_service.errands.showing
import rarecast_service.errands.uploads
import rarecast_service.errands.validation  # noqa: F401
from rarecast_spec.job import read_job
from rarecast_spec.results.result import Result
from rarecast_workers.execution.backends.installation import numerics
from rarecast_workers.execution.mathematics import mathematics

# Every client and worker tells the scheduler these, and finds them by importing each package.
get_versions()
numerics()
mathematics()
# numba does this before its first kernel, even one from its cache.
cpu_target.target_context.refresh()
# pydantic builds a model's checks at their first use.
read_job({"model": {"X": {"type": "normal"}}, "estimate": {"mean": "X"}})
Result.model_rebuild()
# Collecting would touch every object, and so copy the pages that forks could share.
gc.freeze()
