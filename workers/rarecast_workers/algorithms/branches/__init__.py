from rarecast_workers.algorithms.branches.check import (
    checked,
    doubts_about,
    forcing_estimator,
    reference_run,
    side_of_more,
    surveyed,
)
from rarecast_workers.algorithms.branches.evidence import Evidence
from rarecast_workers.algorithms.branches.half_spaces import half_spaces
from rarecast_workers.algorithms.branches.peaks import has_a_long_peak
from rarecast_workers.algorithms.branches.screens import (
    has_steps,
    is_a_heavy_sum,
    may_have_branches,
    may_have_several_regions,
)
from rarecast_workers.algorithms.branches.survey import Purpose, Survey

__all__ = [
    "Evidence",
    "Purpose",
    "Survey",
    "checked",
    "doubts_about",
    "forcing_estimator",
    "half_spaces",
    "has_a_long_peak",
    "has_steps",
    "is_a_heavy_sum",
    "may_have_branches",
    "may_have_several_regions",
    "reference_run",
    "side_of_more",
    "surveyed",
]
