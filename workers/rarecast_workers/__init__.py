"""The mathematics and its execution."""

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""A worker's environment. There is one for each core, so BLAS's own threads would only contend."""
