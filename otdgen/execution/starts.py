"""The declared start, for the parameters of a run or of each point."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from otdgen.engine import Batch
from otdgen.errors import InputError
from otdgen.runtime.interface import Binding, Model
from otdgen.runtime.model import Job


@dataclass(frozen=True)
class Followers:
    """The states of a grid whose start depends on a parameter that it varies."""

    places: dict[str, range]
    formulas: dict[str, str]
    positions: np.ndarray  # in a point: the sites of those places that the grid does not set

    def fill(self, model: Model, binding: Binding, batch: Batch) -> None:
        scalars = np.tile(binding.scalars, (len(batch.points), 1))
        scalars[:, batch.varied_slots] = batch.varied_values
        batch.points[:, self.positions] = declared_starts(model, binding, scalars, self.places)[:, self.positions]


def followers(model: Model, varied: Collection[str]) -> dict[str, str]:
    """The states and fields whose start depends on one of these parameters, with their formulas."""
    formulas = model.description["start_formulas"]
    return {name: start["formula"] for name, start in formulas.items() if set(start["parameters"]) & set(varied)}


def declared_starts(
    model: Model, binding: Binding, scalars: np.ndarray, places: Mapping[str, range], follows: bool = True
) -> np.ndarray:
    """A point for each row of parameters. The states in `places` have their start, and the rest are zero.

    Unless it `follows`, a state that is written out keeps its start at the default parameters.
    """
    declared, formulas = model.description["start"], model.description["start_formulas"]
    points = np.zeros((len(scalars), binding.layout.n))
    each = binding._replace(scalars=np.ascontiguousarray(scalars))
    if any(declared[name] is None for name in places):
        layout = model.form.layout(binding.values, model.form.start_loops(binding.values))
        of_fields = model.run(Job.FIELD_STARTS, 0, 0.0, points, each._replace(layout=layout))
    if any(formulas[name]["row"] is not None for name in places.keys() & formulas.keys()):
        of_states = model.run(Job.STATE_STARTS, 0, 0.0, points, each)
    for name, place in places.items():
        sites = slice(place.start, place.stop)
        points[:, sites] = of_fields[:, sites] if declared[name] is None else np.ravel(declared[name])
        if follows and declared[name] is not None and name in formulas:
            # At the defaults, sympy's value stands: it is correctly rounded, and stores know their points by it.
            moved = _moved(model, scalars, name)
            if moved.any():
                points[moved, place.start] = of_states[moved, formulas[name]["row"]]
    return points


def _moved(model: Model, scalars: np.ndarray, name: str) -> np.ndarray:
    """The rows in which a parameter of this state's formula is not at its default."""
    start = model.description["start_formulas"][name]
    slots = [model.scalar_names.index(parameter) for parameter in start["parameters"]]
    moved = (scalars[:, slots] != [model.defaults[parameter] for parameter in start["parameters"]]).any(axis=1)
    if moved.any() and start["row"] is None:
        raise InputError(
            f"The start of {name} is {start['formula']}, which uses a function that cannot be compiled, so it cannot "
            f"follow {', '.join(start['parameters'])}. Give {name} a value in the grid, or pass start=."
        )
    return np.asarray(moved)
