"""From a Job to its Record, in memory or in a store."""

import contextlib
import functools
import hashlib
import json
import math
import os
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from otdgen.api import first_stores, tables
from otdgen.engine.status import ADVICE, RELIABLE, Status
from otdgen.errors import warn
from otdgen.execution import memory, schedule
from otdgen.execution.job import Job
from otdgen.execution.points import Grid, Points, Table
from otdgen.execution.schedule import Resources
from otdgen.methods.task import Arrays
from otdgen.output import paths
from otdgen.output.parameters import recorded_parameters
from otdgen.output.record import Record
from otdgen.output.resuming import FirstFormatError
from otdgen.package import VERSION
from otdgen.runtime.spectral import Spectral

if TYPE_CHECKING:
    from otdgen.output.store import Store

_LARGEST_RECORDED_START = 1000


def store_path(store: str | os.PathLike[str] | None) -> Path | None:
    return None if store is None else paths.writable_path(store, (".zarr",))


def run(job: Job, resources: Resources, store: Path | None = None) -> Record:
    """Compute a job, and warn once if any point has no reliable result."""
    if store is None:
        record = in_memory(job, resources)
        warn_of_statuses(record.arrays["status"])
    else:
        record, tally = _into_store(job, resources, store)
        warn_of_failures(tally)
    return record


def plan(job: Job) -> Record:
    """The Record of a job, with no arrays yet."""
    description, points = job.model.description, job.points
    axes = points.axes
    start = points.base.tolist() if isinstance(points, Grid) and job.n <= _LARGEST_RECORDED_START else None
    settings = {
        "kind": job.task.kind,
        "version": VERSION,
        "system": job.model.name,
        "equations": description["equations"],
        "boundary": description["lattice"] and description["lattice"]["boundaries"],
        "states": description["states"],
        "fields": {name: list(shape) for name, (_, shape) in job.model.fields(dict(job.parameters))[1].items()},
        "parameters": recorded_parameters({key: x for key, x in job.parameters.items() if key not in axes}),
        "rank": job.task.rank,
        **job.task.settings(),
        **vars(job.integrator),
        **_when_used(job),
        "start": start and [x if math.isfinite(x) else None for x in start],
        "points": checksum(points, axes, job.modes),
    }
    dimensions = job.task.dimensions(job.n) | ({"points": {"component": job.n}} if isinstance(points, Table) else {})
    return Record({}, dimensions, axes, settings)


def checksum(points: Points, axes: Mapping[str, np.ndarray], modes: np.ndarray | None = None) -> str:
    """By which a store knows its points."""
    digest = hashlib.sha256(_outline(tuple(axes), points.shape))
    given = [points.rows] if isinstance(points, Table) else [points.base, *axes.values()]
    for array in given if modes is None else [*given, modes]:
        digest.update(np.ascontiguousarray(array, "<f8").data)
    if isinstance(points, Grid) and points.followers:
        digest.update(json.dumps(points.followers.formulas).encode())
    return digest.hexdigest()[:32]


@functools.lru_cache(maxsize=32)
def _outline(names: tuple[str, ...], shape: tuple[int, ...]) -> bytes:
    return json.dumps([names, shape]).encode()


def _when_used(job: Job) -> dict[str, Any]:
    """The settings that most runs do without."""
    section, components = job.points.section if isinstance(job.points, Grid) else None, job.task.components
    metric = job.model.description.get("metric", ())
    settings = {
        "t0": isinstance(job.integrator.t0, tuple) and list(job.integrator.t0),
        "metric": [f"g[{entry['row']}, {entry['column']}] = {entry['value']['text']}" for entry in metric],
        "space": _box(job),
        "discrete": job.model.description.get("discrete"),
        "events": job.model.description.get("events"),
        "components": components and list(components.names),
        "formulas": section and {name: formula.text for name, formula in section.formulas.items()},
        **tables.recorded(job.model),
    }
    return {key: value for key, value in settings.items() if value}


