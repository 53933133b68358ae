"""What a map, or a system with events, cannot be asked."""

from typing import Any

import numpy as np

from otdgen.errors import InputError
from otdgen.execution.options import Integrator
from otdgen.methods.task import Task
from otdgen.runtime.interface import Model

_MOST_ITERATIONS = 2**53  # that a double can count


def check_run(model: Model, task: Task, integrator: Integrator, times: Any) -> None:
    """`times` are any that the run passes through, beside those of the task."""
    kinds, settings = model.description.get("surfaces", ()), task.settings()
    if not kinds and "discrete" not in model.description:
        return
    is_backward = task.span < 0 or (times is not None and bool(np.min(times) < np.min(integrator.t0)))
    if not kinds:
        _check_map(task, integrator, is_backward, times)
    if "RESET" in kinds and is_backward:
        raise InputError(f"{model.name} has an Event with a reset, which cannot be undone. Run it forward in time.")
    if "STOP" in kinds and settings.get("gradient") == "grid":
        raise InputError("gradient='grid' cannot compare neighbours that stop at other times. Leave gradient as it is.")


def _check_map(task: Task, integrator: Integrator, is_backward: bool, times: Any) -> None:
    settings = task.settings()
    if is_backward:
        raise InputError("A map cannot be run backward. Go forward in time, or declare the inverse map.")
    if task.coupled_columns():
        raise InputError("The OTD equations are for flows, not for maps. Use ftle with a rank, or covariant.")
    if integrator.method != "auto" or integrator.max_step is not None:
        raise InputError("A map is iterated, so it takes no method, dt or max_step. Leave them out.")
    given = {name: settings.get(name) for name in ("T", "transient", "times")} | {"t0": integrator.t0}
    for name, value in (*given.items(), ("times", times)):
        counts = np.ravel([] if value is None else value)
        if (wrong := (counts % 1 != 0) | (np.abs(counts) >= _MOST_ITERATIONS)).any():
            raise InputError(f"For a map, {name} counts iterations. Give whole numbers, not {counts[wrong][0]:g}.")
