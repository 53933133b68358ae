"""Hands the blocks of a job to local threads or to a cluster, and shows the progress."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen.engine import Batch, CancelledError
from otdgen.execution import blas, limits, memory, threads
from otdgen.execution.job import Job, even_blocks
from otdgen.methods.neighbours import Ends, GridTask
from otdgen.methods.task import Arrays, Task
from otdgen.progress import Progress
from otdgen.runtime.interface import Model

_MOST_STATES_AT_ONCE = 100  # so few that no check of the memory is needed


@dataclass(frozen=True)
class Resources:
    """Where a job runs. None of this changes a result."""

    threads: int | None = None
    progress: bool | None = None
    client: Any = None  # a dask.distributed.Client


def check_memory(model: Model, task: Task, n: int, resources: Resources) -> None:
    """Refuse a trajectory that cannot fit where it would run. Workers that start later check for themselves."""
    if resources.client is None:
        memory.check_thread(model, task, n, limits.memory(), "this process")
        return
    from otdgen.execution.cluster import worker_memory

    if limit := worker_memory(resources.client):
        memory.check_thread(model, task, n, limit, "a worker")


def compute(
    job: Job, resources: Resources, receive: threads.Receiver, blocks: Iterator[range] | None = None, earlier: int = 0
) -> None:
    """Compute `blocks`, or else all of the job. `earlier` points were finished by an earlier run."""
    with Progress(job.model.name, max(job.count, 1), resources.progress, earlier) as progress:

        def report(done: float) -> None:
            progress.update(earlier + done)

        if resources.client is None:
            count = threads.thread_count(job, resources.threads)
            team = threads.team_size(count, resources.threads)
            blocks = blocks or threads.shrinking_blocks(job, count)
            with blas.one_thread(job.n):
                threads.run_on_threads(job, blocks, count, team, receive, report)
        else:
            from otdgen.execution.cluster import run_on_cluster

            run_on_cluster(job, blocks or even_blocks(job.count, job.block_points()), resources.client, receive, report)


def fits_one_vector(job: Job, resources: Resources) -> bool:
    """Whether there is nothing to share out."""
    is_plain = resources.client is None and not resources.progress and not isinstance(job.task, GridTask)
    return is_plain and 0 < job.count <= job.width and job.n <= _MOST_STATES_AT_ONCE


def compute_at_once(job: Job, resources: Resources, batch: Batch) -> Arrays:
    """On the calling thread, with no blocks. There is no progress bar until the engine first polls."""
    bars: list[Progress] = []

    def report() -> None:
        if not bars:
            bars.append(Progress(job.model.name, job.count, resources.progress))
        bars[0].update(run.progress[0])

    run = job.pattern_run.afresh(report)
    try:
        with blas.one_thread(job.n):
            arrays = job.compute_batch(run, batch)
    except CancelledError:
        raise run.raised[0] from None
    finally:
        for bar in bars:
            bar.__exit__()
    return {name: np.ascontiguousarray(array) for name, array in arrays.items()}


def empty_arrays(job: Job) -> Arrays:
    """Room for what the task gives, with the points on one axis."""
    return {
        name: np.empty((job.count, *axes.values()), np.int8 if name == "status" else float)
        for name, axes in job.task.dimensions(job.n).items()
    }


def gather(job: Job, resources: Resources) -> Arrays:
    """Compute all of a job into memory."""
    if fits_one_vector(job, resources):
        return compute_at_once(job, resources, job.batch(job.pattern_run))
    whole = empty_arrays(job)

    def fill(block: range, arrays: Arrays) -> None:
        for name, array in arrays.items():
            whole[name][block.start : block.stop] = array

    if isinstance(job.task, GridTask):
        # All the ends first, so that no block repeats its neighbours' trajectories.
        ends = Ends(gather(replace(job, task=job.task.flow_map), resources))
        run = job.new_run(compiled=False)
        for block in even_blocks(job.count, job.most_points()):
            fill(block, job.task.differences(run, job.part(block).batch(run), block, ends))
    else:
        compute(job, resources, fill)
    return whole
