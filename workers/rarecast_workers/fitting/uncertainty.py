"""Entries of a model that draw a fit's parameters from its uncertainty, and then a value.

Each axis of the fit gets a standard normal, stretched on each side so that at 2 the log-likelihood
has fallen by 2, as a normal's does: the split normal of Geweke (1989). That is near the posterior
under a flat prior on the free scales, on which every draw is a valid law. It leaves out the choice
of the family, and understates a little below about 30 values.
"""

from typing import Any

import numpy as np

from rarecast_workers.fitting.fitted import Fitted
from rarecast_workers.fitting.likelihood import FARTHEST
from rarecast_workers.fitting.region import Region
from rarecast_workers.fitting.scales import Line

# The chance of a rare value comes mostly from parameters about this many standard errors off.
_MATCHED_AT = 2.0
# The normals end here, with 3e-7 beyond, so that no parameter overflows.
_LAST_NORMAL = 5
# A correlation below this is that of finite differences, and would only lengthen a formula.
_NOISE = 1e-4


def uncertain_model(fit: Fitted) -> dict[str, Any]:
    """The entries `X_normals`, `X_errors` and `X`."""
    region, units = Region(fit, FARTHEST), np.eye(fit.point.size)
    up, down = (
        ", ".join(f"{region.reach(side * unit, _MATCHED_AT) / _MATCHED_AT:.4g}" for unit in units)
        for side in (1, -1)
    )
    errors = [f"X_errors[{place}]" for place in range(fit.point.size)]
    matters = np.abs(fit.axes) > _NOISE * np.linalg.norm(fit.axes, axis=1, keepdims=True)
    formulas = [
        scale.formula(Line(best, dict(zip(errors, slopes, strict=True))))
        for scale, best, slopes in zip(fit.form.scales, fit.point, fit.axes * matters, strict=True)
    ]
    cut = [-_LAST_NORMAL, _LAST_NORMAL]
    return {
        "X_normals": {"type": "normal", "size": fit.point.size, "truncate": cut},
        "X_errors": f"X_normals * where(X_normals > 0, [{up}], [{down}])",
        "X": _with_its_mode_inside(fit.form.entry(formulas)),
    }


def _with_its_mode_inside(entry: Any) -> Any:
    """That is the one constraint that no scale enforces."""
    if not isinstance(entry, dict):
        return entry
    if "components" in entry:
        return entry | {"components": list(map(_with_its_mode_inside, entry["components"]))}
    if "mode" in entry:
        return entry | {"mode": "min(max({mode}, {low}), {high})".format(**entry)}
    return entry
