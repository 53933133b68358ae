"""A run on a system with tables: its dates and durations, the part of the data that it needs, and their record."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from otdgen.data import dates
from otdgen.data.axes import Axis
from otdgen.errors import InputError
from otdgen.runtime.interface import Model, model_of
from otdgen.toolchain import modules
from otdgen.toolchain.systems import SystemLike, build, source_of


def axes_of(model: Model) -> Iterator[tuple[str | None, Axis]]:
    """Each axis of each table, after the state or the time that is always its argument, if there is one."""
    for table, uses in zip(model.tables, model.description.get("tables", ()), strict=False):
        yield from zip(uses["arguments"], table.axes, strict=True)


def _clock(model: Model) -> tuple[str, dates.Calendar | None]:
    """The unit of the system's time and the date of its zero, as far as the tables tell."""
    timed = [axis for name, axis in axes_of(model) if name is not None and name == model.description["time"]]
    tellers = [(axis.unit, axis.calendar) for axis in timed]
    tellers = tellers or [(table.time_unit, table.calendar) for table in model.tables]
    calendars = [calendar for _, calendar in tellers if calendar]
    for other in calendars[1:]:
        if timed and not other.agrees_with(calendars[0]):
            raise InputError(
                f"One table counts the time from {calendars[0].date(0)} ({calendars[0].name}), and another from "
                f"{other.date(0)} ({other.name}). Give both the same first date, or shift one, as in table(t - 3)."
            )
    return next((unit for unit, _ in tellers if unit), ""), next(iter(calendars), None)


def in_numbers(system: SystemLike, given: Any, name: str, is_length: bool = False) -> Any:
    """A time or a sequence of them, in the system's unit. Dates and durations are converted, and the rest is left."""
    if type(given) is float or given is None:
        return given
    values = given if isinstance(given, Mapping) else getattr(given, "values", given)
    if isinstance(values, np.ndarray) and values.dtype.kind in "MmOU":
        values = list(values) if values.ndim else values[()]
    if isinstance(values, list | tuple):
        return [in_numbers(system, value, name, is_length) for value in values]
    if dates.duration_in_days(values) is None and not dates.is_date(values):
        return given
    model = model_of(build(system))
    return dates.as_number(values, name, is_length, *_clock(model), model.name)


def duration(system: SystemLike, given: Any, name: str = "T") -> Any:
    return in_numbers(system, given, name, is_length=True)


def with_dates(system: SystemLike, integration: Mapping[str, Any]) -> dict[str, Any]:
    """The options of the integrator, with those that are times as numbers."""
    times = {name: integration[name] for name in ("t0", "dt", "max_step") if name in integration}
    return {**integration, **{name: in_numbers(system, value, name, name != "t0") for name, value in times.items()}}


def for_times(module: ModuleType, times: Any) -> ModuleType:
    """The module with the frames that these times need, read and fitted. Times beyond the data are refused."""
    model = model_of(module)
    _clock(model)
    first, last = float(np.min(times)), float(np.max(times))
    splines = []
    for table, uses in zip(model.tables, model.description["tables"], strict=True):
        is_time = [name is not None and name == model.description["time"] for name in uses["arguments"]]
        for axis in (axis for axis, counts in zip(table.axes, is_time, strict=True) if counts and uses["always"]):
            if first < axis.limits[0] or last > axis.limits[1]:
                raise InputError(_beyond(axis, first, last))
        splines.append(table.spline((first, last) if is_time[0] else None))
    return modules.load(replace(source_of(module), tables=tuple(splines)))


def _beyond(axis: Axis, first: float, last: float) -> str:
    low, high = axis.extent
    numbers = f" (t = {low:g} to {high:g})" if axis.calendar else ""
    return (
        f"The run needs the times from {axis.text(first)} to {axis.text(last)}, but the data go from "
        f"{axis.text(low)} to {axis.text(high)}{numbers}. Change t0 (--t0) or T."
    )


def recorded(model: Model) -> dict[str, Any]:
    """For `settings`. The digests tell a store whether it has the same data."""
    if not model.tables:
        return {}
    unit, calendar = _clock(model)
    states = {name: axis.unit for name, axis in axes_of(model) if name in model.description["states"]}
    return {
        "data": [spline.summary for spline in model.tables],
        "units": states,
        "time_unit": unit,
        "calendar": calendar and vars(calendar),
    }
