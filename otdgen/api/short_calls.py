"""A loop that calls `ftle` on one point after another checks its options once.

Checking them and planning the job take several times as long as a short trajectory. So a small job is remembered by
its options, and a call that differs from it in the points alone goes straight to the task.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from otdgen.api import running
from otdgen.engine import Batch
from otdgen.errors import InputError
from otdgen.execution import schedule
from otdgen.execution.job import Job
from otdgen.execution.points import Table
from otdgen.execution.schedule import Resources
from otdgen.output.record import Record
from otdgen.runtime.interface import real_array

_MOST_REMEMBERED = 32
_MOST_NUMBERS_IN_MODES = 4096
# Values of these types cannot change, and equal ones of one type mean the same.
_PLAIN = frozenset((type(None), bool, int, float, str, np.float64, np.int64))


@dataclass(frozen=True)
class _Planned:
    job: Job
    resources: Resources
    batch: Batch
    record: Record  # with no arrays


_remembered: dict[Hashable, _Planned] = {}


def key_of(module: ModuleType, points: Any, options: Mapping[str, Any], parameters: Any) -> tuple[Any, Any]:
    """What a call is remembered by, or None; and its points, as an array if there is a key."""
    if type(points) not in (list, tuple, np.ndarray) or not (parameters is None or type(parameters) is dict):
        return None, points
    modes, given = options["modes"], None
    if type(modes) is np.ndarray and modes.dtype == np.float64 and modes.size <= _MOST_NUMBERS_IN_MODES:
        options, given = {**options, "modes": None}, (modes.shape, modes.tobytes())
    values = (*options.values(), *(parameters or {}).values())
    types = tuple(map(type, values))
    if not _PLAIN.issuperset(types) or options["store"] is not None:
        return None, points
    try:
        points = real_array(points, "points")
    except InputError:
        return None, points  # they may be complex; if they are wrong, the usual checks say so
    return (module, points.shape, given, *options, None, *(parameters or ()), values, types), points


def remember(key: Hashable, job: Job, resources: Resources, record: Record) -> None:
    """Not a job that is large, that holds tables, or whose checks warn."""
    if key is None or not schedule.fits_one_vector(job, resources):
        return
    if job.model.tables or job.model.description["unsolved_switches"]:
        return
    if len(_remembered) >= _MOST_REMEMBERED:
        _remembered.clear()
    bare = Record({}, record.dimensions, record.axes, record.settings)
    _remembered[key] = _Planned(job, resources, job.points.batch(), bare)


def run_again(key: Hashable, points: Any) -> Record | None:
    """None unless such a call is remembered."""
    planned = _remembered.get(key)
    if planned is None:
        return None
    job, like, record = planned.job, planned.batch, planned.record
    table = Table(points.reshape(like.points.shape), job.points.shape)
    batch = Batch(table.rows, like.varied_slots, like.varied_values)
    arrays = schedule.compute_at_once(job, planned.resources, batch)
    running.warn_of_statuses(arrays["status"])
    settings = {**record.settings, "points": running.checksum(table, record.axes, job.modes)}
    return Record(running.shaped(arrays, table), record.dimensions, record.axes, settings)
