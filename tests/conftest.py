"""Settings that pytest's workers, and the notebooks they run, inherit from this process."""

import atexit
import os
import shutil
import tempfile

# numba misses edits to a callee in another file, so a run starts from an empty cache.
if "NUMBA_CACHE_DIR" not in os.environ:
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="nbplasso-numba-")
    atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)

# The workers already fill the cores.
for library in ["OPENBLAS", "MKL", "OMP"]:
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
