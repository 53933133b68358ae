"""Computes blocks on Dask distributed. Workers get the generated source, and compile it for their own CPU."""

import itertools
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from otdgen.errors import BuildError, InputError
from otdgen.execution.job import Job
from otdgen.execution.threads import Receiver
from otdgen.methods.task import Arrays
from otdgen.package import VERSION
from otdgen.toolchain import modules, systems


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install otdgen with its extra: pip install '.[dask]'.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def check_client(client: Any) -> None:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")


def compute_block(version: str, pickled: bytes) -> Arrays:
    if version != VERSION:
        raise BuildError(f"A worker has otdgen {VERSION}, and the client has {version}. Install the same on both.")
    source, job = pickle.loads(pickled)
    job = replace(job, module=systems.build(modules.load(source)))
    return job.compute(job.new_run())


def run_on_cluster(
    job: Job, blocks: Iterator[range], client: Any, receive: Receiver, report: Callable[[float], None]
) -> None:
    from distributed import as_completed

    source, finished = systems.source_of(job.module), 0
    queue = as_completed(loop=client.loop)
    pending: dict[Any, range] = {}

    def top_up() -> None:
        # A few blocks per thread keep the workers busy and the memory bounded. Workers may come and go.
        room = 4 * max(1, sum(client.nthreads().values())) - len(pending)
        for block in itertools.islice(blocks, max(room, 0)):
            # Each task carries all that it needs, so the scheduler can repeat it if its worker dies.
            pickled = pickle.dumps((source, replace(job.part(block), module=None)))  # type: ignore[arg-type]
            future = client.submit(compute_block, VERSION, pickled, pure=False)
            pending[future] = block
            queue.add(future)

    try:
        top_up()
        for ready in queue.batches():
            results = client.gather(ready)
            done = [pending.pop(future) for future in ready]
            top_up()
            for future, block, arrays in zip(ready, done, results, strict=True):
                future.release()
                receive(block, arrays)
                finished += len(block)
            report(finished)
    finally:
        if pending:
            client.cancel(list(pending))
