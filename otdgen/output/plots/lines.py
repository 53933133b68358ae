"""Values over one axis."""

from typing import Any

import numpy as np

from otdgen.output.plots.figures import FAILED_COLOUR, exponent_name
from otdgen.output.plots.style import Style, scale_of

MOST_LINES = 6


def draw_lines(ax: Any, x: np.ndarray, values: np.ndarray, prefix: str | None = None, blank: Any = None) -> None:
    for index, line in enumerate(values.T[:MOST_LINES]):
        name = exponent_name(index) if prefix is None else f"{prefix}{index + 1}"
        ax.plot(x, line, marker="." if len(x) <= 40 else None, label=name)
    mark_failures(ax, x, values[:, 0] if blank is None else np.where(blank, 0, values[:, 0]))
    ax.legend(fontsize="small")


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


def limit_lines(ax: Any, style: Style) -> None:
    """Lines are shown whole, unless the user gave limits or a movie holds them still."""
    if scale := style.fixed.get("exponent"):
        margin = (scale.high - scale.low) / 20
        ax.set_ylim(scale.low - margin, scale.high + margin)
    if style.vmin is not None or style.vmax is not None:
        scale = scale_of(ax.get_ylim(), style.vmin, style.vmax)
        ax.set_ylim(scale.low, scale.high)
