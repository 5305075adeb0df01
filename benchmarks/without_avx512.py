"""The ``solver`` benchmark on one thread, with plflab compiled for a processor that has only AVX2."""

import os
import subprocess
import sys
import tempfile

HASWELL = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}  # no features beyond the model's own


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run(
            [sys.executable, "-c", "from benchmarks import solver; solver.main([1])"],
            env=os.environ | HASWELL | {"NUMBA_CACHE_DIR": cache},
            check=True,
        )
