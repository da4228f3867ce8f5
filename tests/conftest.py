"""Settings for pytest's workers, and for the notebooks that they run."""

import os
import signal
import warnings
from contextlib import suppress

# The workers already fill the cores.
for library in ["OPENBLAS", "MKL", "OMP"]:
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def pytest_configure(config):
    from tests.shared_compilation import (
        share_compilation,  # numba reads the settings above
    )

    share_compilation()
    # A job started in the background ignores Ctrl-C, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if not hasattr(config, "workerinput"):
        # ArviZ's first import of a day writes a file, and workers would race to do so.
        with suppress(ImportError), warnings.catch_warnings(action="ignore"):
            import arviz  # noqa: F401


def pytest_xdist_auto_num_workers():
    """One more than the cores, because a worker may be waiting for a compilation."""
    return (os.cpu_count() or 1) + 1
