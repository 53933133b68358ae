"""Reduces a record of any shape to at most two axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.output.record import Record


@dataclass(frozen=True)
class View:
    labels: list[str]
    coordinates: list[np.ndarray]
    selection: tuple[Any, ...]  # into the axes of the points and the horizons
    scattered: bool = False  # the coordinates are one per point, not one per row and column
    note: str = ""

    def take(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values)[self.selection]


def choose_view(record: Record) -> View:
    return _over_states(record) or _over_axes(record)


def _over_states(record: Record) -> View | None:
    """For points given one by one that vary in few states. Histories of a list of points go by their number."""
    points, shape, horizons = record.arrays.get("points"), record.shape, np.array(record.settings["T"])
    if points is None or (horizons.ndim and len(shape) <= 1):
        return None
    rows = points.reshape(-1, points.shape[-1])
    varying = np.flatnonzero(np.fmax.reduce(rows) > np.fmin.reduce(rows))
    if not 1 <= len(varying) <= 3:
        return None
    names, shown = record.state_names(), varying[:2]
    order = np.argsort(rows[:, shown[0]], kind="stable")
    last, note = ((-1,), f"at T = {horizons[-1]:g}") if horizons.ndim else ((), "")
    selection = (*np.unravel_index(order, shape), *last)
    return View([names[state] for state in shown], [rows[order, state] for state in shown], selection, True, note)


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
