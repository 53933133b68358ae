"""The times of a result as dates and durations, by the calendar and the unit in its settings."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from otdgen.data import dates, units
from otdgen.errors import InputError

# Storing a date as an integer rounds it by less than this, in days.
_ROUNDING = 1e-3 / units.DAY


def calendar_of(settings: Mapping[str, Any]) -> dates.Calendar | None:
    return dates.Calendar(**settings["calendar"]) if settings.get("calendar") else None


def instant_text(time: float, settings: Mapping[str, Any], form: str = "g") -> str:
    calendar = calendar_of(settings)
    return calendar.date(time) if calendar else format(time, form)


def place_of(given: Any, name: str, settings: Mapping[str, Any]) -> int:
    """Where a time is among the run's T or t0. None stands for the only one."""
    times, calendar = np.atleast_1d(settings[name]), calendar_of(settings) if name == "t0" else None
    if given is None and len(times) == 1:
        return 0
    if given is not None:
        given = np.asarray(given)[()] if hasattr(given, "ndim") else given
        wanted = _in_numbers(given, name, settings)
        place = int(np.abs(times - wanted).argmin())
        # A date is printed to the second.
        if np.isclose(times[place], wanted, rtol=1e-9, atol=0.5 / units.DAY if dates.is_date(given) else 0):
            return place
    style: Any = {"all": calendar.date} if calendar else None
    choices = np.array2string(times, threshold=8, formatter=style, separator=", ", max_line_width=999)
    raise InputError(f"Choose one field with {name}=, among {choices}.")


def _in_numbers(given: Any, name: str, settings: Mapping[str, Any]) -> float:
    if dates.duration_in_days(given) is not None or dates.is_date(given):
        unit = settings.get("time_unit", "")
        return dates.as_number(given, name, name == "T", unit, calendar_of(settings), "this result")
    if not isinstance(given, numbers.Real):
        raise InputError(f"{name} must be one number, date or length of time, not {given!r:.60}.")
    return float(given)


def as_in_the_run(variable: Any, times: Any, settings: Mapping[str, Any]) -> np.ndarray:
    """The values of a stored axis of dates, which xarray may have rounded, or counted anew in other units."""
    import xarray

    calendar, unit, times = calendar_of(settings), variable.attrs.get("units", ""), np.array(times)
    if calendar is None or " since " not in unit or (unit == calendar.units and np.isin(variable.values, times).all()):
        return np.asarray(variable.values)
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        decoded = xarray.decode_cf(xarray.Dataset({"dates": variable})).dates.values
    days = [calendar.days(date) for date in decoded.flat]
    nearest = [times[np.abs(times - day).argmin()] for day in days]
    return np.where(np.isclose(days, nearest, rtol=0, atol=_ROUNDING), nearest, days).reshape(variable.shape)
