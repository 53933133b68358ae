"""The axes of one field in one file: which is which, the level to take, and the order of their nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.data import conventions, times
from otdgen.data.axes import Axis, sorted_nodes
from otdgen.data.conventions import Role, role_of, unit_of
from otdgen.data.units import is_degrees
from otdgen.errors import InputError

FULL_TURN = 360.0
# A value that is selected may be rounded, by at most this share of the distance to the next.
_NEAR_ENOUGH = 0.1
# Between the last longitude and the first, a gap of up to this many of the widest cell closes the circle.
_CLOSING_GAP = 1.5
_REGRID = "Regrid it to longitude and latitude first, as CDO's remapbil does, with the vectors turned to east and north"


@dataclass(frozen=True)
class Grid:
    space: Mapping[Role, Any]  # 1-D DataArrays in the order of Role
    clock: times.Clock | None
    fixed: Mapping[str, int]  # the place on each other dimension
    layer: Mapping[str, list[Any]]  # the scalar coordinates that tell its "level" and its "member"

    @property
    def is_geographic(self) -> bool:
        return conventions.is_longitude(self.space[Role.EAST])

    @property
    def time(self) -> Any:
        return self.clock and self.clock.coordinate


def _coordinate(dataset: Any, dimension: str) -> Any:
    """None if the dimension has none that says what it is."""
    if dimension in dataset.variables and dataset[dimension].ndim == 1:
        along = [dataset[dimension]]
    else:
        along = [dataset[name] for name, x in dataset.variables.items() if x.dims == (dimension,)]
        along = [coordinate for coordinate in along if role_of(coordinate)]
    return along[0] if along else None


def refuse_staggered(fields: Mapping[str, Any]) -> None:
    (first, dimensions), *others = ((name, field.dims) for name, field in fields.items())
    for name, own in others:
        if set(own) != set(dimensions):
            raise InputError(
                f"{first} lies on ({', '.join(dimensions)}) and {name} on ({', '.join(own)}): the grid is staggered, "
                "which otdgen does not read. Interpolate the components to the same points first."
            )


def _refuse_curvilinear(dataset: Any, field: Any, coordinates: Mapping[Role, Any]) -> None:
    horizontal = [coordinates[role] for role in (Role.EAST, Role.NORTH) if role in coordinates]
    if any(map(conventions.is_rotated, horizontal)):
        raise InputError(f"{field.name} lies on a curvilinear grid, with a rotated pole. {_REGRID}.")
    for test, role in ((conventions.is_longitude, Role.EAST), (conventions.is_latitude, Role.NORTH)):
        for name, variable in dataset.variables.items():
            if variable.ndim != 2 or not set(variable.dims) <= set(field.dims) or not test(dataset[name]):
                continue
            axis = coordinates.get(role)
            if axis is None or not test(axis) or (abs((variable - axis.variable + 180) % FULL_TURN - 180) > 1e-3).any():
                raise InputError(
                    f"{field.name} lies on a curvilinear grid: {name} varies along both of its axes. {_REGRID}."
                )


def _selected(dimension: str, coordinate: Any, size: int, wanted: Any) -> int:
    values = np.arange(size) if coordinate is None else coordinate.values
    is_number = isinstance(wanted, int | float | np.integer | np.floating) and not isinstance(wanted, np.timedelta64)
    if coordinate is not None and role_of(coordinate) is Role.TIME and not is_number:
        found = times.places_of(wanted, coordinate)
    elif values.dtype.kind not in "fiu":
        found = np.flatnonzero([str(value) == str(wanted) for value in values.astype(str)])
    elif is_number:
        found = _rounding_to(wanted, values.astype(float))
    else:
        found = np.zeros(0, int)
    if not len(found):
        raise InputError(
            f"There is no {dimension} = {wanted!r} to select. It has {_listed(_choices(coordinate, size))}."
        )
    return int(found[0])


def _rounding_to(wanted: Any, values: np.ndarray) -> np.ndarray:
    """The places of the values that `wanted` is, to as many decimals as it has."""
    distances = np.abs(values - float(wanted))
    spacing = np.sort(np.abs(values - values[distances.argmin()]))[1:2].sum() or abs(values[0])
    decimals = len(np.format_float_positional(wanted).partition(".")[2])
    # The second term allows for single precision.
    rounding = 0.5 * 10.0**-decimals + 1e-7 * abs(float(wanted))
    return np.flatnonzero(distances <= min(rounding, _NEAR_ENOUGH * spacing))


def _choices(coordinate: Any, size: int) -> np.ndarray:
    if coordinate is None:
        return np.arange(size)
    return times.texts_of(coordinate) if role_of(coordinate) is Role.TIME else np.asarray(coordinate.values)


def _listed(values: np.ndarray) -> str:
    # No digit before the point is dropped, so that what is listed can be selected.
    texts = [
        format(value, "g" if abs(value) < 1e5 else ".0f") if values.dtype.kind in "fiu" else str(value)
        for value in values
    ]
    return ", ".join(texts if len(texts) <= 8 else [*texts[:6], "…", texts[-1]])


def grid_of(dataset: Any, name: str, select: Mapping[str, Any], has_vertical: bool, has_time_unit: bool) -> Grid:
    field = dataset[name]
    along = {dimension: _coordinate(dataset, dimension) for dimension in field.dims}
    for key in select.keys() - along.keys():
        raise InputError(f"select names {key}, but the axes of {name} are {', '.join(field.dims)}.")
    coordinates: dict[Role, Any] = {}
    fixed: dict[str, int] = {}
    undecided: dict[str, np.ndarray] = {}
    has_free_time = any(x is not None and role_of(x) is Role.TIME for key, x in along.items() if key not in select)
    # The longest first: of two axes of time, one often has a single value.
    for dimension in sorted(along, key=lambda dimension: -field.sizes[dimension]):
        coordinate, size = along[dimension], field.sizes[dimension]
        role = None if coordinate is None else role_of(coordinate)
        is_axis = role is not Role.VERTICAL or (has_vertical and size > 1)
        if not size:
            raise InputError(f"{name} has no values along {dimension}. Give data that have some.")
        if dimension in select and role is Role.TIME and not has_free_time:
            raise InputError(f"select cannot fix the time {dimension}. For a frozen flow, give a Dataset of one frame.")
        if dimension in select:
            fixed[dimension] = _selected(dimension, coordinate, size, select[dimension])
        elif role and is_axis and role not in coordinates:
            coordinates[role] = coordinate.compute()
        elif size == 1:
            fixed[dimension] = 0
        else:
            undecided[dimension] = _choices(coordinate, size)
    _refuse_curvilinear(dataset, field, coordinates)
    if not {Role.EAST, Role.NORTH} <= coordinates.keys():
        raise InputError(
            f"Cannot tell which axes of {name} ({', '.join(field.dims)}) point east and north. Give otdgen.velocity "
            "a Dataset with 1-D coordinates called lon and lat, or x and y."
        )
    if undecided:
        example = {dimension: _listed(values[:1]) for dimension, values in undecided.items()}
        typed = {key: x if undecided[key].dtype.kind in "fiu" else repr(x) for key, x in example.items()}
        raise InputError(
            f"{name} also varies with {' and '.join(f'{key} ({_listed(x)})' for key, x in undecided.items())}. Choose "
            f"with select={{{', '.join(f'{key!r}: {value}' for key, value in typed.items())}}} "
            f"({' '.join(f'--select {key}={value}' for key, value in example.items())})."
        )
    clock = times.clock_of(dataset, name, coordinates.pop(Role.TIME, None), fixed, has_time_unit)
    return Grid({role: coordinates[role] for role in Role if role in coordinates}, clock, fixed, _layer(field, fixed))


def _layer(field: Any, fixed: Mapping[str, int]) -> dict[str, list[Any]]:
    # xarray hangs a scalar coordinate on every variable, also the height of a thermometer on the wind.
    own = {*field.dims, *(field.encoding.get("coordinates") or "").split()}
    found = [x.isel(fixed, missing_dims="ignore") for x in field.coords.values() if set(x.dims) <= fixed.keys()]
    kinds = {
        "level": [x for x in found if role_of(x) is Role.VERTICAL],
        "member": [x for x in found if conventions.is_member(x)],
    }
    return {kind: [x.compute() for x in [x for x in every if x.name in own] or every] for kind, every in kinds.items()}


def space_axis(coordinate: Any, role: Role, is_geographic: bool, degree: int) -> tuple[Axis, np.ndarray]:
    """Also the place in the file of each node."""
    name, unit = str(coordinate.name), unit_of(coordinate)
    nodes, order = sorted_nodes(coordinate.values, name)
    if not is_geographic or role is Role.VERTICAL:
        return Axis(name, nodes, degree, unit=unit), order
    if (unit and not is_degrees(unit)) or (role is Role.NORTH and np.abs(nodes).max() > 90.001):
        raise InputError(f"{name} must be in degrees, beside a longitude. Convert it in a Dataset.")
    if role is Role.NORTH:
        # At a pole, east has no meaning. So the half of a cell beside one is no part of the data.
        usable = (-90 + (nodes[1] - nodes[0]) / 2, 90 - (nodes[-1] - nodes[-2]) / 2)
        return Axis(name, nodes, degree, unit="degrees_north", usable=usable), order
    # Without the columns that repeat the first ones.
    is_new = nodes < nodes[0] + FULL_TURN - 0.01 * np.diff(nodes).min()
    nodes, order = nodes[is_new], order[is_new]
    gaps = np.diff(nodes, append=nodes[0] + FULL_TURN)
    closed = bool(len(nodes) > 2 and gaps.max() <= _CLOSING_GAP * np.sort(gaps)[-2])
    if closed and np.ptp(gaps) < 1e-3 * gaps.mean():
        nodes = nodes[0] + FULL_TURN * np.arange(len(nodes)) / len(nodes)
    elif not closed and gaps.argmax() < len(gaps) - 1:
        # The region lies across the seam of the file's longitudes, and starts after the gap.
        first = int(gaps.argmax()) + 1
        west = 0 if nodes[first] <= 180 else -FULL_TURN
        nodes, order = west + np.r_[nodes[first:], nodes[:first] + FULL_TURN], np.roll(order, -first)
    return Axis(name, nodes, degree, FULL_TURN, closed, "degrees_east"), order
