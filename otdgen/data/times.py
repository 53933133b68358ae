"""The times of the frames of many files, on one axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from otdgen.data import conventions
from otdgen.data.dates import Calendar, counted_days, same_calendar
from otdgen.data.units import DAY, duration_unit
from otdgen.errors import InputError

_ASK = 'Give time_unit= (--time-unit), such as "hours" or "hours since 1996-01-05"'


class Times(NamedTuple):
    values: list[np.ndarray]  # for each coordinate
    unit: str  # empty if they have none
    calendar: Calendar | None


def read_times(coordinates: Sequence[Any], time_unit: str | None, in_days: bool, needs_unit: bool) -> Times:
    """Dates, and any times if `in_days`, become days from the first frame."""
    read = [_decoded(coordinate, time_unit, needs_unit) for coordinate in coordinates]
    units = {unit if isinstance(unit, str) else "dates" for _, unit in read}
    if len({duration_unit(unit) or unit for unit in units}) > 1:
        raise InputError(f"The files count time in different ways: {', '.join(sorted(map(repr, units)))}. {_ASK}.")
    if units == {"dates"}:
        return _dated([days for days, _ in read], [calendar for _, calendar in read])
    values, unit = [values for values, _ in read], units.pop()
    if not in_days:
        return Times(values, unit, None)
    first = min(times.min() for times in values)
    return Times([(times - first) * (duration_unit(unit) or DAY) / DAY for times in values], "day", None)


def _dated(days: list[np.ndarray], calendars: list[Calendar]) -> Times:
    if not all(same_calendar(calendar.name, calendars[0].name) for calendar in calendars):
        names = " and ".join(sorted({calendar.name for calendar in calendars}))
        raise InputError(f"The files have different calendars: {names}. Convert them to one with xarray.")
    first = min(calendars, key=lambda calendar: calendars[0].days(calendar.origin))
    return Times([own + first.days(x.origin) for own, x in zip(days, calendars, strict=True)], "day", first)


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
        try:
            return counted_days(cftime.num2date(values, unit, calendar.lower() or "standard"))
        except (ValueError, OverflowError, TypeError) as error:
            raise InputError(f"Cannot read the times of {coordinate.name} in {unit!r}: {error}. {_ASK}.") from None
    if unit and not duration_unit(unit):
        raise InputError(f"{unit!r} is no unit of time that otdgen knows. {_ASK}.")
    if needs_unit and not unit:
        raise InputError(f"The time {coordinate.name} has no unit. {_ASK}.")
    return values.astype(float), unit
