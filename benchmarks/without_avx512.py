"""Runs another benchmark with numba, NumPy and OpenBLAS all kept from using AVX-512."""

import os
import platform
import subprocess
import sys

from llvmlite import binding

if __name__ == "__main__":
    features = binding.get_host_cpu_features()
    for name in features:
        features[name] &= not name.startswith(("avx512", "avx10", "evex512"))
    settings = {
        "NUMBA_CPU_FEATURES": features.flatten(),
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Haswell",
    }
    env = os.environ | (settings if platform.machine() == "x86_64" else {})
    sys.exit(subprocess.run([sys.executable, "-m", *sys.argv[1:]], env=env, check=False).returncode)
