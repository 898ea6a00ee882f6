"""Fits the distributions of the job format to data, checks them, and recommends one for a tail.

`report.fit` is the way in. A user's `sample` becomes `rows`, which may be censored and truncated.
`families` lists what can be fitted, with the formulas of `moments` and `starts`. `candidates` fits
each as one of the `forms`, by its `likelihood`, with any `zeros` and any tail from `splicing`.
`checks` tests each fit at the data's `ends`, and by `goodness` with `multipliers` or a `bootstrap`.
`advice` chooses. `return_levels` and `uncertainty` read the `region` about a maximum.
`plots` draws it all.
"""

from rarecast_workers.fitting.bootstrap import Mapper, on_cluster
from rarecast_workers.fitting.plots import Painter
from rarecast_workers.fitting.report import fit
from rarecast_workers.fitting.sample import Sample

__all__ = ["Mapper", "Painter", "Sample", "fit", "on_cluster"]
