"""p-values for any number of rows, however they are censored, with no law fitted again.

E(u) - u of `goodness` is a mean of one term for each row. Fitting takes away the part of each term
that the row's scores predict (Durbin, 1973). For large n, the sum of what is left is a Gaussian
process, which is drawn by giving the rows normal multipliers (Kojadinovic and Yan, 2012). It is
rough below about 30 exact values, and too lenient with a fit by moments, which has no scores.
"""

import math

import numpy as np
from scipy import special

from rarecast_workers.fitting import goodness
from rarecast_workers.fitting.fitted import Fitted
from rarecast_workers.fitting.goodness import Transformed
from rarecast_workers.fitting.likelihood import NO_LAW
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

# Enough for a p-value of 0.01 to rest on ten draws.
_DRAWS = 999
# This many exact rows, and as many censored ones, give the covariance to a few percent.
_MOST_ROWS = 500
# The process is drawn at this many even levels, and at as many where the rows lie.
_LEVELS = 60
# The step of a score's finite difference, in standard errors.
_SCORE_STEP = 0.01
# Between levels, a Brownian path passes its ends by -zeta(1/2) / sqrt(2 pi) of a step's sd.
_OVERSHOOT = 0.5826
# Past the extreme values all rows have one term, so a path is 0. Anderson and Darling's statistic
# gains n u^2 / 2 there, which averages 1 / n at each end, less what fitting takes away.
_OF_THE_ENDS = 1.5


def p_values(fit: Fitted, rows: Rows, statistics: Floats, stream: Stream) -> list[float]:
    """For each of `goodness.TESTS`, (1 + the draws as extreme as the rows) / (1 + the draws)."""
    size = rows.size
    transformed = Transformed.of(fit.law, rows.thinned(_MOST_ROWS))
    edges = goodness.cell_edges(size)
    levels = _levels(transformed, edges)
    terms = _unexplained(
        _terms(transformed, levels), _scores(fit, transformed.rows), transformed.rows
    )
    root = np.linalg.qr(terms, mode="r")
    paths = stream.normal(np.empty(_DRAWS * len(root))).reshape(_DRAWS, -1) @ root
    # A step of one row, whose variance is 1 / n, hides nothing between its levels.
    step_sds = np.sqrt(np.maximum(np.sum(np.diff(root, prepend=0) ** 2, axis=0) - 1 / size, 0))
    drawn = (
        np.max(np.abs(paths) + _OVERSHOOT * step_sds, axis=1) / math.sqrt(size),
        np.trapezoid(paths**2, levels) + _OF_THE_ENDS / size,
        goodness.chi_square(paths[:, np.searchsorted(levels, edges)]),
    )
    as_extreme = np.array(drawn) >= statistics[:, None] - goodness.TIE
    return ((as_extreme.sum(axis=1) + 1) / (_DRAWS + 1)).tolist()


def _levels(transformed: Transformed, edges: Floats) -> Floats:
    even = special.logit(np.linspace(0, 1, _LEVELS + 1)[1:-1])
    knots = np.append(transformed.knots, 0)
    among_rows = np.quantile(knots, np.linspace(0, 1, _LEVELS), method="nearest")
    return np.unique(np.concatenate([even, among_rows, edges]))


def _terms(transformed: Transformed, levels: Floats) -> Floats:
    """P(U <= level | row), with a line for each row."""
    starts, ends = (special.expit(each)[:, None] for each in (transformed.starts, transformed.ends))
    spread = np.clip((special.expit(levels) - starts) / (ends - starts), 0, 1)
    return np.where(transformed.is_point[:, None], transformed.places[:, None] <= levels, spread)


def _scores(fit: Fitted, rows: Rows) -> Floats:
    """The slope of each row's log-likelihood along each axis, in any unit."""
    columns = []
    for step in _SCORE_STEP * fit.axes.T:
        try:
            up, down = (rows.log_terms(fit.law_at(fit.point + move)) for move in (step, -step))
        except NO_LAW:
            continue
        columns.append(np.nan_to_num((up - down) / _SCORE_STEP, posinf=0, neginf=0))
    return np.reshape(columns, (-1, rows.lower.size)).T


def _unexplained(terms: Floats, scores: Floats, rows: Rows) -> Floats:
    """The residuals of the terms on the scores, weighted so that their squares sum to variances."""
    weights = np.sqrt(rows.counts / rows.size)[:, None]
    known = np.hstack([weights, weights * scores])
    residuals = weights * terms - known @ np.linalg.lstsq(known, weights * terms)[0]
    return residuals * math.sqrt(rows.size / max(rows.size - known.shape[1], 1))
