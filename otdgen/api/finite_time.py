"""Finite-time Lyapunov exponents: `ftle`, and `compare` for full against reduced."""

import inspect
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otdgen.api import arguments, running, short_calls, tables
from otdgen.api.integration import DEFAULTS, checked_integrator, shows_integrator_options
from otdgen.api.jobs import make_job
from otdgen.engine.status import RELIABLE
from otdgen.errors import InputError, suggest
from otdgen.execution.job import Job
from otdgen.methods.ftle import FtleTask
from otdgen.methods.neighbours import GridTask
from otdgen.output.comparison import Comparison, side_by_side
from otdgen.output.results import FtleResult
from otdgen.toolchain.systems import SystemLike, build

_TROUGH_LOG = 0.4  # a reduced run is in a false trough where it misses a third of the stretching
_NOT_COMPARED = ("system", "points", "T", "rank", "refine", "modes", "store")


@shows_integrator_options()
def ftle(
    system: SystemLike,
    points: ArrayLike | Mapping[Any, ArrayLike],
    T: ArrayLike,
    *,
    rank: int | None = None,
    refine: bool = False,
    modes: ArrayLike | None = None,
    components: Sequence[Any] | None = None,
    parameters: Mapping[Any, ArrayLike] | None = None,
    start: ArrayLike | None = None,
    max_sweeps: int = FtleTask.max_sweeps,
    gradient: str = FtleTask.gradient,
    separation: float | None = FtleTask.separation,
    vectors: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    **integration: Any,
) -> FtleResult:
    """The exponents log σᵢ / |T| of the flow's gradient from t0 to t0 + T, at each point.

    system: a System, a compiled module, a path or a name.
    points: an array (…, n), or a mapping from state and parameter names to a number or a 1-D array: their grid.
        A sympy formula in place of a number gives that state from the others.
    T: negative runs backward. A sequence gives the history, on an axis before the last.
    t0: the starting time. A sequence gives a first axis of them. With data that have dates, t0 may be a date, and T
        a timedelta or text such as "36h".
    rank: None for all n exponents, r for the paper's reduced ones, which are lower bounds.
    refine: sweep until the `rank` exponents are the true leading ones, at most `max_sweeps` times.
    modes: U(t0), as (n, r) or one such per point.
    components: perturb and observe these states alone, for the singular values of that block of the gradient.
    start: the states that a grid leaves out, in place of the system's own start.
    method: "auto" or "dop853", with `rtol`, `atol` and `max_step`, or "rk4", with `dt`.
    gradient: "variational"; "otd" for the paper's U and Φ equations; "differences" for its auxiliary points,
        `separation` away: by default 1e-8 of the size of the state; "grid" for differences between neighbours.
    vectors: also give the right and left Cauchy–Green vectors.
    client: a dask.distributed.Client to compute on, in place of `threads` local threads.
    store: a .zarr path. Blocks are written as they finish, and the same call goes on where a killed one stopped.

    A point that fails gets NaN and a Status, and the run ends with one RuntimeWarning.
    """
    system = build(system)
    options: dict[str, Any] = {"T": T, "rank": rank, "refine": refine, "modes": modes, "components": components}
    options |= {"max_sweeps": max_sweeps, "gradient": gradient, "separation": separation, "vectors": vectors}
    options |= {
        "threads": threads,
        "progress": progress,
        "client": client,
        "store": store,
        "start": start,
        **integration,
    }
    key, points = short_calls.key_of(system, points, options, parameters)
    if (record := short_calls.run_again(key, points)) is not None:
        return FtleResult(record)

    integrator = checked_integrator(ftle, tables.with_dates(system, integration))
    resources = arguments.resources(threads, progress, client)
    path = running.store_path(store)
    task = checked_task(tables.duration(system, T), refine, vectors, gradient, separation, max_sweeps)
    is_full = rank is None and modes is None
    if task.refine and (is_full or task.gradient != "variational"):
        raise InputError("refine=True finds the leading `rank` exponents. Give rank, and leave gradient as it is.")
    if task.gradient != "variational" and is_full == (task.gradient == "otd"):
        raise InputError("gradient='otd' needs a rank. 'differences' and 'grid' are for the full FTLE, with none.")
    job = make_job(
        system,
        points,
        task,
        integrator,
        rank=rank,
        resources=resources,
        in_memory=path is None,
        parameters=parameters,
        start=start,
        modes=modes,
        components=components,
    )
    record = running.run(job, resources, path)
    short_calls.remember(key, job, resources, record)
    return FtleResult(record)


