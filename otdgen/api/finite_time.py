"""Finite-time Lyapunov exponents: `ftle`, and `compare` for full against reduced."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otdgen.api import arguments
from otdgen.api.arguments import MAX_STEPS
from otdgen.api.running import Execution, make_job, plan, warn_of_failures
from otdgen.engine.integrator import Integrator
from otdgen.engine.status import Status
from otdgen.errors import InputError, suggest
from otdgen.execution.job import Job
from otdgen.methods.tasks import FtleTask
from otdgen.output.comparison import Comparison, side_by_side
from otdgen.output.results import FtleResult
from otdgen.toolchain.systems import SystemLike, build


def ftle(
    system: SystemLike,
    points: ArrayLike | Mapping[Any, ArrayLike],
    T: ArrayLike,
    *,
    t0: float = 0.0,
    rank: int | None = None,
    refine: bool = False,
    modes: ArrayLike | None = None,
    parameters: Mapping[Any, ArrayLike] | None = None,
    start: ArrayLike | None = None,
    method: str = "dop853",
    rtol: float = 1e-8,
    atol: float = 1e-8,
    dt: float | None = None,
    max_step: float | None = None,
    max_steps: int = MAX_STEPS,
    max_sweeps: int = 300,
    gradient: str = "variational",
    separation: float = 1e-8,
    vectors: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
) -> FtleResult:
    """The exponents log σᵢ / |T| of the flow's gradient from t0 to t0 + T, at each point.

    system: a System, a compiled module, a path or a name.
    points: an array (…, n), or a mapping from state and parameter names to a number or a 1-D array: their grid.
    T: negative runs backward. A sequence gives the history, on an axis before the last.
    rank: None for all n exponents, r for the paper's reduced ones, which are lower bounds.
    refine: sweep until the `rank` exponents are the true leading ones, at most `max_sweeps` times.
    modes: U(t0), as (n, r) or one such per point.
    start: the states that a grid leaves out, in place of the system's own start.
    method: "dop853", with `rtol`, `atol` and `max_step`, or "rk4", with `dt`.
    gradient: "variational"; "otd" for the paper's U and Φ equations; "differences" for its auxiliary points,
        `separation` away.
    vectors: also give the right and left Cauchy–Green vectors.
    client: a dask.distributed.Client to compute on, in place of `threads` local threads.
    store: a .zarr path. Blocks are written as they finish, and the same call goes on where a killed one stopped.

    A point that fails gets NaN and a Status, and the run ends with one RuntimeWarning.
    """
    options = dict(locals())
    job, execution = _prepare(options)
    result = _run(job, execution)
    warn_of_failures(execution.tally)
    return result


def _prepare(options: Mapping[str, Any]) -> tuple[Job, Execution]:
    """From all the arguments of `ftle`."""
    integrator = arguments.integrator(*(options[field.name] for field in fields(Integrator)))
    execution = Execution(options["threads"], options["progress"], options["client"], options["store"])
    horizons = arguments.horizons(options["T"])
    refine, vectors = arguments.flag(options["refine"], "refine"), arguments.flag(options["vectors"], "vectors")
    gradient = arguments.choice(options["gradient"], "gradient", ("variational", "otd", "differences"))
    separation = arguments.positive(options["separation"], "separation")
    max_sweeps = arguments.whole(options["max_sweeps"], "max_sweeps")
    is_full = options["rank"] is None and options["modes"] is None
    if refine and (is_full or gradient != "variational"):
        raise InputError("refine=True finds the leading `rank` exponents. Give rank, and leave gradient as it is.")
    if gradient != "variational" and is_full != (gradient == "differences"):
        raise InputError("gradient='otd' needs a rank, and gradient='differences' is for the full FTLE, with none.")

    def make_task(rank: int | None) -> FtleTask:
        return FtleTask(horizons, rank, refine, vectors, gradient, separation, max_sweeps)

    chosen = {name: options[name] for name in ("rank", "parameters", "start", "modes")}
    return make_job(options["system"], options["points"], make_task, integrator, **chosen), execution


def _run(job: Job, execution: Execution) -> FtleResult:
    assert isinstance(job.task, FtleTask)
    settings = {name: getattr(job.task, name) for name in ("refine", "vectors", "gradient", "separation", "max_sweeps")}
    return FtleResult(execution.run(job, plan(job, "ftle", {"T": job.task.T.tolist(), **settings})))


def compare(
    system: SystemLike,
    points: ArrayLike | Mapping[Any, ArrayLike],
    T: ArrayLike,
    ranks: Iterable[int] | int = (1, 2),
    *,
    refine: bool = False,
    threshold: float = 0.05,
    **options: Any,
) -> Comparison:
    """The full FTLE beside the reduced one of each rank, with their times and errors.

    refine: add a refined run of the largest rank.
    threshold: a false trough is where the leading exponent is short by more than this.
    options: those of `ftle`. gradient="otd" applies to the reduced runs, and "differences" to the full one.
    """
    defaults = dict(ftle.__kwdefaults__ or {})
    allowed = [name for name in defaults if name not in ("rank", "refine", "modes", "store")]
    for name in options.keys() - allowed:
        raise InputError(f"compare has no option {name!r}. {suggest(name, ['ranks', *allowed])}")
    threshold, refine = arguments.positive(threshold, "threshold"), arguments.flag(refine, "refine")
    chosen = sorted(
        {arguments.whole(rank, "Each rank") for rank in (ranks if isinstance(ranks, Iterable) else [ranks])}
    )
    if not chosen:
        raise InputError("ranks is empty. Give at least one, such as ranks=(1, 2).")
    shared: dict[str, Any] = defaults | options | {"system": build(system), "points": points, "T": T}
    gradient = shared["gradient"]

    full = _prepare(shared | {"gradient": "variational" if gradient == "otd" else gradient})
    if chosen == [1, 2] and full[0].n == 1:
        chosen = [1]
    reduced = shared | {"gradient": "variational" if gradient == "differences" else gradient}
    prepared = {"full": full} | {f"r{rank}": _prepare(reduced | {"rank": rank}) for rank in chosen}
    if refine:
        prepared["refined"] = _prepare(shared | {"gradient": "variational", "rank": chosen[-1], "refine": True})
    if shared["client"] is None:
        full[0].new_run()  # compiles the engine, which is no part of a run's time
    runs, seconds = {}, {}
    for label, (job, execution) in prepared.items():
        started = time.perf_counter()
        runs[label] = _run(job, execution)
        seconds[label] = time.perf_counter() - started
    status = np.zeros(full[0].points.shape, np.int8)
    for run in runs.values():
        status = np.where(status == Status.OK, run.status, status)
    warn_of_failures(np.bincount(status.ravel(), minlength=len(Status)))
    return side_by_side(runs, seconds, threshold, gradient)
