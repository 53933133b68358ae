"""Dates in any CF calendar, and lengths of time, as days."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.data.units import DAY, duration_unit
from otdgen.errors import InputError

_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)(?:[T ](\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?\s*(?:Z|UTC|\+00:?00)?")
_DURATION = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([a-df-zA-DF-Zµμ][a-zA-Z]*)")
# The names of the civil calendar, which differ only before 1582.
_CIVIL = ("standard", "gregorian", "proleptic_gregorian")


@dataclass(frozen=True)
class Calendar:
    """Counts days from `origin`."""

    origin: str
    name: str = "standard"  # as in CF

    @property
    def units(self) -> str:
        return f"days since {self.origin}"

    def agrees_with(self, other: "Calendar") -> bool:
        return self.origin == other.origin and same_calendar(self.name, other.name)

    def days(self, date: Any) -> float:
        """From text, a datetime, a datetime64 or a date of cftime's."""
        if isinstance(date, datetime.datetime) and date.tzinfo:
            date = date.astimezone(datetime.UTC)
        text = np.datetime_as_string(date, "us") if isinstance(date, np.datetime64) else str(date)
        return float((self._read(text) - self._read(self.origin)).total_seconds() / DAY)

    def moment(self, days: float) -> Any:
        """A date of cftime's, a whole number of seconds from the origin."""
        return self._read(self.origin) + datetime.timedelta(seconds=round(days * DAY))

    def date(self, days: float) -> str:
        """To the second, without the parts of the time of day that are zero."""
        return str(self.moment(days))[:19].removesuffix(" 00:00:00").removesuffix(":00")

    def _read(self, text: str) -> Any:
        import cftime

        match = _DATE.fullmatch(text.strip())
        if match is None:
            raise InputError(
                f"Cannot read {text[:60]!r} as a date. Write it like 2002-02-01 or 2002-02-01T12:00, in UTC."
            )
        year, month, day, hour, minute = (int(part or 0) for part in match.groups()[:5])
        try:
            date = cftime.datetime(year, month, day, hour, minute, calendar=self.name)
        except ValueError:
            raise InputError(f"There is no date {text} in the {self.name} calendar of the data.") from None
        return date + datetime.timedelta(seconds=float(match[6] or 0))


def same_calendar(first: str, second: str) -> bool:
    return first == second or (first in _CIVIL and second in _CIVIL)


def is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.match(r"\s*\d{4}-\d\d?-\d", value))
    return isinstance(value, datetime.date | np.datetime64) or hasattr(value, "calendar")


def counted_days(dates: Any) -> tuple[np.ndarray, Calendar]:
    """The days since the earliest of some datetime64, or dates of Python's or cftime's."""
    dates = np.asarray(dates)
    first = dates.min()
    if dates.dtype.kind == "M":
        origin = str(np.datetime_as_string(first, "us")).replace("T", " ").removesuffix(".000000")
        return (dates - first) / np.timedelta64(1, "D"), Calendar(origin, "proleptic_gregorian")
    days = np.array([(date - first).total_seconds() / DAY for date in dates])
    return days, Calendar(str(first), getattr(first, "calendar", "proleptic_gregorian"))


def duration_in_days(value: Any) -> float | None:
    """Of a timedelta, or of text such as "36h". None for anything else."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds() / DAY
    if isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M"):
            raise InputError(f"{value} is no fixed length of time. Give it in days.")
        return float(value / np.timedelta64(1, "D"))
    match = _DURATION.fullmatch(value.strip()) if isinstance(value, str) else None
    seconds = match and duration_unit(match[2])
    return float(match[1]) * seconds / DAY if match and seconds else None


def as_number(given: Any, name: str, is_length: bool, unit: str, calendar: Calendar | None, owner: str) -> float:
    """A date or a length of time, in the time of the `owner`, which has this unit and calendar."""
    if (days := duration_in_days(given)) is not None:
        if (seconds := duration_unit(unit)) is None:
            raise InputError(f"{name} is {given!r}, but the time of {owner} has no known unit. Give a number.")
        return days * (DAY / seconds)
    if is_length:
        raise InputError(f"{name} is a length of time, not a date. Give it like 10 or '36h'.")
    if calendar is None:
        raise InputError(f"{name} is a date, but {owner} has no data with dates. Give a number.")
    return calendar.days(given)
