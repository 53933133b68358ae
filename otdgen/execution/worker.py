"""What runs on a Dask worker."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Reschedule, get_worker

from otdgen.engine import CancelledError, Run
from otdgen.errors import BuildError
from otdgen.execution import blas, limits, memory
from otdgen.execution.parcel import Parcel
from otdgen.methods.task import Arrays
from otdgen.package import VERSION

_POLL_SECONDS = 0.1

_room = threading.Condition()
_reserved = 0  # bytes, by the blocks that this process is computing


def compute_block(part: bytes, parcel: Parcel, version: str) -> Arrays:
    if version != VERSION:
        raise BuildError(f"A worker has otdgen {VERSION}, and the client has {version}. Install the same on both.")
    worker, job = get_worker(), parcel.job(part)
    with _reservation(memory.job_bytes(job), _memory_of(worker)), blas.one_thread(job.n):
        memory.check_job(job, _memory_of(worker), "a worker")
        run = job.new_run()
        try:
            with _stopping(run, _is_abandoned(worker)):
                return job.compute(run)
        except CancelledError:
            # In case the scheduler has asked for the block again in the meantime.
            raise Reschedule from None


def _memory_of(worker: Any) -> int:
    own = limits.memory()
    return min(own, worker.memory_manager.memory_limit or own)


@contextlib.contextmanager
def _reservation(needed: int, limit: int) -> Iterator[None]:
    """As on one machine, fewer threads run if all would need more than half of the memory."""
    global _reserved
    with _room:
        _room.wait_for(lambda: not _reserved or _reserved + needed <= limit // 2)
        _reserved += needed
    try:
        yield
    finally:
        with _room:
            _reserved -= needed
            _room.notify_all()


def _is_abandoned(worker: Any) -> Callable[[], bool]:
    """Dask cannot stop a running task. It only marks it, when its client cancels it or dies."""
    task = worker.state.tasks.get(worker.get_current_task())
    return lambda: task is None or task.state == "cancelled" or worker.status.name.startswith("clos")


@contextlib.contextmanager
def _stopping(run: Run, is_abandoned: Callable[[], bool]) -> Iterator[None]:
    finished = threading.Event()

    def watch() -> None:
        while not is_abandoned():
            if finished.wait(_POLL_SECONDS):
                return
        run.cancelled[0] = 1

    threading.Thread(target=watch, name="otdgen", daemon=True).start()
    try:
        yield
    finally:
        finished.set()
