"""The points of a run, as an array or a grid, handed out a block at a time."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen.engine import Batch
from otdgen.errors import InputError, suggest
from otdgen.execution.complex_points import real_grid, real_names, real_points
from otdgen.execution.sections import Section, is_formula, read_section
from otdgen.execution.starts import Followers, declared_starts, followers
from otdgen.methods.task import Components
from otdgen.runtime.interface import Binding, Layout, Model, real_array

_SITE = re.compile(r"(.+)\[\s*(\d+)\s*(?:,\s*(\d+)\s*)?\]", re.DOTALL)


@dataclass(frozen=True)
class Table:
    """Points given one by one."""

    rows: np.ndarray  # (count, n)
    shape: tuple[int, ...]
    t0: np.ndarray | None = None  # the starting times, if they are the first axis

    @property
    def axes(self) -> dict[str, np.ndarray]:
        times, shape = ({}, self.shape) if self.t0 is None else ({"t0": self.t0}, self.shape[1:])
        names = ["point"] if len(shape) == 1 else [f"point_{axis}" for axis in range(len(shape))]
        return times | {name: np.arange(size) for name, size in zip(names, shape, strict=True)}

    def at_times(self, t0: np.ndarray) -> "Table":
        return Table(np.tile(self.rows, (len(t0), 1)), (len(t0), *self.shape), t0)

    def part(self, block: range) -> "Table":
        return Table(self.rows[block.start : block.stop], (len(block),), self._times(block))

    def batch(self) -> Batch:
        count = len(self.rows)
        return Batch(self.rows, np.zeros(0, np.int64), np.zeros((count, 0)), self._times(range(count)))

    def _times(self, block: range) -> np.ndarray | None:
        return None if self.t0 is None else self.t0[np.arange(block.start, block.stop) // math.prod(self.shape[1:])]


@dataclass(frozen=True)
class Grid:
    base: np.ndarray  # the states that do not vary
    axes: dict[str, np.ndarray]
    states: dict[str, int]  # the axes that are states, with their positions
    slots: dict[str, int]  # and those that are parameters
    block: range | None = None
    followers: Followers | None = None
    section: Section | None = None
    is_timed: bool = False  # whether the first axis is of starting times

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def at_times(self, t0: np.ndarray) -> "Grid":
        if "t0" in self.axes:
            raise InputError("A sequence of t0 makes an axis of that name, and the grid has one. Rename its t0.")
        return replace(self, axes={"t0": t0} | self.axes, is_timed=True)

    def part(self, block: range) -> "Grid":
        return replace(self, block=block)

    def batch(self) -> Batch:
        block = self.block or range(math.prod(self.shape))
        indices = np.unravel_index(np.arange(block.start, block.stop), self.shape) if self.axes else ()
        values = {name: axis[index] for (name, axis), index in zip(self.axes.items(), indices, strict=True)}
        points, varied = np.tile(self.base, (len(block), 1)), np.empty((len(block), len(self.slots)))
        for name, position in self.states.items():
            points[:, position] = values[name]
        for column, name in enumerate(self.slots):
            varied[:, column] = values[name]
        return Batch(
            points, np.array(list(self.slots.values()), np.int64), varied, values["t0"] if self.is_timed else None
        )


Points = Table | Grid


def fixed_parameters(model: Model, points: Any, parameters: Mapping[Any, Any] | None) -> dict[str, Any]:
    """The parameters of a run: the defaults, then `parameters`, then the single values in a grid."""
    values = model.values(parameters)
    if not isinstance(points, Mapping):
        return values
    named = {name: value for name, value in _named(model, points) if name in values and not is_formula(value)}
    for name in named.keys() & {part for key in parameters or () for part in real_names(model, _name(key))}:
        raise InputError(f"{name} is given both in the grid and in parameters. Give it once.")
    return model.values(values | {name: value for name, value in named.items() if not real_array(value, name).ndim})


def read_points(model: Model, binding: Binding, points: Any, start: Any) -> Points:
    if isinstance(points, Mapping):
        return _grid(model, binding, points, start)
    if start is not None:
        raise InputError("start fills in the states that a grid leaves out, but points is an array. Remove start.")
    rows = _states(model, binding, points, "points")
    return Table(rows.reshape(-1, binding.layout.n), rows.shape[:-1])


def without_tables(model: Model, values: dict[str, Any]) -> Binding:
    """Knows where the states lie, but cannot run. The tables of a huge lattice take seconds to build."""
    return Binding(values, np.zeros(0), Layout(*model.fields(values), np.zeros(0, np.int64), []))


def count_points(model: Model, outline: Binding, points: Any, start: Any) -> int:
    """Refuses what read_points would, but computes no declared start, and so needs no tables."""
    if isinstance(points, Mapping) and start is None:
        start = np.zeros(outline.layout.n)
    return math.prod(read_points(model, outline, points, start).shape)


def _name(key: Any) -> str:
    """Of a string or of a sympy object, such as x, z[3], z[i] for the whole field, q(t) or its derivative."""
    if isinstance(key, str) or not hasattr(key, "is_Symbol"):
        return str(key)
    from otdgen.declare.formulas import key_text

    return key_text(key)


def _named(model: Model, grid: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    return real_grid(model, ((_name(key), value) for key, value in grid.items()))


def _states(model: Model, binding: Binding, given: Any, label: str) -> np.ndarray:
    n, array = binding.layout.n, real_array(real_points(model, binding, given), label)
    if array.shape == (0,) or (array.shape == () and n == 1):
        return array.reshape((0, n) if array.ndim else (1,))
    if array.shape[-1:] != (n,):
        fix = f"Set {', '.join(model.sizes)} in parameters, and flatten the fields" if model.sizes else "Put them"
        raise InputError(
            f"{label} has the shape {array.shape}, but {model.name} has {n} states. {fix} on the last axis: (…, {n})."
        )
    return array


def state_positions(model: Model, binding: Binding, name: str) -> range | None:
    """Where a state, a site such as z[3], or a whole field lies in a point."""
    fields = binding.layout.fields
    if name in fields:
        return range(fields[name][0], fields[name][0] + math.prod(fields[name][1]))
    if not fields:
        states = model.description["states"]
        return range(states.index(name), states.index(name) + 1) if name in states else None
    site = _SITE.fullmatch(name)
    if site is None or site[1] not in fields:
        return None
    (offset, shape), index = fields[site[1]], [int(part) for part in site.groups()[1:] if part]
    if len(index) != len(shape) or any(i >= size for i, size in zip(index, shape, strict=True)):
        raise InputError(f"{name} is outside the lattice: {site[1]} has the shape {shape}, counted from 0.")
    position = offset + int(np.ravel_multi_index(index, shape))
    return range(position, position + 1)


def read_components(model: Model, binding: Binding, given: Any) -> Components:
    keys = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    names, places = tuple(part for key in keys for part in real_names(model, _name(key))), []
    for name in names:
        if (place := state_positions(model, binding, name)) is None:
            hint = suggest(name, model.description["states"])
            raise InputError(f"components names {name}, which is not a state of {model.name}. {hint}")
        places.append(np.arange(place.start, place.stop))
    if not places or len(np.unique(positions := np.concatenate(places))) < len(positions):
        raise InputError("components must name at least one state, and each only once.")
    return Components(names, positions)


def declared_places(model: Model, binding: Binding) -> dict[str, range]:
    """Where the states and fields lie that have a start of the right size."""
    start = model.description["start"]
    places = {name: state_positions(model, binding, name) or range(0) for name in start}
    return {name: place for name, place in places.items() if np.size(start[name]) in (1, len(place))}


def _fill_from_declaration(model: Model, binding: Binding, grid: Grid, known: np.ndarray) -> Grid:
    """Give the declared start to the states that are not `known`, and mark them known."""
    places = declared_places(model, binding)
    places = {name: place for name, place in places.items() if not known[place.start : place.stop].all()}
    varied = [name for name in grid.slots if (grid.axes[name] != binding.values[name]).any()]
    formulas = {name: formula for name, formula in followers(model, varied).items() if name in places}
    declared = declared_starts(model, binding, binding.scalars[None], places)[0]
    base, following = grid.base.copy(), np.zeros_like(known)
    for name, place in places.items():
        free = place.start + np.flatnonzero(~known[place.start : place.stop])
        base[free] = np.nan if name in formulas else declared[free]
        following[free] = name in formulas
        known[free] = True
    if not formulas:
        return replace(grid, base=base)
    followed = Followers({name: places[name] for name in formulas}, formulas, np.flatnonzero(following))
    return replace(grid, base=base, followers=followed)


def _keep_starts_of_axes(model: Model, binding: Binding, base: np.ndarray, positions: list[int]) -> None:
    """No point uses the declared start of a state that an axis varies, but stores know their points by it too."""
    for name, place in declared_places(model, binding).items():
        if varied := [position for position in positions if position in place]:
            declared, value = np.zeros_like(base), model.description["start"][name]
            if value is None:
                declared = declared_starts(model, binding, binding.scalars[None], {name: place})[0]
            else:
                declared[place.start : place.stop] = np.ravel(value)
            base[varied] = declared[varied]


def _grid(model: Model, binding: Binding, points: Mapping[Any, Any], start: Any) -> Grid:
    base, known = np.zeros(binding.layout.n), np.zeros(binding.layout.n, bool)
    if start is not None:
        base, known[:] = _states(model, binding, start, "start").copy(), True
        if base.ndim != 1:
            raise InputError(f"start has the shape {base.shape}. Give one point.")
    axes, states, slots = {}, {}, {}
    items = _named(model, points)
    named = dict(items)
    if len(named) < len(items):
        raise InputError("The grid names a state or a parameter twice. Give each once.")
    formulas = {name: value for name, value in named.items() if is_formula(value)}
    section = read_section(model, formulas, lambda name: state_positions(model, binding, name)) if formulas else None
    given = {
        name: real_array(np.nan if name in formulas else value, f"The grid's {name}") for name, value in named.items()
    }
    for name, values in given.items():
        place = state_positions(model, binding, name)
        if place is None and name not in binding.values:
            choices = [*model.description["states"], *binding.values]
            raise InputError(f"{model.name} has no state or parameter {name!r}. {suggest(name, choices)}")
        if values.ndim > 1:
            raise InputError(
                f"The grid's {name} has the shape {values.shape}. Give a number or a 1-D array, not a mesh."
            )
        if place is not None:
            if values.ndim and len(place) > 1:
                raise InputError(f"{name} is a whole field. Vary one site, such as {name}[0], or pass it as start=.")
            known[place.start : place.stop] = True
            if values.ndim:
                axes[name], states[name] = values.copy(), place.start
            else:
                base[place.start : place.stop] = values
        elif values.ndim:
            if name in model.sizes or name in model.arrays:
                raise InputError(f"{name} is a size or an array, so a grid cannot vary it. Give it in parameters.")
            if not np.isfinite(values).all():
                raise InputError(f"The grid's {name} has values that are not finite. Remove them.")
            axes[name], slots[name] = values.copy(), model.scalar_names.index(name)
    if start is None:
        _keep_starts_of_axes(model, binding, base, list(states.values()))
    grid = _fill_from_declaration(model, binding, Grid(base, axes, states, slots, section=section), known)
    if not known.all():
        names = model.state_names(binding.values)
        missing = ", ".join(names[position] for position in np.flatnonzero(~known)[:6])
        raise InputError(f"No value is given for {missing}, and {model.name} declares no start that fits. Give one.")
    return grid
