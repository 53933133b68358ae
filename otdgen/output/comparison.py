"""The result of `compare`: full and reduced FTLE of the same points, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from otdgen.errors import InputError
from otdgen.output.ftle import FtleResult
from otdgen.output.plots.fields import draw_field, value_range
from otdgen.output.plots.figures import Style, exponent_name, label_axes, new_figure
from otdgen.output.plots.lines import MOST_LINES, mark_failures
from otdgen.output.plots.views import View, choose_view
from otdgen.output.record import Record
from otdgen.output.result import Result, horizon_text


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
        return f"{self.settings['system']}, {horizon_text(self.settings['T'])}"

    def table(self) -> str:
        """The time of each run, and the error of its leading exponent against the full one."""
        rows = [
            ["run", "seconds", "median error", "largest error", f"false troughs (> {self.settings['threshold']:g})"]
        ]
        shortfall, shares = self.shortfall, self.trough_share
        for label, seconds in self.seconds.items():
            errors = np.abs(shortfall.get(label, np.zeros(0)))
            errors = errors[np.isfinite(errors)]
            figures = [f"{np.median(errors):.2g}", f"{errors.max():.2g}", f"{shares[label]:.1%}"] if errors.size else []
            rows.append([self._caption(label), f"{seconds:.3f}", *(figures or ["", "", ""])])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        return "\n".join(lines)

    def __str__(self) -> str:
        return f"{self!r}\n{self.table()}"

    def _new_axes(self) -> Any:
        if len(choose_view(self._record).labels) < 2:
            return super()._new_axes()
        columns = len(self.settings["ranks"])
        return new_figure(3.2 * columns + 0.9, 6.3).subplots(2, columns, squeeze=False)

    def _draw(self, ax: Any, style: Style) -> None:
        view = choose_view(self._record)
        if len(view.labels) == 2:
            self._draw_fields(view, ax)
        else:
            self._draw_lines(view, ax)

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
        label_axes(ax, view.labels[0] if view.labels else "index", "exponent", f"{self._title()} {view.note}".strip())

    def _draw_fields(self, view: View, ax: Any) -> None:
        """The leading exponents on one colour scale and, beneath, their shortfalls where these are false troughs."""
        from matplotlib import colormaps
        from matplotlib.colors import ListedColormap

        fields = {name: view.take(run.exponents)[..., 0] for name, run in self.runs.items()}
        shortfalls = {name: view.take(values) for name, values in self.shortfall.items()}
        panels, threshold = _panels(ax, len(fields)), self.settings["threshold"]
        figure, (x, y), limits = panels[0, 0].figure, view.labels, value_range(*fields.values())
        for panel, (name, field) in zip(panels[0], fields.items(), strict=True):
            image = draw_field(panel, view, field, "viridis", limits)
            label_axes(panel, x, y, self._caption(name))
        figure.colorbar(image, ax=list(panels[0]), label=exponent_name(0))
        largest = max(value_range(*shortfalls.values())[1], 2 * threshold)
        # White up to the threshold, and clearly not white beyond it.
        oranges = ListedColormap(colormaps["Oranges"](np.linspace(0.25, 1, 200))).with_extremes(under="white")
        for panel, (name, shortfall) in zip(panels[1, 1:], shortfalls.items(), strict=True):
            image = draw_field(panel, view, shortfall, oranges, (threshold, largest))
            label_axes(panel, x, y, f"false troughs: {self.trough_share[name]:.1%}")
        figure.colorbar(image, ax=list(panels[1]), label=f"shortfall of {exponent_name(0)}", extend="min")
        panels[1, 0].set_axis_off()
        meaning = f"A false trough is where the leading\nexponent is short by over {threshold:g}."
        caption = f"{self._title()}\n{view.note}\n{meaning}"
        panels[1, 0].text(0.5, 0.5, caption, ha="center", va="center", parse_math=False, in_layout=False)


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
    if np.shape(ax) == (2, columns):
        return np.asarray(ax)
    if np.shape(ax) != () or ax.get_subplotspec() is None:
        raise InputError(f"ax must be one subplot to divide, or 2 × {columns} of them, not the shape {np.shape(ax)}.")
    ax.set_axis_off()
    cells = ax.get_subplotspec().subgridspec(2, columns)
    return np.array([[ax.figure.add_subplot(cells[row, column]) for column in range(columns)] for row in range(2)])
