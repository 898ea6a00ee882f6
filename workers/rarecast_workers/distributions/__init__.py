"""Univariate laws: direct sampling, quantiles from normal noise, and log probabilities."""

from rarecast_workers.distributions.catalogue import law_for
from rarecast_workers.distributions.law import Law

__all__ = ["Law", "law_for"]
