"""Making a figure, labelling it and saving it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from otdgen.output import paths
from otdgen.progress import in_notebook

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
DOTS_PER_INCH = 130
FAILED_COLOUR = "#ff00c8"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@contextmanager
def new_figure(size: tuple[float, float], to_show: bool) -> Iterator[Any]:
    """pyplot keeps a figure open until it is shown, so it gets only one that is to be, and only if it is in use."""
    from matplotlib.figure import Figure

    kind = Figure
    if in_notebook():
        from otdgen.output.plots.notebook import NotebookFigure

        kind = NotebookFigure
    if not (to_show and ("matplotlib.pyplot" in sys.modules or in_notebook())):
        yield kind(figsize=size, layout="constrained")
        return
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=kind)
    try:
        yield figure
    except BaseException:
        pyplot.close(figure)
        raise


def exponent_name(index: int) -> str:
    return f"λ{index + 1}".translate(_SUBSCRIPTS)


def label_axes(ax: Any, x: str, y: str, title: str = "") -> None:
    # A name with dollars in it is still a name, not mathematics.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")


def save_picture(figure: Any, path: Path) -> None:
    with paths.replacing(path) as private:
        figure.savefig(private, dpi=DOTS_PER_INCH)
