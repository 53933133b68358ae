"""Fits the spline of a table, and lays it out as runtime/spline.h reads it.

Every node is a knot, and the knots go on past the ends. So each cell has degree + 1 coefficients along an axis, and
all the cells of an even axis have the same weights.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from otdgen.data.axes import Axis
from otdgen.data.dates import Calendar

MOST_AXES = 4
# A sample's effect at least halves with each cell, so that after this many it is below rounding.
_FORGOTTEN = 56
_ENDS = 4  # so many coefficients at each end differ from those over SciPy's knots
_SLAB = 1 << 18  # numbers fitted at once
_OVERRUN = 8  # the kernel reads whole vectors

_AXIS = np.dtype(
    [(name, float) for name in ("first", "density", "cells", "period", "seam", "low", "high", "nodes", "land_stride")]
    + [(name, np.int64) for name in ("stride", "edges", "basis")]
)
_TABLE = np.dtype([("coefficients", np.int64), ("land", np.int64), ("axes", _AXIS, MOST_AXES)])


@dataclass(frozen=True, eq=False)
class Spline:
    axes: tuple[Axis, ...]
    storage: np.ndarray  # the coefficients, and a little room after them
    land: np.ndarray | None  # at each node, whether it has no data
    summary: Mapping[str, Any]  # for a result's settings, with a digest of the samples
    # As in its Table.
    time_unit: str
    calendar: Calendar | None

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the addresses.
        return Spline, tuple(getattr(self, field.name) for field in fields(self))

    def spline(self, span: Any = None) -> "Spline":
        """So that it can stand in for its Table."""
        return self

    @property
    def coefficients(self) -> np.ndarray:
        """With the components last."""
        return self.storage[:-_OVERRUN].reshape(*map(_coefficient_count, self.axes), -1)

    @property
    def address(self) -> int:
        """Of the Table in spline.h. It is valid while this object lives."""
        # Of two threads that get here at once, the first decides.
        if "_record" not in self.__dict__:
            self.__dict__.setdefault("_record", self._laid_out())
        return int(self.__dict__["_record"][0].ctypes.data)

    def _laid_out(self) -> list[np.ndarray]:
        """The record, and then what it points to."""
        record = np.zeros(1, _TABLE)
        kept = [record]
        record["coefficients"] = self.storage.ctypes.data
        record["land"] = 0 if self.land is None else self.land.ctypes.data
        for index, axis in enumerate(self.axes):
            cells = len(axis.edges) - 1
            uneven = [] if axis.is_even else [np.ascontiguousarray(axis.edges), _basis(axis)]
            kept += uneven
            numbers = (axis.edges[0], cells / np.ptp(axis.edges), cells, axis.period or 0, axis.seam, *axis.limits)
            stride = math.prod(self.coefficients.shape[index + 1 :])
            land_stride = math.prod(len(later.nodes) for later in self.axes[index + 1 :])
            addresses = [array.ctypes.data for array in uneven] or [0, 0]
            record["axes"][0, index] = (*numbers, len(axis.nodes), land_stride, stride, *addresses)
        return kept

    @functools.cached_property
    def _in_scipy(self) -> Any:
        from scipy.interpolate import NdBSpline

        degrees = tuple(axis.degree for axis in self.axes)
        return NdBSpline(tuple(map(_knots, self.axes)), self.coefficients, degrees)

    def __call__(self, coordinates: Sequence[Any], orders: Sequence[int]) -> np.ndarray:
        """A derivative of every component. Beyond the ends, the last cells go on."""
        points = [axis.wrapped(np.asarray(x, float)) for axis, x in zip(self.axes, coordinates, strict=True)]
        return np.asarray(self._in_scipy(np.stack(np.broadcast_arrays(*points), axis=-1), nu=tuple(orders)))


def room_for(axes: Sequence[Axis], components: int) -> tuple[np.ndarray, np.ndarray]:
    """The storage of a spline, and the part of it that `fit` expects the samples in."""
    shape = (*map(_coefficient_count, axes), components)
    storage = np.zeros(math.prod(shape) + _OVERRUN)
    return storage, storage[:-_OVERRUN].reshape(shape)[tuple(slice(len(axis.nodes)) for axis in axes)]


def fit(spline: Spline) -> None:
    """Turn the samples into coefficients, in place, an axis and a slab at a time."""
    array = spline.coefficients
    for index, axis in enumerate(spline.axes):
        lines = array.reshape(math.prod(array.shape[:index]), array.shape[index], -1).swapaxes(0, 1)
        across = max(1, _SLAB // len(lines))
        down = max(1, across // lines.shape[2])
        for row in range(0, lines.shape[1], down):
            for column in range(0, lines.shape[2], across):
                slab = lines[:, row : row + down, column : column + across]
                slab[:] = _fitted(axis, slab[: len(axis.nodes)])


def _coefficient_count(axis: Axis) -> int:
    return len(axis.edges) - 1 + axis.degree


def _continued(axis: Axis, extra: int) -> np.ndarray:
    """The edges, with so many more at each end."""
    edges = axis.edges
    if axis.closed:
        turns, places = np.divmod(np.arange(-extra, len(edges) + extra), len(axis.nodes))
        return np.asarray(axis.nodes[places] + turns * (axis.period or 0))
    steps = np.arange(1, extra + 1)
    return np.r_[edges[0] - (edges[1] - edges[0]) * steps[::-1], edges, edges[-1] + (edges[-1] - edges[-2]) * steps]


def _knots(axis: Axis) -> np.ndarray:
    return _continued(axis, axis.degree)


def _fitted(axis: Axis, samples: np.ndarray) -> np.ndarray:
    """Along the first axis of the samples."""
    from scipy.interpolate import make_interp_spline

    count = len(axis.nodes)
    if axis.degree == 1:
        return samples[np.arange(len(axis.edges)) % count]
    if axis.closed:
        # SciPy's periodic fit takes one line at a time. The middle of a longer spline is the same.
        repeated = samples[np.arange(-_FORGOTTEN, count + 1 + _FORGOTTEN) % count]
        longer = make_interp_spline(_continued(axis, _FORGOTTEN), repeated, check_finite=False)
        return np.asarray(longer.c[_FORGOTTEN - 1 : 1 - _FORGOTTEN])
    spline = make_interp_spline(axis.nodes, samples, min(3, count - 1), check_finite=False)
    coefficients = np.empty((count + 2, *samples.shape[1:]))
    coefficients[1:-1] = spline.c
    # A coefficient follows from the derivatives at its middle knot, and the widths of the cells beside that.
    ends = np.r_[:_ENDS, count + 2 - _ENDS : count + 2]
    knots = _continued(axis, 2)
    middle = knots[ends + 1]
    before, after = (middle - knots[ends])[:, None, None], (knots[ends + 2] - middle)[:, None, None]
    curvature = spline(middle, 2) if count > 2 else 0
    coefficients[ends] = spline(middle) + (after - before) / 3 * spline(middle, 1) - before * after / 6 * curvature
    return coefficients


def _basis(axis: Axis) -> np.ndarray:
    """(cells, powers, weights): each weight as a polynomial in the share of the cell that lies before the point."""
    from scipy.interpolate import BSpline

    width, cells = axis.degree + 1, len(axis.edges) - 1
    # Of every `width` consecutive B-splines, each of these sums holds one.
    sums = BSpline(_knots(axis), np.eye(width)[np.arange(_coefficient_count(axis)) % width], axis.degree)
    places = (np.arange(cells)[:, None] + np.arange(width)) % width
    basis = np.zeros((cells, 4, 4))
    for power in range(width):
        scale = np.diff(axis.edges)[:, None] ** power / math.factorial(power)
        basis[:, power, :width] = scale * np.take_along_axis(sums(axis.edges[:-1], power), places, axis=1)
    return basis
