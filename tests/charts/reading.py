"""Ways to get charts, and to read them."""

import numpy as np

import rarecast
from rarecast_spec.display.charts import charts_of_result
from rarecast_workers.model.samples import ordinary
from tests.exact import job


def shown(model, estimate, method="crude", samples=4000, **more):
    """A job's result, and its charts as `--plot` and the page get them."""
    data = job(model, estimate, method, samples=samples) | more
    result = rarecast.estimate(data)
    return result, charts_of_result(result, ordinary(data))


def by_title(charts):
    return {chart.title: chart for chart in charts}


def marks(chart):
    """The first of each name."""
    return {mark.name: mark for mark in reversed(chart.marks)}


def paths_in(line):
    """The corners of each path, as rows of a time and a value."""
    corners = np.column_stack([line.x, line.y])
    return [path[:-1] for path in np.split(corners, np.flatnonzero(np.isnan(line.x)) + 1)[:-1]]


def names(chart):
    return list(chart.y.names.values())
