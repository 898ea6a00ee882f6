"""Rare events of any queue, by splitting its excursions from its usual states.

`question` and `aims` read the job, `settling` finds the warm-up, and `depths` how far to split each
cell. `excursions` and `overflow_time` then estimate, and `scenarios` shows the paths.
"""
