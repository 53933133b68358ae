"""What the public functions share: from arguments to a Job, and from a Job to a Record."""

import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from otdgen.api import arguments
from otdgen.engine.integrator import Integrator
from otdgen.engine.status import ADVICE, Status
from otdgen.errors import InputError, warn
from otdgen.execution import memory, threads
from otdgen.execution.job import Job, even_blocks
from otdgen.execution.points import Grid, Table, fixed_parameters, read_points
from otdgen.methods.tasks import Arrays, Task
from otdgen.output import paths
from otdgen.output.record import Record
from otdgen.package import VERSION
from otdgen.progress import Progress
from otdgen.toolchain.systems import SystemLike, build

_LARGEST_RECORDED_START = 1000


def make_job(
    system: SystemLike,
    points: Any,
    make_task: Callable[[int | None], Task],
    integrator: Integrator,
    *,
    rank: Any,
    parameters: Any,
    start: Any = None,
    modes: Any = None,
) -> Job:
    """`make_task` is given the checked rank."""
    module = build(system)
    model = module._model
    values = fixed_parameters(model, points, parameters)
    n = model.fields(values)[0]
    rank = None if rank is None else arguments.whole(rank, "rank", n)
    if modes is None or rank is not None:
        # Before the tables of a huge lattice are built.
        memory.check_thread(model, make_task(rank), n)
    chosen = read_points(model, model.bind(values), points, start)
    if modes is not None:
        modes = arguments.orthonormal_modes(modes, n, rank, chosen.shape)
        rank = modes.shape[1]
    unsolved = model.description["unsolved_switches"]
    if unsolved and integrator.max_step is None and integrator.dt is None:
        warn(
            f"The times at which {unsolved[0]} switches cannot be derived, so a step could pass over a short pulse. "
            "Give max_step, below the length of the shortest."
        )
    task = make_task(rank)
    if model.description["time"] is not None and np.spacing(abs(integrator.t0)) > 1e-6 * abs(task.span):
        raise InputError(
            f"At t0 = {integrator.t0:g} a double cannot resolve a span of {task.span:g}. Shift time toward 0."
        )
    return Job(module, values, integrator, task, chosen, modes)


def plan(job: Job, kind: str, options: Mapping[str, Any]) -> Record:
    """The Record of a job, with no arrays yet."""
    description, points = job.model.description, job.points
    given = [points.rows] if isinstance(points, Table) else [points.base, *points.axes.values()]
    checksum = hashlib.sha256(json.dumps([list(points.axes), points.shape]).encode())
    for array in (*given, *([] if job.modes is None else [job.modes])):
        checksum.update(np.ascontiguousarray(array, "<f8").data)
    is_short_grid = isinstance(points, Grid) and job.n <= _LARGEST_RECORDED_START
    settings = {
        "kind": kind,
        "version": VERSION,
        "system": job.model.name,
        "equations": description["equations"],
        "boundary": description["lattice"] and description["lattice"]["boundaries"],
        "states": description["states"],
        "fields": {name: list(shape) for name, (_, shape) in job.model.fields(dict(job.parameters))[1].items()},
        "parameters": {
            key: np.asarray(value).tolist() for key, value in job.parameters.items() if key not in points.axes
        },
        "rank": job.task.rank,
        **options,
        **vars(job.integrator),
        "start": [x if np.isfinite(x) else None for x in given[0].tolist()] if is_short_grid else None,
        "points": checksum.hexdigest()[:32],
    }
    dimensions = job.task.dimensions(job.n) | ({"points": {"component": job.n}} if isinstance(points, Table) else {})
    return Record({}, dimensions, points.axes, settings)


class Execution:
    """Where a job runs, and where its results go."""

    def __init__(self, thread_count: Any = None, progress: Any = None, client: Any = None, store: Any = None) -> None:
        self._threads = None if thread_count is None else arguments.whole(thread_count, "threads")
        self._progress = None if progress is None else arguments.flag(progress, "progress")
        self._client, self._store = client, None if store is None else paths.writable_path(store, (".zarr",))
        self._lock = threading.Lock()
        self.tally = np.zeros(len(Status), np.int64)  # points by status
        if client is not None:
            from otdgen.execution.cluster import check_client

            check_client(client)

    def run(self, job: Job, plan: Record) -> Record:
        return self._in_memory(job, plan) if self._store is None else self._into_store(job, plan)

    def _in_memory(self, job: Job, plan: Record) -> Record:
        memory.check_output(job.task, job.n, job.count)
        whole = {
            name: np.empty((job.count, *axes.values()), np.int8 if name == "status" else float)
            for name, axes in plan.dimensions.items()
        }

        def fill(block: range, arrays: Arrays) -> None:
            for name, array in arrays.items():
                whole[name][block.start : block.stop] = array

        self._compute(job, None, fill)
        return replace(
            plan, arrays={name: array.reshape((*job.points.shape, *array.shape[1:])) for name, array in whole.items()}
        )

    def _into_store(self, job: Job, plan: Record) -> Record:
        from otdgen.output.store import Store

        assert self._store is not None
        store, missing = Store.for_run(self._store, plan, job.block_points()), []
        for block in store.blocks():
            status = store.finished_status(block)
            if status is None:
                missing.append(block)
            else:
                self._count(status)
        if missing:
            self._compute(job, iter(missing), store.write)
        return store.record

    def _count(self, status: np.ndarray) -> None:
        with self._lock:
            self.tally += np.bincount(status, minlength=len(Status))

    def _compute(self, job: Job, blocks: Iterator[range] | None, keep: threads.Receiver) -> None:
        def receive(block: range, arrays: Arrays) -> None:
            if isinstance(job.points, Table):
                arrays["points"] = job.points.part(block).rows
            keep(block, arrays)
            self._count(arrays["status"])

        earlier = int(self.tally.sum())
        with Progress(job.model.name, max(job.count, 1), self._progress, earlier) as progress:

            def report(done: float) -> None:
                progress.update(earlier + done)

            if self._client is None:
                count = threads.thread_count(job, self._threads)
                threads.run_on_threads(job, blocks or threads.shrinking_blocks(job, count), count, receive, report)
            else:
                from otdgen.execution.cluster import run_on_cluster

                run_on_cluster(job, blocks or even_blocks(job.count, job.block_points()), self._client, receive, report)


def warn_of_failures(tally: np.ndarray) -> None:
    total, good = int(tally.sum()), int(tally[Status.OK])
    if good < total:
        causes = "; ".join(
            f"{tally[status]} {status.name} ({advice})" for status, advice in ADVICE.items() if tally[status]
        )
        warn(f"{total - good} of {total} points have no reliable result: {causes}.", RuntimeWarning)
