"""Reduces a record of any shape to at most two axes."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen.engine.status import Status
from otdgen.output.plots.maps import aspect_of, with_unit
from otdgen.output.record import Record

_MOST_VARYING_STATES = 3


@dataclass(frozen=True)
class View:
    labels: list[str]
    # One value for each row and column; or one for each point, as a list if `scattered` and else as a mesh.
    coordinates: list[np.ndarray]
    selection: tuple[Any, ...]  # into the axes of the points and the horizons
    scattered: bool = False
    note: str = ""
    aspect: float | None = None  # of a map
    blank: np.ndarray | None = None  # of the values shown: those outside a section, which are no failures

    @property
    def is_field(self) -> bool:
        return len(self.labels) == 2

    def take(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values)[self.selection]


def still(record: Record) -> Record:
    """For a picture. Where the points alone fill it, it shows the first starting time and the last horizon."""
    instant = record
    for name in record.time_axes():
        instant = instant.at(name, 0 if name == "t0" else -1)
    view = choose_view(instant)
    # The histories of a loose list of points go by their number.
    return instant if view.is_field and not view.scattered else record


def choose_view(record: Record) -> View:
    view = _plain_view(record)
    labels = [with_unit(name, record.settings) for name in view.labels]
    return replace(view, labels=labels, aspect=aspect_of(view.labels, view.coordinates, record.settings))


def _plain_view(record: Record) -> View:
    view = _over_states(record) or _over_axes(record)
    if not record.settings.get("formulas"):
        return view
    status = record.arrays["status" if "status" in record.dimensions else "full_status"]
    horizons = np.shape(record.settings["T"])
    outside = np.reshape(status == Status.BAD_START, (*record.shape, *[1] * len(horizons)))
    return replace(view, blank=view.take(np.broadcast_to(outside, (*record.shape, *horizons))))


def _over_states(record: Record) -> View | None:
    """For points given one by one that vary in few states. Over several times they go by their number."""
    points = record.arrays.get("points")
    if points is None or record.time_axes():
        return None
    rows = points.reshape(-1, points.shape[-1])
    varying = np.flatnonzero(np.fmax.reduce(rows) > np.fmin.reduce(rows))
    if not 1 <= len(varying) <= _MOST_VARYING_STATES:
        return None
    names = [record.state_names()[state] for state in varying]
    columns, numbers = rows[:, varying].T, np.arange(len(rows)).reshape(record.shape).squeeze()

    def view(shown: Any, coordinates: list[np.ndarray], chosen: np.ndarray, **more: Any) -> View:
        return View([names[place] for place in shown], coordinates, np.unravel_index(chosen, record.shape), **more)

    if len(varying) > 1 and (grid := _as_grid(columns)) is not None:
        values, chosen = grid
        if len(values) == 2:
            return view((0, 1), values, chosen)
        middle = len(values[2]) // 2
        return view((0, 1), values[:2], chosen[..., middle], note=f"at {names[2]} = {values[2][middle]:g}")
    if len(varying) > 1 and numbers.ndim > 1:
        sheet = numbers[(slice(None), slice(None), *(size // 2 for size in numbers.shape[2:]))]
        for pair in itertools.combinations(range(len(varying)), 2):
            mesh = [columns[place][sheet] for place in pair]
            if _is_unfolded(*mesh):
                return view(pair, mesh, sheet, note="in the middle layer" * (numbers.ndim > 2))
    order, shown = np.argsort(columns[0], kind="stable"), range(min(len(varying), 2))
    return view(shown, [columns[place][order] for place in shown], order, scattered=True)


def _as_grid(columns: np.ndarray) -> tuple[list[np.ndarray], np.ndarray] | None:
    """If the points are every combination of some values, in any order: those values, and each point's number."""
    values, places = zip(*(np.unique(column, return_inverse=True) for column in columns), strict=True)
    shape = tuple(map(len, values))
    if math.prod(shape) != columns.shape[1] or not np.isfinite(columns).all():
        return None
    numbers = np.full(shape, -1)
    numbers[places] = np.arange(columns.shape[1])
    return (list(values), numbers) if numbers.min() >= 0 else None


def _is_unfolded(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether all cells of a mesh face the same way, by the cross products of their diagonals."""
    if not np.isfinite([x, y]).all():
        return False
    rising = [values[1:, 1:] - values[:-1, :-1] for values in (x, y)]
    falling = [values[1:, :-1] - values[:-1, 1:] for values in (x, y)]
    areas = rising[0] * falling[1] - rising[1] * falling[0]
    return bool((areas > 0).all() or (areas < 0).all())


def _over_axes(record: Record) -> View:
    """The first two axes that vary, at the middle of any others and at the last horizon."""
    horizons = np.array(record.settings["T"])
    axes = [*record.axes.items(), *([("T", horizons)] if horizons.ndim else [])]
    varying = [place for place, (_, values) in enumerate(axes) if len(values) > 1]
    selection: list[Any] = [len(values) // 2 for values in record.axes.values()] + [-1] * horizons.ndim
    fixed = ", ".join(f"{axes[place][0]} = {axes[place][1][selection[place]]:g}" for place in varying[2:])
    orders = {place: np.argsort(axes[place][1], kind="stable") for place in varying[:2]}
    for place, order in zip(orders, np.ix_(*orders.values()), strict=True):
        selection[place] = order
    coordinates = [axes[place][1][order] for place, order in orders.items()]
    return View([axes[place][0] for place in orders], coordinates, tuple(selection), note=fixed and f"at {fixed}")
