"""Holds BLAS to one thread. With more it splits its sums, and the last bits would depend on their number."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

# No BLAS starts threads for matrices this small, and finding the libraries would slow a short command.
_MOST_STATES_UNTHREADED = 15

_lock = threading.Lock()
_holders = 0
_restore = contextlib.ExitStack()


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    """Those that are loaded. SciPy brings its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread(n: int) -> Iterator[None]:
    """For work on n states. The setting is the whole process's, so the last thread to leave restores it."""
    global _holders
    if n <= _MOST_STATES_UNTHREADED:
        yield
        return
    with _lock:
        if not _holders:
            _restore.enter_context(_libraries("scipy.linalg" in sys.modules).limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()
