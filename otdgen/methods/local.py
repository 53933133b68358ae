"""The equations at the points of a batch, each with its own time and parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from otdgen.engine import Batch, Run
from otdgen.runtime.model import Binding, Job


def start_times(run: Run, batch: Batch) -> np.ndarray:
    return np.full(len(batch.points), run.t0) if batch.t0 is None else batch.t0


def moved(run: Run, batch: Batch, states: np.ndarray, elapsed: Any) -> Batch:
    """The same trajectories, as starts at the states that they have reached."""
    times = start_times(run, batch) + run.direction * elapsed
    return replace(batch, points=np.ascontiguousarray(states), t0=times)


def along(run: Run, batch: Batch, states: np.ndarray, elapsed: np.ndarray) -> Batch:
    """As `moved`, for states (count, times, n): a point for each time of each trajectory."""
    count, times, n = states.shape
    return moved(run, batch[np.repeat(np.arange(count), times)], states.reshape(-1, n), np.tile(elapsed, count))


def parameter_values(run: Run, batch: Batch) -> dict[str, Any]:
    """By name, each to broadcast against (count, sites)."""
    names = run.model.scalar_names
    varied = {names[slot]: batch.varied_values[:, [column]] for column, slot in enumerate(batch.varied_slots)}
    fixed = {name: value.ravel() if isinstance(value, np.ndarray) else value for name, value in run.parameters.items()}
    return fixed | varied


def slopes(run: Run, batch: Batch) -> np.ndarray:
    """f, as (count, n)."""
    return _evaluate(run, batch, Job.VARIATIONAL, 0, batch.points)


def images(run: Run, batch: Batch, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
    """L v, or Lᵀv, for the rows v of (count, k, n)."""
    count, k, n = rows.shape
    y = np.concatenate([batch.points, rows.swapaxes(1, 2).reshape(count, n * k)], axis=1)
    found = _evaluate(run, batch, Job.VJP if transposed else Job.VARIATIONAL, k, y)
    return np.ascontiguousarray(found[:, n:].reshape(count, n, k).swapaxes(1, 2))


def _evaluate(run: Run, batch: Batch, job: Job, rank: int, y: np.ndarray) -> np.ndarray:
    scalars = run.scalars
    if len(batch.varied_slots):
        scalars = np.tile(scalars, (len(y), 1))
        scalars[:, batch.varied_slots] = batch.varied_values
    # A switch at this very time has already acted.
    times = start_times(run, batch) if run.is_map else np.nextafter(start_times(run, batch), run.direction * np.inf)
    return run.model.run(job, rank, times, np.ascontiguousarray(y), Binding(dict(run.parameters), scalars, run.layout))
