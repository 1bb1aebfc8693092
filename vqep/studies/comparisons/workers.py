"""Undoing what joblib leaves behind in the caller's process."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# joblib sets this for Intel's OpenMP when it is imported.
_VARIABLE_OF_JOBLIB = "KMP_INIT_AT_FORK"
# The thread that tends the worker processes of loky, which is joblib's default backend.
_THREAD_OF_LOKY = "ExecutorManagerThread"


@contextmanager
def tidying_after_joblib() -> Iterator[None]:
    """A block in which to import and use joblib. Workers that were running before it are left running."""
    start_method = multiprocessing.get_start_method(allow_none=True)
    had_variable = _VARIABLE_OF_JOBLIB in os.environ
    threads = set(threading.enumerate())
    try:
        yield
    finally:
        if not _include_loky(threads) and _include_loky(set(threading.enumerate())):
            _end_loky()
        if not had_variable:
            os.environ.pop(_VARIABLE_OF_JOBLIB, None)
        if start_method is None:
            # Even without workers joblib asks for the start method, after which the user could not set it.
            multiprocessing.set_start_method(None, force=True)


def _include_loky(threads: set[threading.Thread]) -> bool:
    return any(thread.name == _THREAD_OF_LOKY for thread in threads)


def _end_loky() -> None:
    """End loky's workers and threads, which would otherwise wait for minutes for more jobs."""
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(wait=True)
