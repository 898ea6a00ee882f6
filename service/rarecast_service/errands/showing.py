"""Draws samples, fits laws and paints pictures."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from rarecast_service.errands.reading import Body
from rarecast_service.helpers.link import Link
from rarecast_spec import limits
from rarecast_spec.errors import ClusterUnreachable
from rarecast_spec.results.fit_settings import BY_ROW, FitRequest
from rarecast_spec.results.fits import Fits, give_painter
from rarecast_spec.results.result import Result
from rarecast_workers import fitting
from rarecast_workers.execution.supervision import supervised_to_the_death
from rarecast_workers.model.samples import ordinary, sample
from rarecast_workers.numerics.cancellation import OutOfTime, time_limit

if TYPE_CHECKING:
    from rarecast_spec.display.plots.picture import Picture

# Ordinary draws only set a result off, so its picture waits no longer than this for them.
_SECONDS_TO_DRAW = 3.0
_SECONDS_OF_GRACE = 1.0
# A column of values, each column that may go with it, and a few settings.
_VALUES_OF_A_FIT = (1 + len(BY_ROW)) * limits.FITTED_VALUES + 1000


def draw(link: Link, body: Body, count: int) -> bytes:
    """`Samples`, as JSON."""
    most_bytes = link.settings.max_memory_bytes
    with body.errors_located():
        data = body.read(link.settings)
        samples = sample(data, count, link.declared.functions, most_bytes=most_bytes)
    return samples.__pydantic_serializer__.to_json(samples)


def fit(link: Link, body: Body, scheduler: str | None, party: str) -> bytes:
    """`Fits`, as JSON."""
    request = FitRequest.read(body.read(link.settings, _VALUES_OF_A_FIT))
    fits = fits_of(link, fitting.Sample.of(request), request, scheduler, party)
    return fits.model_dump_json().encode()


def fits_of(
    link: Link, values: fitting.Sample, request: FitRequest, scheduler: str | None, party: str
) -> Fits:
    """The bootstrap runs on the cluster, or here if that is away."""
    if scheduler:
        with suppress(ClusterUnreachable):
            return fitting.fit(values, request, link.fair_share(scheduler, party).map)
    return fitting.fit(values, request)


def plot_fits(link: Link, body: Body) -> bytes:
    request = FitRequest.read(body.read(link.settings, _VALUES_OF_A_FIT))
    values = fitting.Sample.of(request)
    # A picture shows no p-value, and the advice rests on no bootstrap.
    fits = fitting.fit(values, request.model_copy(update={"bootstrap": 0}))
    give_painter(fits, fitting.Painter(values, request))
    return cast("Picture", fits.plot()).png()


def plot_result(link: Link, result: str | None, job: str | None, columns: int) -> bytes:
    """With the `job`, its ordinary draws are shown too."""
    from rarecast_spec.display.plots.results import picture_of

    samples = ordinary_draws(link, job) if job else None
    shown = Result.model_validate_json(result) if result else None
    return picture_of(shown, samples, columns=columns).png()


def ordinary_draws(link: Link, job: str) -> dict[str, list[Any]]:
    """Draws to show beside a result; none if they take long."""

    def in_time() -> dict[str, list[Any]]:
        with time_limit(_SECONDS_TO_DRAW):
            return ordinary(json.loads(job), link.declared.functions)

    try:
        return supervised_to_the_death(in_time, _SECONDS_OF_GRACE)
    except OutOfTime:
        return {}
