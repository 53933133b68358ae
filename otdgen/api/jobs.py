"""From a system, its points and a task to a checked Job."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from otdgen.api import arguments, jumps, tables
from otdgen.api.grids import on_grid
from otdgen.errors import InputError, warn
from otdgen.execution import blas, memory, schedule
from otdgen.execution.job import Job
from otdgen.execution.options import Integrator
from otdgen.execution.points import Points, count_points, fixed_parameters, read_components, read_points, without_tables
from otdgen.methods.neighbours import GridTask
from otdgen.methods.task import Task
from otdgen.runtime.interface import model_of
from otdgen.toolchain.systems import SystemLike, build

# Above this, a lattice's tables take long enough for the points to be checked before them too.
_STATES_OF_QUICK_TABLES = 100_000


def make_job(
    system: SystemLike,
    points: Any,
    task: Task,
    integrator: Integrator,
    *,
    rank: Any,
    resources: schedule.Resources | None = None,
    in_memory: bool = False,
    parameters: Any = None,
    start: Any = None,
    modes: Any = None,
    components: Any = None,
    times: Any = None,
) -> Job:
    """The job's task is `task` with the checked rank and components. `in_memory` says that there is no store.

    `times` are those that the run passes through, if these are not from t0 over the task's span.
    """
    module = build(system)
    if model_of(module).tables:
        module = tables.for_times(module, np.add.outer(integrator.t0, [0, task.span]) if times is None else times)
    model = model_of(module)
    if "space" in model.description and integrator.method not in ("auto", "stiff"):
        raise InputError(f"method={integrator.method!r} is not for PDEs. Leave it out, for the exponential stepper.")
    jumps.check_run(model, task, integrator, times)
    values = fixed_parameters(model, points, parameters)
    outline = without_tables(model, values)
    n = outline.layout.n
    observed = None if components is None else read_components(model, outline, components)
    task = replace(task, components=observed, has_metric="metric" in model.description)
    if model.tables or "surfaces" in model.description or "discrete" in model.description:
        task = replace(task, may_end=True)
    rank = None if rank is None else arguments.whole(rank, "rank", task.size(n))
    # Before the tables of a huge lattice are built. Given modes have at least one column.
    least = replace(task, rank=1 if rank is None and modes is not None else rank)
    schedule.check_memory(model, least, n, resources or schedule.Resources())
    if n > _STATES_OF_QUICK_TABLES:
        count = count_points(model, outline, points, start)
        memory.check_output(least, n, count if in_memory else 1)
    chosen: Points = read_points(model, model.bind(values), points, start)
    if modes is not None:
        with blas.one_thread(n):
            modes = arguments.orthonormal_modes(modes, task.size(n), rank, chosen.shape)
        rank = modes.shape[1]
    if isinstance(integrator.t0, tuple):
        chosen = chosen.at_times(np.array(integrator.t0))
        if modes is not None and len(modes) > 1:
            modes = np.tile(modes, (len(integrator.t0), 1, 1))
    if isinstance(task, GridTask):
        task = on_grid(task, model, values, chosen, n)
    unsolved = model.description["unsolved_switches"]
    if unsolved and integrator.max_step is None and integrator.dt is None:
        warn(
            f"The times at which {unsolved[0]} switches cannot be derived, so a step could pass over a short pulse. "
            "Give max_step, below the length of the shortest."
        )
    task = replace(task, rank=rank)
    if model.description["time"] is not None:
        furthest = max(map(abs, integrator.t0)) if isinstance(integrator.t0, tuple) else abs(integrator.t0)
        if math.ulp(furthest) > 1e-6 * abs(task.span):
            raise InputError(
                f"At t0 = {furthest:g} a double cannot resolve a span of {task.span:g}. Shift time toward 0."
            )
    return Job(module, values, integrator, task, chosen, modes)


def require_one_point(job: Job, caller: str) -> None:
    if job.points.shape:
        raise InputError(
            f"{caller} follows one trajectory, but the points have the shape {job.points.shape}. Give one point."
        )
