"""Settings for pytest's workers, and for the notebooks that they run."""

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


def pytest_configure():
    from shared_compilation import share_compilation  # numba reads the settings above

    share_compilation()


def pytest_xdist_auto_num_workers():
    """One more than the cores, because a worker may be waiting for a compilation."""
    return (os.cpu_count() or 1) + 1
