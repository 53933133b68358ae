"""Computes blocks on Dask distributed. Workers get the generated source, and compile it for their own CPU."""

import concurrent.futures
import contextlib
import itertools
import logging
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from otdgen.errors import BuildError, InputError, OtdgenError, warn
from otdgen.execution.job import Job
from otdgen.execution.parcel import Packer
from otdgen.execution.threads import Receiver
from otdgen.package import VERSION

# An adaptive cluster grows until the tasks that it sees would take five seconds, so it must see many.
_FEWEST_IN_VIEW = 1000
_IN_VIEW_PER_THREAD = 100
# Finished blocks wait on the workers while the client writes. This bounds them, but not below a few for each thread.
_WAITING_BYTES_PER_THREAD = 128 << 20
_FEWEST_PER_THREAD = 4
_POLL_SECONDS = 0.2
_PATIENCE_SECONDS = 30
_RESUME = "With store= or -o run.zarr, the same call goes on from the blocks that were finished."


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client for a command, which says in its own words what goes wrong."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install otdgen with its extra: pip install '.[dask]'.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    logging.disable(logging.ERROR)
    try:
        yield client
    finally:
        with contextlib.suppress(OSError, concurrent.futures.CancelledError):
            client.close(timeout=2)
        logging.disable(logging.NOTSET)


def check_client(client: Any) -> None:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
    if client.asynchronous:
        raise InputError("client is asynchronous, but a run waits for its result. Make it without asynchronous=True.")
    if client.status != "running":
        raise InputError(f"client is {client.status}, and has no scheduler. Connect a new one.")


def worker_memory(client: Any) -> int | None:
    """The limit of the smallest worker, if any has started and has one."""
    with _in_plain_words(client):
        workers = _ask(client, client.scheduler.identity)["workers"].values()
    return min((worker["memory_limit"] for worker in workers if worker["memory_limit"]), default=None)


def run_on_cluster(
    job: Job, blocks: Iterator[range], client: Any, receive: Receiver, report: Callable[[float], None]
) -> None:
    with _in_plain_words(client):
        flight = _Flight(job, blocks, client)
    finished = 0
    try:
        while True:
            with _in_plain_words(client):
                flight.top_up()
                if not flight.pending:
                    return
                done = flight.collect()
            for block, arrays in done:
                receive(block, arrays)
                finished += len(block)
            report(finished)
    finally:
        flight.abandon()


class _Flight:
    """The blocks that the cluster has been given and has not yet returned."""

    def __init__(self, job: Job, blocks: Iterator[range], client: Any) -> None:
        self.pending: dict[Any, range] = {}
        self._blocks = blocks
        self._client = client
        self._packer = Packer(job)
        self._block_bytes = max(1, job.block_points()) * (job.task.output_bytes(job.n) + 8 * job.n)
        self._ready: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._token = uuid.uuid4().hex
        self._threads = 0
        self._counted_at = 0.0
        self._warn_at = time.monotonic() + _PATIENCE_SECONDS
        # A task rather than scattered data: it needs no worker yet, and the scheduler can repeat it if they all die.
        with _large_graphs():
            self._parcel = client.submit(_itself, self._packer.parcel(), key=f"otdgen_job-{self._token}")

    def _count_threads(self) -> int:
        """Workers come and go."""
        if time.monotonic() > self._counted_at + 1:
            self._threads = sum(_ask(self._client, self._client.scheduler.ncores).values())
            self._counted_at = time.monotonic()
            if self._threads:
                self._warn_at = self._counted_at + _PATIENCE_SECONDS
            elif self._counted_at > self._warn_at:
                warn(f"The cluster has had no worker for {_PATIENCE_SECONDS} s. The run waits until one starts.")
                self._warn_at = float("inf")
        return max(1, self._threads)

    def top_up(self) -> None:
        from otdgen.execution.worker import compute_block

        threads = self._count_threads()
        fitting = threads * max(_FEWEST_PER_THREAD, _WAITING_BYTES_PER_THREAD // self._block_bytes)
        wanted = min(fitting, max(_FEWEST_IN_VIEW, _IN_VIEW_PER_THREAD * threads))
        room = wanted - len(self.pending)
        # Many at a time cost the scheduler less.
        blocks = list(itertools.islice(self._blocks, room)) if 4 * room >= wanted else []
        if not blocks:
            return
        parts = [self._packer.part(block) for block in blocks]
        keys = [(f"otdgen-{self._token}", block.start) for block in blocks]
        with _large_graphs():
            futures = self._client.map(compute_block, parts, key=keys, parcel=self._parcel, version=VERSION)
        for future, block in zip(futures, blocks, strict=True):
            self.pending[future] = block
            future.add_done_callback(self._ready.put)

    def collect(self) -> list[tuple[range, Any]]:
        """The blocks that finish within a moment."""
        ready: list[Any] = []
        with contextlib.suppress(queue.Empty):
            ready.append(self._ready.get(timeout=_POLL_SECONDS))
            while len(ready) < _FEWEST_PER_THREAD * self._threads:
                ready.append(self._ready.get_nowait())
        results = _ask(self._client, lambda: self._client.gather(ready, asynchronous=True)) if ready else []
        for future in ready:
            future.release()
        return [(self.pending.pop(future), arrays) for future, arrays in zip(ready, results, strict=True)]

    def abandon(self) -> None:
        """Releasing waits for no answer, so a lost scheduler cannot hold it up."""
        for future in (*self.pending, self._parcel):
            future.release()


def _itself(parcel: Any) -> Any:
    return parcel


def _large_graphs() -> Any:
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def _ask(client: Any, request: Callable[[], Any]) -> Any:
    """Await a request on the client's loop, but only while it has a scheduler: Dask would keep trying to connect."""
    import asyncio

    async def answer() -> Any:
        return await request()

    waiting = asyncio.run_coroutine_threadsafe(answer(), client.loop.asyncio_loop)
    try:
        while not concurrent.futures.wait([waiting], _POLL_SECONDS).done:
            if client.status != "running":
                raise ConnectionError("the connection was closed")
        return waiting.result()
    finally:
        waiting.cancel()


@contextlib.contextmanager
def _in_plain_words(client: Any) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    lost = OtdgenError(f"The connection to the Dask scheduler was lost. Start the cluster again. {_RESUME}")
    if client.status != "running":
        raise lost
    try:
        yield
    except KilledWorker as error:
        raise OtdgenError(
            f"Dask's workers kept dying on one block, the last at {error.last_worker.address}. "
            f"Their logs tell why: often it is their memory or their time limit. {_RESUME}"
        ) from None
    except ImportError as error:
        raise BuildError(
            f"The cluster lacks a package: {error}. Install otdgen on its scheduler and workers."
        ) from None
    except Exception as error:
        if client.status != "running" or isinstance(error, CommClosedError | ConnectionError):
            raise lost from None
        if isinstance(error, concurrent.futures.CancelledError):
            raise OtdgenError(f"The run was cancelled on the cluster, or the cluster restarted. {_RESUME}") from None
        raise
