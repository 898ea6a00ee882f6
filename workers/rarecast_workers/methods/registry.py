"""Every method but `auto`, which chooses among these."""

from rarecast_workers.methods import (
    adaptive_importance,
    conditional,
    crude,
    design_points,
    forcing,
    importance,
    metropolis,
    rqmc,
    splitting,
    surrogate,
    tilting,
    weighted_ensemble,
    zero_variance,
)

METHODS = (
    tilting.METHOD,
    conditional.METHOD,
    zero_variance.METHOD,
    weighted_ensemble.METHOD,
    forcing.METHOD,
    design_points.METHOD,
    adaptive_importance.METHOD,
    metropolis.METHOD,
    splitting.METHOD,
    rqmc.METHOD,
    crude.METHOD,
    importance.METHOD,
    surrogate.METHOD,
)
"""The most specialised first: a refusal offers them, and `auto` breaks ties, in this order."""
