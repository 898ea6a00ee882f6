"""Runs the stored jobs on a dask cluster.

The replica that wins the `election` has a `dispatcher`, which gives each job a `run` and its part
of the `shares`. Every replica has a `connection` to the cluster, which may be its `own_cluster`.
"""
