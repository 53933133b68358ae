"""One axis of a table."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.data.dates import Calendar, duration_in_days, is_date
from otdgen.errors import DeclarationError

# A point this far outside, in cells, is still on the edge: one that slides along a wall must not leave by rounding.
_EDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    nodes: np.ndarray  # ascending
    degree: int = 3
    period: float | None = None  # after which the coordinate repeats, as a longitude does
    closed: bool = False  # whether the samples go all the way round, so that the first follows the last
    unit: str = ""
    calendar: Calendar | None = None
    usable: tuple[float, float] = (-np.inf, np.inf)  # may cut off ends that the samples do cover

    @functools.cached_property
    def edges(self) -> np.ndarray:
        """Of the cells."""
        return np.append(self.nodes, self.nodes[0] + (self.period or 0)) if self.closed else self.nodes

    @property
    def is_even(self) -> bool:
        return is_even(self.edges)

    @property
    def extent(self) -> tuple[float, float]:
        return max(float(self.edges[0]), self.usable[0]), min(float(self.edges[-1]), self.usable[1])

    @property
    def limits(self) -> tuple[float, float]:
        """Beyond these, a point has left the data."""
        if self.closed:
            return -np.inf, np.inf
        low, high = self.extent
        return low - _EDGE * (self.edges[1] - self.edges[0]), high + _EDGE * (self.edges[-1] - self.edges[-2])

    @property
    def seam(self) -> float:
        """A coordinate is taken into the period that starts here."""
        return float(self.edges[0] + self.edges[-1] - (self.period or 0)) / 2

    def wrapped(self, x: np.ndarray) -> np.ndarray:
        return x if self.period is None else x - self.period * np.floor((x - self.seam) / self.period)

    def numbers(self, given: Any) -> Any:
        """Dates and lengths of time as days. Anything else is left as it is."""
        values = np.asarray(given)
        first = values.flat[0] if values.size else None
        if is_date(first):
            if self.calendar is None:
                raise DeclarationError(f"The axis {self.name} has no dates, so it cannot take {first}. Give a number.")
            days: Callable[[Any], float | None] = self.calendar.days
        elif duration_in_days(first) is not None:
            if self.unit != "day":
                raise DeclarationError(f"The axis {self.name} has no unit, so it cannot take {first}. Give a number.")
            days = duration_in_days
        else:
            return given
        # NaT is the one that differs from itself.
        return np.array([days(x) if x == x else np.nan for x in values.flat], float).reshape(values.shape)[()]

    def text(self, value: float) -> str:
        return self.calendar.date(value) if self.calendar else f"{value:g}"


def is_even(nodes: np.ndarray) -> bool:
    """Within the rounding of their type."""
    evenly = np.linspace(float(nodes[0]), float(nodes[-1]), len(nodes))
    rounding = 2 * np.finfo(nodes.dtype).eps * np.abs(evenly).max()
    return bool(np.abs(nodes - evenly).max() <= min(rounding, 0.01 * abs(evenly[1] - evenly[0])))


def sorted_nodes(given: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Ascending doubles, and the place of each among those given."""
    values = np.asarray(given)
    if values.ndim != 1 or values.dtype.kind not in "fiu" or len(values) < 2 or not np.isfinite(values).all():
        raise DeclarationError(f"The axis {name} must be a sequence of two or more finite numbers, or dates.")
    order = np.argsort(values, kind="stable")
    nodes = values[order] if values.dtype == np.float32 else values[order].astype(float)
    if (repeats := nodes[1:][np.diff(nodes) == 0]).size:
        raise DeclarationError(f"The axis {name} has the value {repeats[0]:g} twice. Remove one of them.")
    if nodes.dtype == np.float32 and is_even(nodes):
        # What was meant, before single precision rounded it.
        nodes = np.linspace(float(str(nodes[0])), float(str(nodes[-1])), len(nodes))
    return nodes.astype(float), order


def for_each_axis(given: Any, count: int, option: str) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * count
    if len(values) != count:
        raise DeclarationError(f"{option} has {len(values)} values for {count} axes. Give one, or one for each axis.")
    return values


def checked_degrees(given: Any, count: int) -> list[int]:
    degrees = for_each_axis(given, count, "degree")
    if any(isinstance(degree, bool) or degree not in (1, 3) for degree in degrees):
        raise DeclarationError(f"degree must be 3 for a cubic spline or 1 for a linear one, not {given!r}.")
    return [int(degree) for degree in degrees]
