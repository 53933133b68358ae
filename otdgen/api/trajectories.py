"""Along trajectories: the OTD modes, and long-time Lyapunov spectra."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otdgen.api import arguments
from otdgen.api.arguments import MAX_STEPS
from otdgen.api.running import Execution, make_job, plan, warn_of_failures
from otdgen.errors import InputError
from otdgen.methods.singular import with_fixed_signs
from otdgen.methods.tasks import OtdTask, SpectrumTask
from otdgen.output.results import OtdResult, SpectrumResult
from otdgen.runtime.interface import real_array
from otdgen.toolchain.systems import SystemLike


def spectrum(
    system: SystemLike,
    points: ArrayLike | Mapping[Any, ArrayLike],
    T: float,
    transient: float = 0,
    rank: int | None = None,
    *,
    t0: float = 0.0,
    parameters: Mapping[Any, ArrayLike] | None = None,
    start: ArrayLike | None = None,
    method: str = "dop853",
    rtol: float = 1e-8,
    atol: float = 1e-8,
    dt: float | None = None,
    max_step: float | None = None,
    max_steps: int = 10 * MAX_STEPS,
    threads: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
) -> SpectrumResult:
    """Long-time Lyapunov exponents: the mean growth rates over a time T that follows a `transient`.

    `rank` asks for the leading r alone. A grid over parameters gives a Lyapunov diagram. The rest is as in `ftle`.
    """
    integrator = arguments.integrator(t0, method, rtol, atol, dt, max_step, max_steps)
    execution = Execution(threads, progress, client, store)
    T, transient = float(arguments.horizons(arguments.number(T, "T"))), arguments.number(transient, "transient")
    if transient < 0:
        raise InputError(
            f"transient is a length of time, so it cannot be {transient}. The sign of T gives the direction."
        )
    job = make_job(
        system,
        points,
        lambda rank: SpectrumTask(T, transient, rank),
        integrator,
        rank=rank,
        parameters=parameters,
        start=start,
    )
    record = execution.run(job, plan(job, "spectrum", {"T": T, "transient": transient}))
    warn_of_failures(execution.tally)
    return SpectrumResult(record)


def otd(
    system: SystemLike,
    point: ArrayLike | Mapping[Any, float],
    times: ArrayLike,
    rank: int,
    *,
    t0: float | None = None,
    modes: ArrayLike | None = None,
    parameters: Mapping[Any, ArrayLike] | None = None,
    method: str = "dop853",
    rtol: float = 1e-8,
    atol: float = 1e-8,
    dt: float | None = None,
    max_step: float | None = None,
    max_steps: int = MAX_STEPS,
    progress: bool | None = None,
) -> OtdResult:
    """The state, `rank` OTD modes, their reduced operator and its growth rates, at each of the `times`.

    The trajectory is at `point` at the time t0, which is times[0] unless it is given. The rest is as in `ftle`.
    """
    instants = real_array(times, "times")
    if instants.ndim != 1 or len(instants) < (2 if t0 is None else 1) or not np.isfinite(instants).all():
        raise InputError("times must be a sequence of finite numbers that starts with the time of `point`, or give t0.")
    integrator = arguments.integrator(instants[0] if t0 is None else t0, method, rtol, atol, dt, max_step, max_steps)
    offsets = instants - integrator.t0
    ahead = offsets * (np.sign(offsets[-1]) or 1)
    if ahead[0] < 0 or (np.diff(ahead) <= 0).any():
        raise InputError("times must move away from t0 in one direction, with none repeated. Sort them.")
    r, execution = arguments.whole(rank, "rank"), Execution(progress=progress)
    job = make_job(system, point, lambda _: OtdTask(offsets, r), integrator, rank=r, parameters=parameters, modes=modes)
    if job.points.shape:
        raise InputError(
            f"otd follows one trajectory, but the points have the shape {job.points.shape}. Give one point."
        )
    record = execution.run(job, plan(job, "otd", {"times": instants.tolist()}))
    warn_of_failures(execution.tally)

    U = record.arrays["modes"]
    with np.errstate(all="ignore"):
        operator = U.swapaxes(1, 2) @ job.module.jvp(instants, record.arrays["state"], U, job.parameters)
    reached = np.isfinite(operator).all(axis=(1, 2))
    rates, turns = np.full(operator.shape[:2], np.nan), np.full(operator.shape, np.nan)
    rates[reached], turns[reached] = np.linalg.eigh((operator + operator.swapaxes(1, 2))[reached] / 2)
    ranked = (U @ turns[:, :, ::-1]).swapaxes(1, 2)
    arrays = {
        "operator": operator,
        "growth_rates": rates[:, ::-1],
        "ranked_modes": with_fixed_signs(ranked, ranked)[0].swapaxes(1, 2),
    }
    dimensions = {
        "operator": {"time": len(instants), "index": r, "column": r},
        "growth_rates": {"time": len(instants), "index": r},
        "ranked_modes": record.dimensions["modes"],
    }
    return OtdResult(
        replace(record, arrays={**record.arrays, **arrays}, dimensions={**record.dimensions, **dimensions})
    )
