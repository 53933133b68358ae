"""Making a figure, labelling it and saving it."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otdgen.output import paths

FAILED_COLOUR = "#ff00c8"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Style:
    """The options of `plot` that say what to show, and how."""

    index: int = 0


def picture_path(path: Any) -> Path:
    return paths.writable_path(path, (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"))


def new_figure(width: float, height: float) -> Any:
    """Through pyplot only where it is already in use, so that notebooks and plt.show() work."""
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def exponent_name(index: int) -> str:
    return f"λ{index + 1}".translate(_SUBSCRIPTS)


def label_axes(ax: Any, x: str, y: str, title: str = "") -> None:
    # A name with dollars in it is still a name, not mathematics.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")


def save_picture(figure: Any, path: Path) -> None:
    with paths.replacing(path) as private:
        figure.savefig(private, dpi=130)
