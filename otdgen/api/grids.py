"""Whether the points of a run allow gradient="grid"."""

from dataclasses import replace
from typing import Any

import numpy as np

from otdgen.errors import InputError
from otdgen.execution.points import Grid, Points
from otdgen.methods.neighbours import GridTask, directions_of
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
    for position in observed:
        steps = np.diff(points.axes[axis_of[position]])
        if not (np.isfinite(steps).all() and ((steps > 0).all() or (steps < 0).all())):
            raise InputError(f"gradient='grid' needs the values of {axis_of[position]} in order, each once. Sort them.")
    directions = directions_of(points.axes, [axis_of[position] for position in observed])
    return replace(task, directions=directions)