def checked_task(
    T: Any,
    refine: Any = FtleTask.refine,
    vectors: Any = FtleTask.vectors,
    gradient: Any = FtleTask.gradient,
    separation: Any = FtleTask.separation,
    max_sweeps: Any = FtleTask.max_sweeps,
) -> FtleTask:
    """Its rank is set once n is known."""
    gradient = arguments.choice(gradient, "gradient", ("variational", "otd", "differences", "grid"))
    return (GridTask if gradient == "grid" else FtleTask)(
        rank=None,
        T=arguments.horizons(T),
        refine=arguments.flag(refine, "refine"),
        vectors=arguments.flag(vectors, "vectors"),
        gradient=gradient,
        separation=None if separation is None else arguments.positive(separation, "separation"),
        max_sweeps=arguments.whole(max_sweeps, "max_sweeps"),
    )


def compare(
    system: SystemLike,
    points: ArrayLike | Mapping[Any, ArrayLike],
    T: ArrayLike,
    ranks: Iterable[int] | int = (1, 2),
    *,
    refine: bool = False,
    threshold: float | None = None,
    **options: Any,
) -> Comparison:
    """The full FTLE beside the reduced one of each rank, with their times and errors.

    refine: add a refined run of the largest rank.
    threshold: a false trough is where the leading exponent is short by more than this; by default 0.4 / |T|.
    options: those of `ftle`. gradient="otd" applies to the reduced runs, and "differences" or "grid" to the full
        one.
    """
    allowed = [name for name in inspect.signature(ftle).parameters if name not in _NOT_COMPARED]
    for name in options.keys() - allowed:
        raise InputError(f"compare has no option {name!r}. {suggest(name, ['ranks', *allowed])}")
    refine = arguments.flag(refine, "refine")
    chosen = sorted(
        {arguments.whole(rank, "Each rank") for rank in (ranks if isinstance(ranks, Iterable) else [ranks])}
    )
    if not chosen:
        raise InputError("ranks is empty. Give at least one, such as ranks=(1, 2).")

    def among(*names: str) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    module = build(system)
    integrator = checked_integrator(compare, tables.with_dates(module, among(*DEFAULTS)))
    resources = arguments.resources(**among("threads", "progress", "client"))
    T = tables.duration(module, T)
    task = checked_task(T, **among("vectors", "gradient", "separation", "max_sweeps"))
    threshold = _TROUGH_LOG / abs(task.span) if threshold is None else arguments.positive(threshold, "threshold")
    gradient = task.gradient
    variational = checked_task(T, **among("vectors", "separation", "max_sweeps"))

    def job_of(task: FtleTask, rank: int | None) -> Job:
        return make_job(
            module,
            points,
            task,
            integrator,
            rank=rank,
            resources=resources,
            **among("parameters", "start", "components"),
        )

    full = job_of(variational if gradient == "otd" else task, None)
    if chosen == [1, 2] and full.task.size(full.n) == 1:
        chosen = [1]
    jobs = {"full": full} | {f"r{rank}": job_of(task if gradient == "otd" else variational, rank) for rank in chosen}
    if refine:
        jobs["refined"] = job_of(replace(variational, refine=True), chosen[-1])
    if resources.client is None:
        full.new_run()  # compiles the engine, which is no part of a run's time
    runs, seconds = {}, {}
    for label, job in jobs.items():
        started = time.perf_counter()
        runs[label] = FtleResult(running.in_memory(job, resources))
        seconds[label] = time.perf_counter() - started
    status = np.zeros(full.points.shape, np.int8)
    for run in runs.values():
        status = np.where(np.isin(status, RELIABLE), run.status, status)
    running.warn_of_failures(running.count_by_status(status))
    return side_by_side(runs, seconds, threshold, gradient)
