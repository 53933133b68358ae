"""The result of `compare`: full and reduced FTLE of the same points, side by side."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from otdgen.errors import InputError
from otdgen.output.ftle import FtleResult
from otdgen.output.plots.fields import add_colour_bar, draw_field, remove_colour_bar
from otdgen.output.plots.figures import exponent_name, label_axes
from otdgen.output.plots.lines import MOST_LINES, limit_lines, mark_failures
from otdgen.output.plots.maps import causes, per_time
from otdgen.output.plots.style import Scale, Style, scale_of
from otdgen.output.plots.views import View, choose_view, still
from otdgen.output.record import Record
from otdgen.output.result import Result, heading, times_text

_CAPTION_LETTERS = 34  # in a line


class Comparison(Result):
    """What `compare` returns. The runs are labelled "full", "r1", "r2", … and perhaps "refined"."""

    @property
    def runs(self) -> dict[str, FtleResult]:
        return {label: self._run(label) for label in self.settings["ranks"]}

    def _run(self, label: str) -> FtleResult:
        record, prefix = self._record, f"{label}_"
        names = {name.removeprefix(prefix): name for name in record.dimensions if name.startswith((prefix, "points"))}
        dimensions = {
            name: {axis.removeprefix(prefix): size for axis, size in record.dimensions[stored].items()}
            for name, stored in names.items()
        }
        settings = {
            key: value for key, value in record.settings.items() if key not in ("ranks", "seconds", "threshold")
        }
        settings |= {"kind": "ftle", "rank": record.settings["ranks"][label], "refine": label == "refined"}
        if label == "refined" or settings["gradient"] != ("differences" if label == "full" else "otd"):
            settings["gradient"] = "variational"
        arrays = {name: record.arrays[stored] for name, stored in names.items()}
        return FtleResult(Record(arrays, dimensions, record.axes, settings))

    @property
    def full(self) -> FtleResult:
        return self._run("full")

    @property
    def reduced(self) -> dict[int, FtleResult]:
        """By rank."""
        return {run.settings["rank"]: run for label, run in self.runs.items() if label not in ("full", "refined")}

    @property
    def refined(self) -> FtleResult | None:
        return self.runs.get("refined")

    @property
    def seconds(self) -> dict[str, float]:
        """How long each run took, compiling apart."""
        return dict(self.settings["seconds"])

    @property
    def shortfall(self) -> dict[str, np.ndarray]:
        """For each reduced run, the full leading exponent less its own."""
        leading = self.full.exponents[..., 0]
        return {label: leading - run.exponents[..., 0] for label, run in self.runs.items() if label != "full"}

    @property
    def false_troughs(self) -> dict[str, np.ndarray]:
        """Where the shortfall exceeds the threshold."""
        return {label: values > self.settings["threshold"] for label, values in self.shortfall.items()}

    @property
    def trough_share(self) -> dict[str, float]:
        """The share of the field that false troughs cover, among the points that did not fail."""
        counted = {label: int(np.isfinite(values).sum()) for label, values in self.shortfall.items()}
        return {
            label: int(troughs.sum()) / counted[label] if counted[label] else np.nan
            for label, troughs in self.false_troughs.items()
        }

    def _caption(self, label: str) -> str:
        rank = self.settings["ranks"][label]
        return "full" if rank is None else f"{'refined ' * (label == 'refined')}r = {rank}"

    def _title(self) -> str:
        return f"{self.settings['system']}, {times_text(self.settings)}"

    def _rows(self) -> list[list[str]]:
        rows = [
            ["run", "seconds", "median error", "largest error", f"false troughs (> {self.settings['threshold']:g})"]
        ]
        shortfall, shares = self.shortfall, self.trough_share
        for label, seconds in self.seconds.items():
            errors = np.abs(shortfall.get(label, np.zeros(0)))
            errors = errors[np.isfinite(errors)]
            figures = [f"{np.median(errors):.2g}", f"{errors.max():.2g}", f"{shares[label]:.1%}"] if errors.size else []
            rows.append([self._caption(label), f"{seconds:.3f}", *(figures or ["", "", ""])])
        return rows

    def table(self) -> str:
        """The time of each run, and the error of its leading exponent against the full one."""
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        return "\n".join(lines)

    def __str__(self) -> str:
        return f"{self!r}\n{self.table()}"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """IPython and notebooks show the table."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        header, *rows = ([html.escape(cell) for cell in row] for row in self._rows())
        lines = [f"<tr><th>{'</th><th>'.join(header)}</th></tr>"]
        lines += [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows]
        return f"<table><caption>{html.escape(heading(self))}</caption>{''.join(lines)}</table>"

    def _still(self) -> Self:
        return type(self)(still(self._record))

    def _has_fields(self) -> bool:
        return choose_view(self._record).is_field

    def _figure_size(self) -> tuple[float, float]:
        return (3.2 * len(self.runs) + 0.9, 6.3) if self._has_fields() else super()._figure_size()

    def _new_axes(self, figure: Any) -> Any:
        return figure.subplots(2, len(self.runs)) if self._has_fields() else figure.subplots()

    def _figure_of(self, ax: Any) -> Any:
        return super()._figure_of(np.ravel(ax)[0] if self._has_fields() else ax)

    def _scales(self, frames: Sequence[Self], style: Style) -> dict[str, Scale]:
        is_field, exponents, shortfalls = self._has_fields(), [], []
        for frame in frames:
            view = choose_view(frame._record)
            shown = 0 if is_field else slice(MOST_LINES if view.labels else None)
            exponents += [view.take(run.exponents[..., shown]).ravel() for run in frame.runs.values()]
            shortfalls += [view.take(values).ravel() for values in frame.shortfall.values()]
        threshold, short = self.settings["threshold"], np.concatenate(shortfalls)
        troughs = scale_of(np.append(short[short > threshold], 2 * threshold))
        return {
            "exponent": scale_of(np.concatenate(exponents), style.vmin, style.vmax, robust=is_field),
            "shortfall": Scale(
                threshold, max(troughs.high, 2 * threshold), "both" if (short > troughs.high).any() else "min"
            ),
        }

    def _draw(self, ax: Any, style: Style) -> None:
        view = choose_view(self._record)
        if view.is_field:
            self._draw_fields(view, ax, style)
        else:
            self._draw_lines(view, ax)
            limit_lines(ax, style)

    def _draw_lines(self, view: View, ax: Any) -> None:
        runs = self.runs
        shown = min(MOST_LINES, 1 + max(run.settings["rank"] or 0 for run in runs.values()))
        for place, (name, run) in enumerate(runs.items()):
            values = view.take(run.exponents)
            x, lines = (
                (view.coordinates[0], values[:, :shown]) if view.labels else (np.arange(1, len(values) + 1), values)
            )
            style = {"color": "k" if name == "full" else f"C{place - 1}", "linestyle": "-" if name == "full" else "--"}
            marker = None if view.labels else "o" if name == "full" else "x"
            ax.plot(x, lines, marker=marker, linewidth=1.2, **style)[0].set_label(self._caption(name))
            if name == "full":
                mark_failures(ax, x, lines[:, 0] if view.labels else lines)
        ax.legend(fontsize="small")
        label_axes(ax, view.labels[0] if view.labels else "index", "exponent", self._plot_title(view.note))

    def _draw_fields(self, view: View, ax: Any, style: Style) -> None:
        """The leading exponents on one colour scale and, beneath, their shortfalls where these are false troughs."""
        from matplotlib import colormaps
        from matplotlib.colors import ListedColormap

        runs, shares, (x, y) = self.runs, self.trough_share, view.labels
        status = view.take(causes(self.full._record))
        above, below = _panels(ax, len(runs))
        scales = style.fixed or self._scales([self], style)
        for panel, (name, run) in zip(above, runs.items(), strict=True):
            values = view.take(run.exponents[..., 0])
            field = draw_field(panel, view, values, style.colours(), scales["exponent"], status)
            label_axes(panel, x, y, self._caption(name))
        # White up to the threshold, and clearly not white beyond it.
        oranges = ListedColormap(colormaps["Oranges"](np.linspace(0.25, 1, 200))).with_extremes(under="white")
        for panel, (name, shortfall) in zip(below[1:], self.shortfall.items(), strict=True):
            troughs = draw_field(panel, view, view.take(shortfall), oranges, scales["shortfall"], status)
            label_axes(panel, x, y, f"false troughs: {shares[name]:.1%}")
        if style.colorbar:
            add_colour_bar(above, field, per_time(exponent_name(0), self.settings), scales["exponent"].extend)
            add_colour_bar(below, troughs, f"shortfall of {exponent_name(0)}", scales["shortfall"].extend)
        meaning = f"A false trough is where the leading\nexponent is short by over {scales['shortfall'].low:g}."
        caption = f"{textwrap.fill(self._plot_title(view.note), _CAPTION_LETTERS)}\n\n{meaning}"
        below[0].clear()
        below[0].set_axis_off()
        below[0].text(0.5, 0.5, caption, ha="center", va="center", parse_math=False, in_layout=False)


