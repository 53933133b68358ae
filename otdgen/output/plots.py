"""Chooses and draws the plot that fits a result. No display is needed."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.engine.status import APPROXIMATE
from otdgen.errors import InputError
from otdgen.output import files
from otdgen.output.comparison import Comparison
from otdgen.output.results import FtleResult, OtdResult, Result, SpectrumResult
from otdgen.output.views import View, choose_view, draw_field, label, mark_failures, value_range

_MOST_LINES = 6
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def picture_path(path: Any) -> Path:
    return files.writable_path(path, (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"))


def plot(result: Result, path: Any, ax: Any, index: int) -> Any:
    target = None if path is None else picture_path(path)
    if 0 in result._record.shape:
        raise InputError("There is nothing to plot: the result has no points.")
    if isinstance(result, Comparison):
        figure = _comparison(result, ax)
    else:
        ax = _new_figure(6.4, 4.8).subplots() if ax is None else ax
        if isinstance(result, OtdResult):
            _lines(ax, result.times, result.growth_rates, "mode ")
            label(ax, "t", "growth rate", result._title())
        else:
            assert isinstance(result, FtleResult | SpectrumResult)
            _exponents(ax, result, index)
        figure = ax.figure
    if target is not None:
        with files.replacing(target) as private:
            figure.savefig(private, dpi=130)
    return figure


def _new_figure(width: float, height: float) -> Any:
    """Through pyplot only where it is already in use, so that notebooks and plt.show() work."""
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _exponent_name(index: int) -> str:
    return f"λ{index + 1}".translate(_SUBSCRIPTS)


def _lines(ax: Any, x: np.ndarray, values: np.ndarray, prefix: str | None = None) -> None:
    for index, line in enumerate(values.T[:_MOST_LINES]):
        name = _exponent_name(index) if prefix is None else f"{prefix}{index + 1}"
        ax.plot(x, line, marker="." if len(x) <= 40 else None, label=name)
    mark_failures(ax, x, values[:, 0])
    ax.legend(fontsize="small")


def _exponents(ax: Any, result: FtleResult | SpectrumResult, index: int) -> None:
    count = result.exponents.shape[-1]
    if not isinstance(index, int | np.integer) or not -count <= index < count:
        raise InputError(f"index must be from 0 to {count - 1}, not {index!r}.")
    view, index = choose_view(result), index % count
    values, title = view.take(result.exponents), f"{result._title()} {view.note}".strip()
    if doubtful := int(np.isin(result.status, APPROXIMATE).sum()):
        title += f"\n{doubtful} of {result.status.size} points are estimates"
    if len(view.labels) == 2:
        image = draw_field(ax, view, values[..., index], "viridis", value_range(values[..., index]))
        ax.figure.colorbar(image, ax=ax, label=_exponent_name(index))
        label(ax, view.labels[0], view.labels[1], title)
    elif view.labels:
        _lines(ax, view.coordinates[0], values)
        if isinstance(result, FtleResult) and not result.axes and count > 1:
            for horizon in result.crossings():
                ax.axvline(horizon, color="0.6", linestyle=":", label=f"near crossing, T = {horizon:.3g}")
            ax.legend(fontsize="small")
        label(ax, view.labels[0], "exponent", title)
    else:
        errors = None if result.error is None else view.take(result.error)
        ax.axhline(0, color="0.8", linewidth=1)
        ax.errorbar(np.arange(1, count + 1), values, errors, fmt="o", markersize=4, capsize=3)
        mark_failures(ax, np.arange(1, count + 1), values)
        if np.isnan(values).any():
            ax.legend(fontsize="small")
        if isinstance(result, SpectrumResult) and np.isfinite(result.dimension).all():
            title += f", Kaplan–Yorke dimension {result.dimension.item():.3f}"
        ax.xaxis.get_major_locator().set_params(integer=True)
        label(ax, "index", "exponent", title)


def _comparison(result: Comparison, ax: Any) -> Any:
    view, runs = choose_view(result), result.runs
    if len(view.labels) == 2:
        return _compared_fields(result, view, ax)
    ax = _new_figure(6.4, 4.8).subplots() if ax is None else ax
    shown = min(_MOST_LINES, 1 + max(run.settings["rank"] or 0 for run in runs.values()))
    for place, (name, run) in enumerate(runs.items()):
        values = view.take(run.exponents)
        x, lines = (view.coordinates[0], values[:, :shown]) if view.labels else (np.arange(1, len(values) + 1), values)
        style = {"color": "k" if name == "full" else f"C{place - 1}", "linestyle": "-" if name == "full" else "--"}
        marker = None if view.labels else "o" if name == "full" else "x"
        ax.plot(x, lines, marker=marker, linewidth=1.2, **style)[0].set_label(result._caption(name))
        if name == "full":
            mark_failures(ax, x, lines[:, 0] if view.labels else lines)
    ax.legend(fontsize="small")
    label(ax, view.labels[0] if view.labels else "index", "exponent", f"{result._title()} {view.note}".strip())
    return ax.figure


def _panels(ax: Any, columns: int) -> np.ndarray:
    if ax is None:
        return np.asarray(_new_figure(3.2 * columns + 0.9, 6.3).subplots(2, columns, squeeze=False))
    if np.shape(ax) == (2, columns):
        return np.asarray(ax)
    if np.shape(ax) != () or ax.get_subplotspec() is None:
        raise InputError(f"ax must be one subplot to divide, or 2 × {columns} of them, not the shape {np.shape(ax)}.")
    ax.set_axis_off()
    cells = ax.get_subplotspec().subgridspec(2, columns)
    return np.array([[ax.figure.add_subplot(cells[row, column]) for column in range(columns)] for row in range(2)])


def _compared_fields(result: Comparison, view: View, ax: Any) -> Any:
    """The leading exponents on one colour scale and, beneath, their shortfalls where these are false troughs."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    fields = {name: view.take(run.exponents)[..., 0] for name, run in result.runs.items()}
    shortfalls = {name: view.take(values) for name, values in result.shortfall.items()}
    panels, threshold = _panels(ax, len(fields)), result.settings["threshold"]
    figure, (x, y), limits = panels[0, 0].figure, view.labels, value_range(*fields.values())
    for panel, (name, field) in zip(panels[0], fields.items(), strict=True):
        image = draw_field(panel, view, field, "viridis", limits)
        label(panel, x, y, result._caption(name))
    figure.colorbar(image, ax=list(panels[0]), label=_exponent_name(0))
    largest = max(value_range(*shortfalls.values())[1], 2 * threshold)
    # White up to the threshold, and clearly not white beyond it.
    oranges = ListedColormap(colormaps["Oranges"](np.linspace(0.25, 1, 200))).with_extremes(under="white")
    for panel, (name, shortfall) in zip(panels[1, 1:], shortfalls.items(), strict=True):
        image = draw_field(panel, view, shortfall, oranges, (threshold, largest))
        label(panel, x, y, f"false troughs: {result.trough_share[name]:.1%}")
    figure.colorbar(image, ax=list(panels[1]), label=f"shortfall of {_exponent_name(0)}", extend="min")
    panels[1, 0].set_axis_off()
    caption = (
        f"{result._title()}\n{view.note}\nA false trough is where the leading\nexponent is short by over {threshold:g}."
    )
    panels[1, 0].text(0.5, 0.5, caption, ha="center", va="center", parse_math=False, in_layout=False)
    return figure
