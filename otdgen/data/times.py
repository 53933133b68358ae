"""The times of the frames of many files, on one axis."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otdgen.data import conventions
from otdgen.data.dates import Calendar, counted_days, duration_in_days, is_date, same_calendar
from otdgen.data.units import DAY, duration_unit, is_frames
from otdgen.errors import InputError

_ASK = 'Give time_unit= (--time-unit), such as "hours" or "hours since 1996-01-05"'
_START = re.compile(r"(forecast_)?(ref(erence)?|init(ial)?)_?time")


class Clock(NamedTuple):
    """What dates the frames of one field."""

    coordinate: Any  # a DataArray along the frames, or a scalar
    lead: Any = None  # to be added to it, where it tells only when a forecast began


class Times(NamedTuple):
    values: list[np.ndarray]  # for each clock
    unit: str  # empty if they have none
    calendar: Calendar | None


def clock_of(dataset: Any, name: str, axis: Any, fixed: Mapping[str, int], has_time_unit: bool) -> Clock | None:
    """`axis` is the field's free axis of time, if it has one. A forecast's frames are dated by when they are valid."""
    field, free = dataset[name], () if axis is None else axis.dims
    keys = [key for key, x in dataset.variables.items() if set(x.dims) <= {*free, *fixed} and x.dtype.kind in "fiumMO"]
    found = [dataset[key].isel(fixed, missing_dims="ignore") for key in keys]
    found = [x.reset_coords(drop=True).compute() for x in found if conventions.role_of(x) is conventions.Role.TIME]
    if axis is None:
        moments = [x for x in found if "time" in str(x.name).lower()]
        if not moments:
            return None
        axis = min(moments, key=lambda x: (x.name != "valid_time", x.name != "time"))
    axis = axis.reset_coords(drop=True)
    dated = [x for x in found if conventions.is_dated(x)]
    is_lead = conventions.is_lead(axis)
    # A unit that was given describes the axis, and no other variable.
    if not has_time_unit:
        valid = [x for x in dated if x.name == "valid_time"]
        valid += [x for x in dated if _standard_name(x) == "time" and (is_lead or _is_start(axis))]
        for x in valid:
            if x.size == axis.size:
                return Clock(x.broadcast_like(axis))
    elif is_lead:
        return Clock(axis)
    for lead in [axis] if is_lead else filter(conventions.is_lead, found):
        # A lone "step" beside a plain time may be a model's time step.
        is_forecast = lead.name in field.dims or _standard_name(lead) == "forecast_period"
        for start in sorted(dated, key=lambda x: not _is_start(x)) if is_lead else [axis]:
            if _is_start(start) or (is_forecast and start.name == "time" and not _standard_name(start)):
                return Clock(start.broadcast_like(axis), lead)
    return Clock(axis)


def _standard_name(variable: Any) -> str:
    return conventions.attribute(variable, "standard_name")


def _is_start(variable: Any) -> bool:
    return bool(_START.fullmatch(_standard_name(variable) or str(variable.name)))


def read_times(clocks: Sequence[Clock], time_unit: str | None, in_days: bool, needs_unit: bool) -> Times:
    """Dates, and any times if `in_days`, become days from the first frame."""
    read = [_read(clock, time_unit, needs_unit) for clock in clocks]
    units = {unit if isinstance(unit, str) else "dates" for _, unit in read}
    if len({duration_unit(unit) or unit for unit in units}) > 1:
        raise InputError(f"The files count time in different ways: {', '.join(sorted(map(repr, units)))}. {_ASK}.")
    if units == {"dates"}:
        return _dated([days for days, _ in read], [calendar for _, calendar in read])
    values, unit = [values for values, _ in read], units.pop()
    if not in_days:
        return Times(values, unit, None)
    if is_frames(unit):
        raise InputError(f"On the sphere, time cannot be counted in frames. {_ASK}.")
    first = min(times.min() for times in values)
    return Times([(times - first) * (duration_unit(unit) or DAY) / DAY for times in values], "day", None)


def _dated(days: list[np.ndarray], calendars: list[Calendar]) -> Times:
    if not all(same_calendar(calendar.name, calendars[0].name) for calendar in calendars):
        names = " and ".join(sorted({calendar.name for calendar in calendars}))
        raise InputError(f"The files have different calendars: {names}. Convert them to one with xarray.")
    first = min(calendars, key=lambda calendar: calendars[0].days(calendar.origin))
    return Times([own + first.days(x.origin) for own, x in zip(days, calendars, strict=True)], "day", first)


def texts_of(coordinate: Any) -> np.ndarray:
    """Each time as `select` takes it: a date, a length such as "24h", or the file's number."""
    if conventions.is_dated(coordinate):
        days, calendar = _decoded(coordinate, None, needs_unit=True)
        return np.array([calendar.date(day).replace(" ", "T") for day in days])
    if coordinate.dtype.kind == "m":
        return np.array([f"{24 * day:.10g}h" for day in _in_days(coordinate)])
    return np.asarray(coordinate.values)