def side_by_side(
    runs: Mapping[str, FtleResult], seconds: Mapping[str, float], threshold: float, gradient: str
) -> Comparison:
    full = runs["full"]._record
    arrays, dimensions = {}, {}
    for label, run in runs.items():
        for name, axes in run._record.dimensions.items():
            stored = name if name == "points" else f"{label}_{name}"
            arrays[stored] = run._record.arrays[name]
            dimensions[stored] = {(f"{label}_index" if axis == "index" else axis): axes[axis] for axis in axes}
    ranks = {label: run.settings["rank"] for label, run in runs.items()}
    settings = {**full.settings, "kind": "compare", "gradient": gradient}
    settings |= {"ranks": ranks, "seconds": dict(seconds), "threshold": threshold}
    return Comparison(Record(arrays, dimensions, full.axes, settings))


def _panels(ax: Any, columns: int) -> np.ndarray:
    """Two rows of axes, without the colour bars of any earlier drawing."""
    if np.shape(ax) == (2, columns):
        panels = np.asarray(ax)
    elif np.shape(ax) != () or ax.get_subplotspec() is None:
        raise InputError(f"ax must be one subplot to divide, or 2 × {columns} of them, not the shape {np.shape(ax)}.")
    else:
        for earlier in vars(ax).pop("_otdgen_panels", ()):
            if earlier in ax.figure.axes:
                remove_colour_bar(earlier)
                earlier.remove()
        remove_colour_bar(ax)
        ax.clear()
        ax.set_axis_off()
        cells = ax.get_subplotspec().subgridspec(2, columns)
        ax._otdgen_panels = [ax.figure.add_subplot(cell) for cell in cells]
        panels = np.reshape(ax._otdgen_panels, (2, columns))
    for first in panels[:, 0]:
        remove_colour_bar(first)
    return panels
