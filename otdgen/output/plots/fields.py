"""Values over two axes, in colour."""

from typing import Any

import numpy as np

from otdgen.output.plots.figures import FAILED_COLOUR
from otdgen.output.plots.views import View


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


def value_range(*fields: np.ndarray) -> tuple[float, float]:
    finite = np.concatenate([field[np.isfinite(field)] for field in fields])
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
