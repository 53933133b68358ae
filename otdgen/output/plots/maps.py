"""What a result on measured data adds to a picture: units, dates, and the shape of a map."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otdgen.engine.status import Status
from otdgen.output.record import Record
from otdgen.output.times import calendar_of

_LAND = -1  # beside the values of Status
# Points that are no failures of the run, with their colours and their names in a legend.
NO_DATA = {
    _LAND: ("#c9bb9b", "land"),
    Status.ON_LAND: ("#cfd6dc", "stranded"),
    Status.LEFT_DATA: ("#f1f1f1", "left the data"),
}
_SYMBOLS = {"degrees_east": "°E", "degrees_north": "°N"}
_MOST_OBLONG = 10  # a plane that is longer for its width is not drawn to scale


def causes(record: Record) -> np.ndarray:
    """For each point and horizon, its key in NO_DATA, or else its status."""
    status, horizons = record.arrays["status"], np.shape(record.settings["T"])
    is_land = status == Status.ON_LAND
    if "elapsed" in record.dimensions:
        # The others have stranded. They are sea, and must not change the coast.
        is_land &= record.arrays["elapsed"] == 0
    keys = np.where(is_land, _LAND, status).reshape(*status.shape, *[1] * len(horizons))
    return np.broadcast_to(keys, (*status.shape, *horizons))


def with_unit(name: str, settings: Mapping[str, Any]) -> str:
    """The label of an axis."""
    unit = settings.get("units", {}).get(name, "")
    if name in ("T", "t0") and not unit:
        calendar = calendar_of(settings)
        unit = _plural(settings.get("time_unit", "")) + (
            f" from {calendar.date(0)}" if calendar and name == "t0" else ""
        )
    return f"{name} ({_SYMBOLS.get(unit, unit)})" if unit else name


def per_time(name: str, settings: Mapping[str, Any]) -> str:
    """The label of a rate."""
    return f"{name} (per {settings['time_unit']})" if settings.get("time_unit") else name


def length_of_time(number: str, settings: Mapping[str, Any]) -> str:
    unit = settings.get("time_unit", "")
    return f"{number} {unit if number in ('1', '-1') else _plural(unit)}".strip()


def _plural(unit: str) -> str:
    return unit and f"{unit}s"


def aspect_of(names: Sequence[str], coordinates: Sequence[np.ndarray], settings: Mapping[str, Any]) -> float | None:
    """The length on the page of a vertical unit, in horizontal ones, if the axes are those of a map."""
    if len(names) != 2 or not set(names) <= set(settings.get("units", ())):
        return None
    units = [settings["units"][name] for name in names]
    low, high = (np.array([extreme(x) for x in coordinates]) for extreme in (np.nanmin, np.nanmax))
    if set(units) == set(_SYMBOLS):
        north = units.index("degrees_north")
        parallel = max(math.cos(math.radians((low[north] + high[north]) / 2)), 1 / _MOST_OBLONG)
        return 1 / parallel if north else parallel
    return 1.0 if units[0] == units[1] and max(high - low) < _MOST_OBLONG * min(high - low) else None


def map_size(coordinates: Sequence[np.ndarray], aspect: float) -> tuple[float, float]:
    """Of a figure that a map fills, in inches, with room for the title, the labels and a colour bar."""
    width, height = (float(np.nanmax(x) - np.nanmin(x)) for x in coordinates)
    scale = min(8 / width, 6 / (aspect * height))
    return max(scale * width + 1.7, 6.4), max(scale * aspect * height + 0.8, 2.5)
