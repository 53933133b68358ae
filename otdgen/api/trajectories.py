"""Along trajectories: long-time Lyapunov spectra, the OTD modes and covariant vectors."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otdgen.api import arguments, running, tables
from otdgen.api.integration import LONG_RUN, checked_integrator, shows_integrator_options
from otdgen.api.jobs import make_job, require_one_point
from otdgen.engine.status import Status
from otdgen.errors import InputError, warn
from otdgen.methods.covariant import SETTLED, CovariantTask
from otdgen.methods.otd import OtdTask
from otdgen.methods.spectrum import SpectrumTask
from otdgen.output.results import CovariantResult, OtdResult, SpectrumResult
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
    integrator = checked_integrator(spectrum, LONG_RUN | tables.with_dates(system, integration))
    resources = arguments.resources(threads, progress, client)
    path = running.store_path(store)
    T = float(arguments.horizons(arguments.number(tables.duration(system, T), "T")))
    transient = arguments.number(tables.duration(system, transient, "transient"), "transient")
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
    instants, t0 = arguments.instants(tables.in_numbers(system, times, "times"), tables.in_numbers(system, t0, "t0"))
    integrator = checked_integrator(otd, integration | {"t0": t0})
    task = OtdTask(arguments.whole(rank, "rank"), instants, instants - t0)
    resources = arguments.resources(progress=progress)
    job = make_job(system, point, task, integrator, rank=rank, resources=resources, parameters=parameters, modes=modes)
    require_one_point(job, "otd")
    return OtdResult(running.run(job, resources))


@shows_integrator_options(**LONG_RUN)
def covariant(
    system: SystemLike,
    point: ArrayLike | Mapping[Any, float],
    times: ArrayLike,
    rank: int | None = None,
    *,
    t0: float | None = None,
    parameters: Mapping[Any, ArrayLike] | None = None,
    progress: bool | None = None,
    **integration: Any,
) -> CovariantResult:
    """The covariant Lyapunov vectors, all or the leading `rank`, with their growth rates and angles at the `times`.

    The trajectory is at `point` at the time t0, which is times[0] unless it is given. The vectors need a past to
    settle in, so give a t0 well before the times. The future that they need is found here.
    """
    instants, t0 = arguments.instants(tables.in_numbers(system, times, "times"), tables.in_numbers(system, t0, "t0"))
    integrator = checked_integrator(covariant, LONG_RUN | integration | {"t0": t0})
    task = CovariantTask(None, instants, instants - t0)
    resources = arguments.resources(progress=progress)
    job = make_job(system, point, task, integrator, rank=rank, resources=resources, parameters=parameters)
    require_one_point(job, "covariant")
    result = CovariantResult(running.in_memory(job, resources))
    if result.status == Status.NOT_CONVERGED:
        _warn_of_unsettled(result)
    else:
        running.warn_of_failures(running.count_by_status(result.status))
    return result


def _warn_of_unsettled(result: CovariantResult) -> None:
    unsettled = result.error > SETTLED
    numbers = ", ".join(map(str, 1 + np.flatnonzero(unsettled.any(axis=0))[:12]))
    advice = "Give an earlier t0."
    if unsettled[-1].any():
        advice += " If that fails, two exponents are equal, or the trajectory ends: only the others' vectors exist."
    warn(
        f"NOT_CONVERGED: covariant vectors {numbers} have not settled at {unsettled.any(axis=1).sum()} of "
        f"{len(unsettled)} times; see `error`. {advice}",
        RuntimeWarning,
    )
