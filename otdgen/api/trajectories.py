"""Along trajectories: the OTD modes, and long-time Lyapunov spectra."""

import os
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from otdgen.api import arguments, running
from otdgen.api.integration import LONG_RUN, checked_integrator, shows_integrator_options
from otdgen.api.jobs import make_job
from otdgen.errors import InputError
from otdgen.methods.otd import OtdTask
from otdgen.methods.spectrum import SpectrumTask
from otdgen.output.results import OtdResult, SpectrumResult
from otdgen.toolchain.systems import SystemLike


@shows_integrator_options(**LONG_RUN)
def spectrum(
    system: SystemLike,
    points: ArrayLike | Mapping[Any, ArrayLike],
    T: float,
    transient: float = 0,
    rank: int | None = None,
    *,
    parameters: Mapping[Any, ArrayLike] | None = None,
    start: ArrayLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    **integration: Any,
) -> SpectrumResult:
    """Long-time Lyapunov exponents: the mean growth rates over a time T that follows a `transient`.

    `rank` asks for the leading r alone. A grid over parameters gives a Lyapunov diagram. The rest is as in `ftle`.
    """
    integrator = checked_integrator(spectrum, LONG_RUN | integration)
    resources = arguments.resources(threads, progress, client)
    path = running.store_path(store)
    T = float(arguments.horizons(arguments.number(T, "T")))
    transient = arguments.number(transient, "transient")
    if transient < 0:
        raise InputError(
            f"transient is a length of time, so it cannot be {transient}. The sign of T gives the direction."
        )
    task = SpectrumTask(None, T, transient)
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
    )
    return SpectrumResult(running.run(job, resources, path))


@shows_integrator_options()
def otd(
    system: SystemLike,
    point: ArrayLike | Mapping[Any, float],
    times: ArrayLike,
    rank: int,
    *,
    t0: float | None = None,
    modes: ArrayLike | None = None,
    parameters: Mapping[Any, ArrayLike] | None = None,
    progress: bool | None = None,
    **integration: Any,
) -> OtdResult:
    """The state, `rank` OTD modes, their reduced operator and its growth rates, at each of the `times`.

    The trajectory is at `point` at the time t0, which is times[0] unless it is given. The rest is as in `ftle`.
    """
    instants, t0 = arguments.instants(times, t0)
    integrator = checked_integrator(otd, integration | {"t0": t0})
    task = OtdTask(arguments.whole(rank, "rank"), instants, instants - t0)
    resources = arguments.resources(progress=progress)
    job = make_job(system, point, task, integrator, rank=rank, resources=resources, parameters=parameters, modes=modes)
    if job.points.shape:
        raise InputError(
            f"otd follows one trajectory, but the points have the shape {job.points.shape}. Give one point."
        )
    return OtdResult(running.run(job, resources))
