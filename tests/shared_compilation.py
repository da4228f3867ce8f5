"""Make processes that share a numba cache wait for one another's compilations.

This only saves time: without it, every worker that needs a kernel at the same moment
compiles it too.
"""

import hashlib
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock
from numba.core import sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

LOCKS = Path(__file__).parents[1] / "build" / "locks"


@contextmanager
def one_at_a_time(name):
    path = LOCKS / hashlib.sha256(name.encode()).hexdigest()
    with global_compiler_lock, FileLock(path, is_singleton=True):
        yield


def share_compilation():
    LOCKS.mkdir(parents=True, exist_ok=True)
    compile_ = Dispatcher.compile

    def compile_once(dispatcher, signature):
        function = dispatcher.py_func
        if not function.__module__.startswith("nbplasso."):
            return compile_(dispatcher, signature)
        types, _ = sigutils.normalize_signature(signature)
        with one_at_a_time(f"{function.__module__}.{function.__name__}{types}"):
            return compile_(dispatcher, signature)

    Dispatcher.compile = compile_once
