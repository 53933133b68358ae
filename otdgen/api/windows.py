"""The FTLE over windows that slide along one trajectory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otdgen.api import arguments, running, tables
from otdgen.api.finite_time import checked_task
from otdgen.api.integration import LONG_RUN, checked_integrator, shows_integrator_options
from otdgen.api.jobs import make_job, require_one_point
from otdgen.errors import InputError
from otdgen.execution.sliding import slide
from otdgen.methods.ftle import FtleTask
from otdgen.output.results import FtleResult
from otdgen.toolchain.systems import SystemLike


@shows_integrator_options(**LONG_RUN)
def windows(
    system: SystemLike,
    point: ArrayLike | Mapping[Any, Any],
    times: ArrayLike,
    T: float,
    *,
    t0: float | None = None,
    rank: int | None = None,
    refine: bool = False,
    components: Sequence[Any] | None = None,
    parameters: Mapping[Any, ArrayLike] | None = None,
    max_sweeps: int = FtleTask.max_sweeps,
    vectors: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    **integration: Any,
) -> FtleResult:
    """The FTLE over [t, t + T] for each of the `times`, along one trajectory. Its axis t0 holds those times.

    The trajectory is at `point` at the time t0, which is times[0] unless it is given. A T against the direction of the
    times looks back along it. The result's `points` are where the windows start. The rest is as in `ftle`.
    """
    instants, t0 = arguments.instants(tables.in_numbers(system, times, "times"), tables.in_numbers(system, t0, "t0"))
    integrator = checked_integrator(windows, LONG_RUN | integration | {"t0": t0})
    resources = arguments.resources(threads, progress, client)
    T = tables.duration(system, T)
    task = checked_task(arguments.number(T, "T"), refine=refine, vectors=vectors, max_sweeps=max_sweeps)
    if task.refine and rank is None:
        raise InputError("refine=True finds the leading `rank` exponents. Give rank.")
    if np.spacing(max(abs(t0), np.abs(instants).max())) > 1e-6 * abs(task.span):
        raise InputError(f"At these times a double cannot resolve T = {task.span:g}. Shift time toward 0.")
    job = make_job(
        system,
        point,
        task,
        integrator,
        rank=rank,
        resources=resources,
        parameters=parameters,
        components=components,
        times=[t0, *instants, *(instants + task.span)],
    )
    require_one_point(job, "windows")
    job, arrays = slide(job, instants, resources)
    running.warn_of_failures(running.count_by_status(arrays["status"]))
    planned = running.plan(job)
    return FtleResult(replace(planned, arrays=arrays, settings={**planned.settings, "trajectory_t0": t0}))