def places_of(wanted: Any, coordinate: Any) -> np.ndarray:
    """Those of a date, or of a length of time, to the second."""
    if conventions.is_dated(coordinate):
        days, calendar = _decoded(coordinate, None, needs_unit=True)
        day = calendar.days(wanted) if is_date(wanted) else None
    else:
        days, day = _in_days(coordinate), duration_in_days(wanted)
    return np.zeros(0, int) if day is None else np.flatnonzero(np.abs(days - day) < 1 / DAY)


def _read(clock: Clock, time_unit: str | None, needs_unit: bool) -> tuple[np.ndarray, Any]:
    values, calendar = _decoded(clock.coordinate, time_unit, needs_unit)
    if clock.lead is None or isinstance(calendar, str):
        return values, calendar
    days = values + _in_days(clock.lead)
    return days - days.min(), replace(calendar, origin=str(calendar.moment(days.min())))


def _in_days(durations: Any) -> np.ndarray:
    values, unit = _decoded(durations, None, needs_unit=True)
    return values * (duration_unit(unit) or DAY) / DAY


def _decoded(coordinate: Any, time_unit: str | None, needs_unit: bool) -> tuple[np.ndarray, Any]:
    """Days and their Calendar, or numbers and their unit."""
    values = np.ravel(coordinate.values)
    if values.dtype.kind in "fMm" and np.isnan(values).any():
        raise InputError(f"Some times of {coordinate.name} are missing. Drop those frames in a Dataset.")
    if conventions.has_dates(coordinate):
        return counted_days(values)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), "day"
    if values.dtype.kind not in "fiu":
        raise InputError(f"The times of {coordinate.name} are neither numbers nor dates. Convert them in a Dataset.")
    unit = time_unit or conventions.unit_of(coordinate)
    if " since " in unit:
        import cftime

        calendar = conventions.attribute(coordinate, "calendar") or conventions.attribute(coordinate, "calendar_type")
        step, since, origin = unit.partition(" since ")
        if (seconds := duration_unit(step)) and seconds < 1e-3:
            # cftime knows nothing finer.
            values, step = np.round(values * (seconds / 1e-6)), "microseconds"
        try:
            return counted_days(cftime.num2date(values, step + since + origin, calendar.lower() or "standard"))
        except (ValueError, OverflowError, TypeError) as error:
            raise InputError(f"Cannot read the times of {coordinate.name} in {unit!r}: {error}. {_ASK}.") from None
    if is_frames(unit):
        return values.astype(float), "frame"
    if unit and not duration_unit(unit):
        raise InputError(f"{unit!r} is no unit of time that otdgen knows. {_ASK}.")
    if needs_unit and not unit:
        raise InputError(f'The time {coordinate.name} has no unit. {_ASK}, or "frame".')
    return values.astype(float), unit
