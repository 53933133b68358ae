"""Values over two axes, in colour. Every field of every result is drawn by `draw_field`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.output.plots.figures import FAILED_COLOUR
from otdgen.output.plots.maps import NO_DATA
from otdgen.output.plots.style import Scale
from otdgen.output.plots.views import View

# Marks the artists that a later drawing on the same axes must know again.
_OURS = "otdgen-field"
_OVER = "otdgen-over-field"
_CURVE_COLOUR = "#e8201a"


def draw_field(ax: Any, view: View, values: np.ndarray, colours: Any, scale: Scale, status: Any = None) -> Any:
    """Returns what a colour bar needs. Failed points have a colour of their own, unless `colours` has one for them.

    With the `status` that maps.causes gives, so have land and the points that left the data.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    if not colours.get_bad()[3]:
        colours = colours.with_extremes(bad=FAILED_COLOUR)
    if np.isneginf(values).any():  # a map's, which is no failure
        values = np.where(np.isneginf(values), scale.low - (scale.high - scale.low), values)
    image = _paint(ax, view, values, cmap=colours, vmin=scale.low, vmax=scale.high, gid=_OURS)
    _settle_earlier_fields(ax, image)
    missing = np.isnan(values) if view.blank is None else np.isnan(values) & ~view.blank
    keys = []
    for cause, (colour, meaning) in NO_DATA.items():
        if (marked := missing & (status == cause)).any():
            _paint(ax, view, np.where(marked, 0, np.nan), cmap=ListedColormap([colour]), gid=_OVER)
            keys.append(Patch(facecolor=colour, edgecolor="0.5", label=meaning))
            missing &= ~marked
    if missing.any():
        keys.append(Patch(color=colours.get_bad(), label=f"{missing.sum()} failed"))
    if keys:
        ax.legend(handles=keys, loc="upper right", fontsize="small").set_gid(_OURS)
    if view.aspect:
        ax.set_aspect(view.aspect)
    return image


def draw_curves(ax: Any, curves: Sequence[np.ndarray]) -> None:
    """Over the field that was drawn last."""
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(curves, colors=_CURVE_COLOUR, linewidths=0.7, gid=_OVER), autolim=False)


def _paint(ax: Any, view: View, values: np.ndarray, **style: Any) -> Any:
    x, y = view.coordinates
    if view.scattered:
        size = np.clip(30_000 / len(x), 1, 40)
        return ax.scatter(x, y, c=values, s=size, linewidths=0, plotnonfinite=True, rasterized=True, **style)
    if x.ndim == 2:
        return ax.pcolormesh(_corners(x), _corners(y), values, shading="flat", rasterized=True, **style)
    columns, rows = np.isfinite(x), np.isfinite(y)
    if view.blank is not None and style["gid"] == _OURS:
        style["alpha"] = np.where(view.blank[columns][:, rows].T, 0.0, 1.0)
    return ax.pcolormesh(x[columns], y[rows], values[columns][:, rows].T, shading="nearest", rasterized=True, **style)


def _corners(centres: np.ndarray) -> np.ndarray:
    """Of the cells around the points of a mesh. matplotlib's own guess warns of any mesh that curves back."""
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4


def _settle_earlier_fields(ax: Any, image: Any) -> None:
    """One that is now covered goes. Any other takes the new scale, so that one colour bar holds for all."""
    for earlier in [other for other in ax.collections if other.get_gid() == _OURS and other is not image]:
        if np.array_equal(earlier.get_datalim(ax.transData), image.get_datalim(ax.transData)):
            _remove_with_overlays(ax, earlier)
        else:
            earlier.set(norm=image.norm, cmap=image.cmap)
    if ax.get_legend() is not None and ax.get_legend().get_gid() == _OURS:
        ax.get_legend().remove()


def _remove_with_overlays(ax: Any, field: Any) -> None:
    """These follow it, up to the next field."""
    later = ax.collections[list(ax.collections).index(field) + 1 :]
    for artist in [field, *itertools.takewhile(lambda other: other.get_gid() == _OVER, later)]:
        artist.remove()


@dataclass(frozen=True)
class _Bar:
    """A colour bar, and where its axes were before they made room for it."""

    bar: Any
    places: list[tuple[Any, Any, Any]]  # each axes, with its cell if it has one, and its position


def add_colour_bar(axes: Sequence[Any], image: Any, label: str, extend: str) -> None:
    places = [(ax, ax.get_subplotspec(), ax.get_position(original=True)) for ax in axes]
    bar = axes[0].figure.colorbar(image, ax=list(axes) if len(axes) > 1 else axes[0], label=label, extend=extend)
    axes[0]._otdgen_bar = _Bar(bar, places)


def remove_colour_bar(ax: Any) -> None:
    """The one that an earlier drawing added beside these axes, even if they were cleared since."""
    earlier = vars(ax).pop("_otdgen_bar", None)
    if earlier is None or earlier.bar.ax not in ax.figure.axes:
        return
    # matplotlib finds the bar's parent through the image, which forgets it when the axes are cleared.
    earlier.bar.mappable.axes = earlier.bar.mappable.axes or ax
    earlier.bar.remove()
    for parent, cell, position in earlier.places:
        parent.set_position(position) if cell is None else parent.set_subplotspec(cell)
