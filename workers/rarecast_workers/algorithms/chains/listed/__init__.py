"""A chain whose states can be listed, sampled by their values.

`solution` grows a `listing`, and has its values solved for by `horizon` or by `cycles`. `estimator`
walks the `steered_paths`, from which alone the answer comes.
"""
