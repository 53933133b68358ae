"""From velocity files to one Table, without reading a frame."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otdgen.data import conventions, grids, sources, units
from otdgen.data.axes import Axis, checked_degrees, sorted_nodes
from otdgen.data.conventions import Role, unit_of
from otdgen.data.grids import Grid
from otdgen.data.sources import Frames, Piece, Place, Source
from otdgen.data.table import Table
from otdgen.data.times import Times, read_times
from otdgen.errors import InputError

_FASTEST = 2000  # m/s. On the Earth, anything beyond is a fill value or a wrong unit.
_ROLES = {"u": Role.EAST, "v": Role.NORTH, "w": Role.VERTICAL}


@dataclass(frozen=True)
class Options:
    """Those of otdgen.velocity."""

    names: Mapping[str, str | None]  # of "u", "v" and "w"
    units: str | None
    time_unit: str | None
    length_unit: str | None
    select: Mapping[str, Any]
    degree: Any
    bridge_gaps: bool
    positive: str | None


@dataclass(frozen=True)
class Flow:
    """The table's axes are ([time], [vertical], north, east), and its components (u, v, [w]).

    On a sphere the horizontal ones are in m/s, unless `in_degrees`. Any other is the rate of its own coordinate.
    """

    table: Table
    is_geographic: bool
    in_degrees: bool
    metres: tuple[float | None, ...]  # in a unit of each component's axis


class _Field(NamedTuple):
    """One component in one source."""

    source: Source
    name: str
    grid: Grid
    unit: str
    sign: int  # -1 for a vertical velocity that points against its axis


def read_flow(data: Any, options: Options) -> Flow:
    fields = _fields(sources.sources_of(data), options)
    first = fields["u"][0]
    is_geographic = first.grid.is_geographic
    speeds = {key: [_speed(field, key, options) for field in own] for key, own in fields.items()}
    has_units = any(speed for own in speeds.values() for speed in own)
    times = _times(fields, options, is_geographic, has_units)
    moments = _moments(times)
    is_steady = len(moments) == 1
    degrees = checked_degrees(options.degree, len(first.grid.space) + (not is_steady))
    axes = _space_axes(first, degrees[not is_steady :], options)
    in_degrees = is_geographic and bool(speeds["u"][0] and speeds["u"][0].metres is None)
    time_unit = _time_unit(times, is_geographic, is_steady, speeds["u"][0])
    if not has_units and (time_unit or any(axis.unit for axis in axes.values())):
        raise _ask_for_units(first, options)

    places: list[list[list[Place]]] = [[[] for _ in fields] for _ in moments]
    each_time = iter(times.values if times else ())
    for component, (key, own) in enumerate(fields.items()):
        for field, speed in zip(own, speeds[key], strict=True):
            if has_units and speed is None:
                raise _ask_for_units(field, options)
            scale = _scale(field, speed, axes[_ROLES[key]], time_unit, in_degrees) if speed else 1.0
            piece = _piece(field, first, axes, field.sign * scale)
            for frame, time in enumerate(next(each_time, [0.0])):
                places[np.searchsorted(moments, time, "right") - 1][component].append((piece, frame))

    calendar = times.calendar if times else None
    table_axes = list(axes.values())
    if not is_steady:
        name = str(first.grid.time.name)
        table_axes.insert(0, Axis(name, sorted_nodes(moments, name)[0], degrees[0], unit=time_unit, calendar=calendar))
    is_in_metres = is_geographic and not in_degrees
    shape = tuple(len(axis.nodes) for axis in axes.values())
    table = Table(
        components=tuple(own[0].name for own in fields.values()),
        axes=tuple(table_axes),
        read=Frames(places, shape, is_steady, _FASTEST if is_in_metres else np.inf),
        is_record=not is_steady,
        bridge_gaps=options.bridge_gaps,
        time_unit=time_unit if is_steady else "",
        calendar=calendar if is_steady else None,
        origin=_origin(options),
    )
    return Flow(table, is_geographic, in_degrees, tuple(units.length_unit(axes[_ROLES[key]].unit) for key in fields))


def _fields(found: Sequence[Source], options: Options) -> dict[str, list[_Field]]:
    """By component. Files may divide the components, the times or both."""
    datasets = []
    for source in found:
        # Closed again at once. xarray opens it for a moment if a coordinate is yet to be read.
        with sources.opened(source) as dataset:
            datasets.append(dataset)
    variables = {str(name): dataset[name] for dataset in datasets for name in dataset.data_vars}
    names = conventions.components({name: x for name, x in variables.items() if x.ndim >= 2}, options.names)
    if "w" in names and not _is_three_dimensional(variables[names["u"]], variables[names["w"]], options):
        del names["w"]
    grids.refuse_staggered({name: variables[name] for name in names.values()})
    fields: dict[str, list[_Field]] = {key: [] for key in names}
    for source, dataset in zip(found, datasets, strict=True):
        try:
            for key, name in names.items():
                if name in dataset.data_vars:
                    grid = grids.grid_of(dataset, name, options.select, "w" in names, bool(options.time_unit))
                    sign = _sign(dataset[name], grid, options) if key == "w" else 1
                    fields[key].append(_Field(source, name, grid, unit_of(dataset[name]), sign))
        finally:
            if isinstance(source, str):
                dataset.close()
    _refuse_mixed_layers([field for own in fields.values() for field in own])
    return fields


def _sign(w: Any, grid: Grid, options: Options) -> int:
    axis = grid.space.get(Role.VERTICAL)
    if axis is None:
        raise InputError(f"{w.name} is a vertical velocity, but has no vertical axis that is free. Leave out w.")
    positive = options.positive or conventions.growing_direction(axis, w, grid.is_geographic)
    if not positive:
        raise InputError(
            f"Cannot tell whether {axis.name} ({axis.values.min():g} to {axis.values.max():g}) grows upward or "
            f'downward, which decides where {w.name} moves a particle. Give positive="up" or "down" (--positive).'
        )
    return 1 if (positive == "down") == (conventions.direction_of(w) == "down") else -1


def _refuse_mixed_layers(fields: Sequence[_Field]) -> None:
    for kind in fields[0].grid.layer:
        telling = [field for field in fields if field.grid.layer[kind]]
        for one, other in itertools.pairwise(telling):
            pairs = list(itertools.product(one.grid.layer[kind], other.grid.layer[kind]))
            for a, b in [(a, b) for a, b in pairs if a.name == b.name] or pairs[:1]:
                are_numbers = a.dtype.kind in "fiu" and b.dtype.kind in "fiu"
                if not (np.isclose(a.item(), b.item(), 1e-4, 0, True) if are_numbers else a.item() == b.item()):
                    raise InputError(
                        f"{one.name} in {sources.label(one.source)} is at {a.name} = {a.values!s}, and {other.name} in "
                        f"{sources.label(other.source)} at {b.name} = {b.values!s}. Give the files of one {kind}."
                    )


def _is_three_dimensional(u: Any, w: Any, options: Options) -> bool:
    """A vertical velocity that was not asked for counts only where it can be used as it is."""
    if options.names["w"] is not None:
        return True
    free = [u[name] for name in u.dims if name in u.coords and u.sizes[name] > 1 and name not in options.select]
    heights = [unit_of(axis) for axis in free if conventions.role_of(axis) is Role.VERTICAL]
    return set(u.dims) == set(w.dims) and any(
        not unit or units.length_unit(unit) or units.is_pixels(unit) for unit in heights
    )


def _ask_for_units(field: _Field, options: Options) -> InputError:
    time = field.grid.time
    is_bare = (
        time is not None and time.size > 1 and time.dtype.kind in "fiu" and not (unit_of(time) or options.time_unit)
    )
    also = ' Nor has the time: give time_unit= (--time-unit), such as "hours".' if is_bare else ""
    return InputError(f'{field.name} has no unit. Give units= (--units), such as "m/s".{also}')


def _speed(field: _Field, key: str, options: Options) -> units.Speed | None:
    unit = (field.unit or options.units) if key == "w" else (options.units or field.unit)
    if not unit:
        if field.grid.is_geographic:
            raise _ask_for_units(field, options)
        return None
    speed = units.speed_unit(unit)
    if speed is None:
        fix = "Leave out w, and select a level." if key == "w" else 'Give units= (--units), such as "m/s" or "km/day".'
        raise InputError(f"{field.name} is in {unit!r}, which is no unit of speed that otdgen knows. {fix}")
    return speed


def _times(fields: Mapping[str, list[_Field]], options: Options, is_geographic: bool, has_units: bool) -> Times | None:
    every = [field for own in fields.values() for field in own]
    clocks = [field.grid.clock for field in every if field.grid.clock]
    if len(clocks) < len(every):
        if len(every) > len(fields) or any(clock.coordinate.size > 1 for clock in clocks):
            timeless = next(field for field in every if not field.grid.clock)
            raise InputError(
                f"{timeless.name} in {sources.label(timeless.source)} has no time, so it cannot be joined to the rest. "
                "Give one file, or a Dataset with a time axis."
            )
        return None
    is_one_frame = sum(clock.coordinate.size for clock in clocks) == len(fields)
    return read_times(clocks, options.time_unit, is_geographic, has_units and not is_one_frame)


def _moments(times: Times | None) -> np.ndarray:
    """The distinct times. Two files may round one differently."""
    if times is None:
        return np.zeros(1)
    moments = np.unique(np.concatenate(times.values))
    return moments[np.diff(moments, prepend=-np.inf) > 1e-9 * np.ptp(moments)]


def _time_unit(times: Times | None, is_geographic: bool, is_steady: bool, speed: units.Speed | None) -> str:
    if is_geographic:
        return "day"
    if is_steady and speed and speed.per_frame:
        return "frame"
    if times and (units.duration_unit(times.unit) or not is_steady):
        return units.duration_name(units.duration_unit(times.unit)) or times.unit
    return units.duration_name(speed.seconds if speed else None)


def _space_axes(field: _Field, degrees: Sequence[int], options: Options) -> dict[Role, Axis]:
    axes = {}
    for (role, coordinate), degree in zip(field.grid.space.items(), degrees, strict=True):
        axis = grids.space_axis(coordinate, role, field.grid.is_geographic, degree)[0]
        is_angle = field.grid.is_geographic and role is not Role.VERTICAL
        axes[role] = axis if is_angle else replace(axis, unit=options.length_unit or axis.unit)
    return axes


def _scale(field: _Field, speed: units.Speed, axis: Axis, time_unit: str, in_degrees: bool) -> float:
    """From the file's numbers to the table's."""
    if speed.per_frame != units.is_frames(time_unit):
        raise InputError(
            f"The time is in {time_unit}s, but {field.name} is {'' if speed.per_frame else 'not '}per frame, and the "
            "frame rate is unknown. Give units= (--units) and time_unit= (--time-unit) that agree, "
            'as "px/frame" and "frame" do.'
        )
    if axis.unit and speed.in_pixels != units.is_pixels(axis.unit):
        raise InputError(
            f"The axis {axis.name} is in {axis.unit!r}, but {field.name} is {'' if speed.in_pixels else 'not '}in "
            "pixels, whose size is unknown. Convert one in a Dataset, or give units= (--units) or length_unit= "
            "(--length-unit)."
        )
    per_time = (units.duration_unit(time_unit) or speed.seconds) / speed.seconds
    is_angle = units.is_degrees(axis.unit)
    if (speed.metres is None) != (is_angle and in_degrees):
        raise InputError(f"The unit of {field.name} does not fit that of {axis.name}. Give units= (--units).")
    if speed.metres is None:
        return per_time
    if axis.unit in ("degrees_east", "degrees_north"):
        return speed.metres / speed.seconds
    metres = 1.0 if units.is_pixels(axis.unit) else units.length_unit(axis.unit)
    if metres is None:
        has = f"is in {axis.unit!r}, which is no unit of length" if axis.unit else "has no unit"
        raise InputError(f'The axis {axis.name} {has}. Give length_unit= (--length-unit), such as "m" or "px".')
    return speed.metres / metres * per_time


def _piece(field: _Field, first: _Field, axes: Mapping[Role, Axis], scale: float) -> Piece:
    space = {}
    for role, axis in axes.items():
        coordinate = field.grid.space[role]
        own, space[coordinate.dims[0]] = grids.space_axis(coordinate, role, first.grid.is_geographic, axis.degree)
        if (
            own.nodes.shape != axis.nodes.shape
            or np.abs(own.nodes - axis.nodes).max() > 0.01 * np.diff(axis.nodes).min()
        ):
            kind = "the files have different grids" if field.name == first.name else "the grid is staggered"
            raise InputError(
                f"{first.name} in {sources.label(first.source)} and {field.name} in {sources.label(field.source)} "
                f"differ in {axis.name}: {kind}, which otdgen does not read. Interpolate them to the same points first."
            )
    time = field.grid.time
    dimension = time.dims[0] if time is not None and time.ndim else None
    return Piece(field.source, sources.stamp(field.source), field.name, field.grid.fixed, dimension, space, scale)


def _origin(options: Options) -> dict[str, Any]:
    """The options that were given. A result records them."""
    names = ("units", "time_unit", "length_unit", "bridge_gaps", "positive")
    given = {name: getattr(options, name) for name in names}
    given["select"] = {
        name: np.asarray(value).tolist() if np.asarray(value).dtype.kind in "fiub" else str(value)
        for name, value in options.select.items()
    }
    return {name: value for name, value in given.items() if value}
