"""A chain whose states cannot be listed, sampled by weighted ensembles.

The chain's `habits` give its `bins`, and `plan` sizes an `ensemble` and learns its `tilt`. The
answer comes from independent `replicates`.
"""
