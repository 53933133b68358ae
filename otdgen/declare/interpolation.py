"""`interpolate`: from samples on a grid to a function for the equations."""

import math
from typing import Any

import numpy as np

from otdgen.data.axes import Axis, checked_degrees, for_each_axis, sorted_nodes
from otdgen.data.dates import counted_days, is_date
from otdgen.data.spline import MOST_AXES
from otdgen.data.table import InMemory, Table
from otdgen.declare.lookups import Interpolant
from otdgen.errors import DeclarationError

_SAME = 1e-6  # relative to the period, or to the range of the values


def interpolate(values: Any, *axes: Any, degree: Any = 3, period: Any = None, name: str | None = None) -> Interpolant:
    """A table as a function that any equation may use, such as forcing(t) or field(t, x, y).

    values: an array with one to four axes, followed by the coordinates along each; or an xarray.DataArray alone.
        Dates become days since the first, and the function takes either.
    degree: 3 for SciPy's not-a-knot cubic spline, 1 for linear; or one for each axis.
    period: of a periodic axis; or one for each axis, with None for those that end.
    name: what the equations call it when they are printed.

    A trajectory that leaves the table ends with the status LEFT_DATA.
    """
    names = [f"x{index}" for index in range(len(axes))]
    if hasattr(values, "dims") and hasattr(values, "coords") and not axes:
        if not hasattr(values, "dtype"):
            raise DeclarationError("interpolate takes one variable, not a Dataset. Choose it, as in data['u'].")
        for dimension in set(values.dims) - set(values.coords):
            raise DeclarationError(f"The axis {dimension} has no coordinates. Give it some with assign_coords.")
        names, name = list(map(str, values.dims)), name or (values.name and str(values.name))
        axes = tuple(values[dimension].values for dimension in values.dims)
    samples = _checked_samples(values, axes)
    options = zip(checked_degrees(degree, len(axes)), for_each_axis(period, len(axes), "period"), strict=True)
    made = []
    for index, (own_degree, own_period) in enumerate(options):
        given, calendar, unit = _in_numbers(axes[index])
        nodes, order = sorted_nodes(given, names[index])
        samples = samples.take(order, index)
        if own_period is not None:
            nodes, samples = _one_period(nodes, samples, index, names[index], own_period)
        is_closed = own_period is not None
        made.append(Axis(names[index], nodes, own_degree, own_period and float(own_period), is_closed, unit, calendar))
    table = Table((str(name or "table"),), tuple(made), InMemory(samples[..., None]))
    return Interpolant(table, 0, (0,) * len(made))


def _checked_samples(values: Any, axes: tuple[Any, ...]) -> np.ndarray:
    samples = np.ma.asarray(getattr(values, "values", values))
    if samples.dtype.kind not in "fiub":
        raise DeclarationError("The values of a table must be real numbers. Give each part of a complex one a table.")
    if not 1 <= samples.ndim <= MOST_AXES:
        raise DeclarationError(f"A table has from 1 to {MOST_AXES} axes, but the values have {samples.ndim}.")
    if [np.shape(axis) for axis in axes] != [(size,) for size in samples.shape]:
        shapes = ", ".join(str(np.shape(axis)) for axis in axes) or "are missing"
        raise DeclarationError(
            f"The values have the shape {samples.shape}, and the axes {shapes}. "
            "Give the values first, and then a 1-D array of coordinates for each of their axes, in order."
        )
    filled = np.ma.filled(samples.astype(float), np.nan)
    if missing := int((~np.isfinite(filled)).sum()):
        raise DeclarationError(
            f"{missing} of the {filled.size} values are missing or infinite, and one would spoil the whole spline. "
            "Fill them in, or leave them out. For a current with land, use otdgen.velocity."
        )
    return np.asarray(filled)


def _in_numbers(axis: Any) -> tuple[np.ndarray, Any, str]:
    """The coordinates, their Calendar if they were dates, and the unit that they now have."""
    given = np.asarray(axis)
    if given.dtype.kind == "m":
        return given / np.timedelta64(1, "D"), None, "day"
    if given.dtype.kind in "MO" and given.size and is_date(given[0]):
        return (*counted_days(given), "day")
    return given, None, ""


def _one_period(nodes: np.ndarray, samples: np.ndarray, index: int, name: str, period: Any) -> tuple[np.ndarray, ...]:
    """Without a last sample that repeats the first."""
    if isinstance(period, bool | str) or not hasattr(period, "__float__") or not 0 < float(period) < math.inf:
        raise DeclarationError(f"The period of {name} must be a positive length, or None, not {period!r}.")
    excess = (nodes[-1] - nodes[0]) / float(period) - 1
    if excess > _SAME:
        raise DeclarationError(
            f"The axis {name} is longer than its period of {period}. Give the samples of one period."
        )
    if excess < -_SAME:
        return nodes, samples
    if np.abs(samples.take(0, index) - samples.take(-1, index)).max() > _SAME * np.ptp(samples):
        raise DeclarationError(
            f"The ends of {name} are one period apart, but their values differ. Make them equal, or leave the last out."
        )
    return nodes[:-1], samples.take(range(len(nodes) - 1), index)