def _box(job: Job) -> dict[str, float | None]:
    """The length of a PDE's box along each coordinate, or None where the grid varies it."""
    if "space" not in job.model.description:
        return {}
    axes = job.points.axes if isinstance(job.points, Grid) else {}
    varied = dict(zip(axes, np.meshgrid(*axes.values(), sparse=True), strict=True))
    lengths = cast(Spectral, job.model.form).lengths({**job.parameters, **varied})
    return {name: None if np.ndim(length) else float(length) for name, length in lengths.items()}


def in_memory(job: Job, resources: Resources) -> Record:
    memory.check_output(job.task, job.n, job.count)
    arrays = schedule.gather(job, resources)
    planned = plan(job)
    return Record(shaped(arrays, job.points), planned.dimensions, planned.axes, planned.settings)


def shaped(arrays: Arrays, points: Points) -> Arrays:
    """With the axes of the points, and with the points themselves if they were listed."""
    if isinstance(points, Table):
        arrays["points"] = points.rows.copy()
    shape = points.shape
    return {name: array.reshape(shape + array.shape[1:]) for name, array in arrays.items()}


def _into_store(job: Job, resources: Resources, path: Path) -> tuple[Record, np.ndarray]:
    """Also counts the points by status, as they pass: a store may be larger than memory."""
    tally = np.zeros(len(Status), np.int64)
    lock = threading.Lock()

    def keep(block: range, arrays: Arrays) -> None:
        if isinstance(job.points, Table):
            arrays["points"] = job.points.part(block).rows
        store.write(block, arrays)
        with lock:
            tally[:] += count_by_status(arrays["status"])

    with contextlib.ExitStack() as stack:
        store, job = _open_store(stack, job, path)
        missing = []
        for block in store.blocks():
            status = store.finished_status(block)
            if status is None:
                missing.append(block)
            else:
                tally += count_by_status(status)
        if missing:
            store.begin_writing()
            job = _with_options(job, store.inherited)
            schedule.compute(job, resources, keep, iter(missing), earlier=int(tally.sum()))
    return store.record, tally


def _open_store(stack: contextlib.ExitStack, job: Job, path: Path) -> tuple["Store", Job]:
    """With the job that goes on in it."""
    from otdgen.output.store import open_for_run

    with contextlib.suppress(FirstFormatError):
        return stack.enter_context(open_for_run(path, plan(job), job.block_points())), job
    first = first_stores.with_frozen_start(job)
    planned = plan(first)
    planned = replace(planned, settings={**planned.settings, "equations": first_stores.equations_in_full(job)})
    store = stack.enter_context(open_for_run(path, planned, job.block_points()))
    if first is not job:
        warn(
            f"The store {path} was begun when a start formula did not follow the parameters, and keeps that start. "
            "Choose another name for one that does."
        )
    return store, first


def _with_options(job: Job, options: Mapping[str, Any]) -> Job:
    """Each option is a field of the integrator, or else of the task."""
    stepping = {name: value for name, value in options.items() if hasattr(job.integrator, name)}
    others = {name: value for name, value in options.items() if name not in stepping}
    task: Any = job.task
    return replace(job, integrator=replace(job.integrator, **stepping), task=replace(task, **others))


def count_by_status(status: np.ndarray) -> np.ndarray:
    return np.bincount(status.ravel(), minlength=len(Status))


def warn_of_statuses(status: np.ndarray) -> None:
    if np.count_nonzero(status):
        warn_of_failures(count_by_status(status))


def warn_of_failures(tally: np.ndarray) -> None:
    total, good = int(tally.sum()), int(tally[list(RELIABLE)].sum())
    if good < total:
        causes = "; ".join(
            f"{tally[status]} {status.name} ({advice})" for status, advice in ADVICE.items() if tally[status]
        )
        warn(f"{total - good} of {total} points have no reliable result: {causes}.", RuntimeWarning)
