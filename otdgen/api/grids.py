"""Whether the points of a run allow gradient="grid"."""

from dataclasses import replace
from typing import Any

import numpy as np

from otdgen.api import tables
from otdgen.errors import InputError
from otdgen.execution.points import Grid, Points
from otdgen.methods.neighbours import GridTask, Sphere, directions_of
from otdgen.runtime.interface import Model


def on_grid(task: GridTask, model: Model, values: dict[str, Any], points: Points, n: int) -> GridTask:
    other = "or leave gradient as it is"
    if not isinstance(points, Grid):
        raise InputError(f"gradient='grid' needs a grid, such as {{'x': xs, 'y': ys}}. Give one, {other}.")
    if points.section:
        raise InputError(f"gradient='grid' cannot vary one state while a formula moves another. Remove it, {other}.")
    axis_of = {position: name for name, position in points.states.items() if len(points.axes[name]) > 1}
    observed = range(n) if task.components is None else task.components.positions.tolist()
    if missing := [position for position in observed if position not in axis_of]:
        names = ", ".join(model.state_names(values)[position] for position in missing[:6])
        raise InputError(
            f"gradient='grid' needs neighbours along every state, but the grid does not vary {names}. "
            f"Give it two values or more, or name the states that do vary as components=, {other}."
        )
    sphere = _sphere(model, values) if task.has_metric else None
    for position in observed:
        steps = np.diff(points.axes[axis_of[position]])
        if not (np.isfinite(steps).all() and ((steps > 0).all() or (steps < 0).all())):
            raise InputError(f"gradient='grid' needs the values of {axis_of[position]} in order, each once. Sort them.")
        if sphere and position == sphere.east and np.abs(steps).max() >= 180:
            raise InputError(f"gradient='grid' needs values of {axis_of[position]} less than 180° apart. Add some.")
    directions = directions_of(points.axes, [axis_of[position] for position in observed])
    return replace(task, directions=directions, sphere=sphere)


def _sphere(model: Model, values: dict[str, Any]) -> Sphere | None:
    """Where the tables say that two of the states are a longitude and a latitude."""
    states = {axis.unit: name for name, axis in tables.axes_of(model) if name in model.description["states"]}
    if model.lattice or not {"degrees_east", "degrees_north"} <= states.keys():
        return None
    names = model.state_names(values)
    return Sphere(names.index(states["degrees_east"]), names.index(states["degrees_north"]))
