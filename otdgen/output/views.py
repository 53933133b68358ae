"""Reduces a result of any shape to at most two axes, and draws values over them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.output.results import Result

FAILED_COLOUR = "#ff00c8"


@dataclass(frozen=True)
class View:
    labels: list[str]
    coordinates: list[np.ndarray]
    selection: tuple[Any, ...]  # into the axes of the points and the horizons
    scattered: bool = False  # the coordinates are one per point, not one per row and column
    note: str = ""

    def take(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values)[self.selection]


def choose_view(result: Result) -> View:
    return _over_states(result) or _over_axes(result)


def _over_states(result: Result) -> View | None:
    """For points given one by one that vary in few states. Histories of a list of points go by their number."""
    points, shape, horizons = result.points, result._record.shape, np.array(result.settings["T"])
    if points is None or (horizons.ndim and len(shape) <= 1):
        return None
    rows = points.reshape(-1, points.shape[-1])
    varying = np.flatnonzero(np.fmax.reduce(rows) > np.fmin.reduce(rows))
    if not 1 <= len(varying) <= 3:
        return None
    names, shown = result._record.state_names(), varying[:2]
    order = np.argsort(rows[:, shown[0]], kind="stable")
    last, note = ((-1,), f"at T = {horizons[-1]:g}") if horizons.ndim else ((), "")
    selection = (*np.unravel_index(order, shape), *last)
    return View([names[state] for state in shown], [rows[order, state] for state in shown], selection, True, note)


def _over_axes(result: Result) -> View:
    """The first two axes that vary, at the middle of any others and at the last horizon."""
    horizons = np.array(result.settings["T"])
    axes = [*result.axes.items(), *([("T", horizons)] if horizons.ndim else [])]
    varying = [place for place, (_, values) in enumerate(axes) if len(values) > 1]
    selection: list[Any] = [len(values) // 2 for values in result.axes.values()] + [-1] * horizons.ndim
    fixed = ", ".join(f"{axes[place][0]} = {axes[place][1][selection[place]]:g}" for place in varying[2:])
    orders = {place: np.argsort(axes[place][1], kind="stable") for place in varying[:2]}
    for place, order in zip(orders, np.ix_(*orders.values()), strict=True):
        selection[place] = order
    coordinates = [axes[place][1][order] for place, order in orders.items()]
    return View([axes[place][0] for place in orders], coordinates, tuple(selection), note=fixed and f"at {fixed}")


def label(ax: Any, x: str, y: str, title: str = "") -> None:
    # A name with dollars in it is still a name, not mathematics.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")


def draw_field(ax: Any, view: View, values: np.ndarray, colours: Any, limits: tuple[float, float]) -> Any:
    """Returns what a colour bar needs. Failed points have a colour of their own."""
    import matplotlib
    from matplotlib.patches import Patch

    x, y = view.coordinates
    style = {
        "cmap": matplotlib.colormaps.get_cmap(colours).with_extremes(bad=FAILED_COLOUR),
        "vmin": limits[0],
        "vmax": limits[1],
    }
    if view.scattered:
        size = np.clip(30_000 / len(x), 1, 40)
        image = ax.scatter(x, y, c=values, s=size, linewidths=0, plotnonfinite=True, rasterized=True, **style)
    else:
        columns, rows = np.isfinite(x), np.isfinite(y)
        image = ax.pcolormesh(
            x[columns], y[rows], values[columns][:, rows].T, shading="nearest", rasterized=True, **style
        )
    if missing := int(np.isnan(values).sum()):
        ax.legend(handles=[Patch(color=FAILED_COLOUR, label=f"{missing} failed")], loc="upper right", fontsize="small")
    return image


def mark_failures(ax: Any, x: np.ndarray, values: np.ndarray) -> None:
    """Crosses along the bottom of a line plot."""
    if missing := int(np.isnan(values).sum()):
        at = x[np.isnan(values)]
        ax.plot(
            at,
            np.full(missing, 0.03),
            "x",
            color=FAILED_COLOUR,
            transform=ax.get_xaxis_transform(),
            label=f"{missing} failed",
        )


def value_range(*fields: np.ndarray) -> tuple[float, float]:
    finite = np.concatenate([field[np.isfinite(field)] for field in fields])
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
