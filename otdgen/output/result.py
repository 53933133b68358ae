"""What all results share, and what later stages may ask of one beyond its public members."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from otdgen.data.dates import Calendar
from otdgen.engine.status import APPROXIMATE, RELIABLE
from otdgen.errors import InputError
from otdgen.output import files, paths, space
from otdgen.output.plots import figures, movies
from otdgen.output.plots.maps import length_of_time
from otdgen.output.plots.style import Scale, Style
from otdgen.output.record import Record, to_dataset
from otdgen.output.times import calendar_of


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A kind of result adds properties for its arrays, a `_title` and a `_draw`."""

    _record: Record

    def __init_subclass__(cls) -> None:
        # A plain subclass of a frozen dataclass would accept new attributes.
        dataclass(frozen=True, eq=False, repr=False)(cls)

    @property
    def axes(self) -> Mapping[str, np.ndarray]:
        """The leading axes of every array: those of the grid, with their coordinates."""
        return MappingProxyType(self._record.axes)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The system, its equations and parameters, and the options of the run."""
        return MappingProxyType(self._record.settings)

    @property
    def points(self) -> np.ndarray | None:
        """The starting points (…, n), if they were given as an array."""
        return self._optional("points")

    def _optional(self, name: str) -> np.ndarray | None:
        return self._record.arrays.get(name)

    def to_xarray(self) -> Any:
        """An xarray.Dataset with named axes, their coordinates, and the settings as attributes."""
        return to_dataset(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .nc, .zarr, .npz or .csv, or a movie as `plot` does. A failed write leaves any earlier file whole."""
        if movies.is_movie(path):
            self.plot(path)
        else:
            files.save(self._record, path)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: Any = None,
        index: int = 0,
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        colorbar: bool = True,
        over: str | None = None,
        fps: float = 10,
        ridges: bool | Mapping[str, float] = False,
    ) -> Any:
        """Draw what fits the result, save it if there is a path, and return the matplotlib Figure.

        path: a picture, or a .gif or .mp4 with a frame for each t0 or T, at `fps` frames a second.
        index: a field shows exponents[..., index].
        cmap, colorbar: the colour map of a field, and whether to add its bar.
        vmin, vmax: the ends of the colour scale, or of the vertical axis of lines. Without them, a field's scale
            leaves out a few outliers.
        over: "t0" or "T", for a movie of a result that has both.
        ridges: draw those of a field of `ftle`: True, or a dict of the options of its `ridges`.
        """
        style = Style(index, cmap, vmin, vmax, colorbar, over, fps, ridges)
        if ridges is not False and not hasattr(self, "ridges"):
            raise InputError("Only a result of ftle has ridges. Plot that, such as comparison.full, or leave them out.")
        target, over = movies.plot_path(path, style, self.settings)
        if 0 in self._record.shape:
            raise InputError("There is nothing to plot: the result has no points.")
        if over is None:
            frames = [self._still()]
        else:
            frames = [type(self)(self._record.at(over, place))._still() for place in range(len(self.settings[over]))]
        with ExitStack() as stack:
            if ax is None:
                figure = stack.enter_context(figures.new_figure(frames[0]._figure_size(), to_show=target is None))
                ax = frames[0]._new_axes(figure)
            figure = frames[0]._figure_of(ax)
            if target is not None and over is not None:
                _save_movie(frames, ax, figure, style, target)
            else:
                frames[0]._draw(ax, style)
                if target is not None:
                    figures.save_picture(figure.get_figure(root=True), target)
        return figure

    def fields(self, name: str = "state") -> Any:
        """For a PDE: "state", "modes" or any other array of vectors, as an xarray.Dataset of fields in space."""
        return space.to_fields(self._record, name)

    def plot_field(
        self,
        name: str = "state",
        path: str | os.PathLike[str] | None = None,
        *,
        field: Any = None,
        index: int = 0,
        at: Mapping[Any, float] | None = None,
        ax: Any = None,
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        colorbar: bool = True,
    ) -> Any:
        """For a PDE: draw one of `fields(name)`, by default the first. The other options are as in `plot`.

        index: which mode or vector.
        at: fixes axes near these values, as in {"time": 5}. Else a picture shows the last time, and the middle.
        """
        style = Style(index, cmap, vmin, vmax, colorbar)
        target = None if path is None else paths.writable_path(path, figures.PICTURES)
        with ExitStack() as stack:
            if ax is None:
                ax = stack.enter_context(figures.new_figure((6.4, 4.8), to_show=target is None)).subplots()
            figure = Result._figure_of(self, ax)
            space.draw_in_space(ax, self._record, name, field, at, style)
            if target is not None:
                figures.save_picture(figure.get_figure(root=True), target)
        return figure

    def _still(self) -> Self:
        """What one picture shows of it."""
        return self

    def _figure_size(self) -> tuple[float, float]:
        return 6.4, 4.8

    def _new_axes(self, figure: Any) -> Any:
        return figure.subplots()

    def _figure_of(self, ax: Any) -> Any:
        if not hasattr(ax, "pcolormesh"):
            raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
        return ax.figure

    def _draw(self, ax: Any, style: Style) -> None:
        raise NotImplementedError

    def _scales(self, frames: Sequence[Self], style: Style) -> dict[str, Scale]:
        """For each quantity that it draws, the scale that holds all these frames."""
        return {}

    def _plot_title(self, note: str = "") -> str:
        """With t0 even where it is 0, which a title in text leaves out."""
        return f"{self._title()}{', t0 = 0' * _hides_t0(self.settings)} {note}".strip()

    def _title(self) -> str:
        return str(self.settings["system"])

    def _extent(self) -> str:
        if "points" in self._record.dimensions and self.axes:
            return f"{' × '.join(map(str, self._record.shape))} points"
        return " × ".join(f"{len(values)} {name}" for name, values in self.axes.items()) or "one point"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._title()}; {self._extent()}>"


class Trajectories(Result):
    @property
    def status(self) -> np.ndarray:
        """For each point, the value of a Status: 0 where all went well."""
        return self._record.arrays["status"]

    @property
    def state(self) -> np.ndarray:
        """Where each trajectory is at the end, or at each time that was asked for."""
        return self._record.arrays["state"]


def _save_movie(frames: Sequence[Result], ax: Any, figure: Any, style: Style, path: Path) -> None:
    style = replace(style, fixed=frames[0]._scales(frames, style))
    panels = np.ravel(ax)
    # What the user drew there beforehand stays in every frame.
    backdrop = {artist for panel in panels for artist in panel.get_children()}

    def draw_frame(place: int) -> None:
        for panel in panels:
            for artist in {*panel.lines, *panel.collections, *panel.texts} - backdrop:
                artist.remove()
            panel.set_prop_cycle(None)
        frames[place]._draw(ax, style)

    movies.save_movie(figure.get_figure(root=True), path, style, len(frames), draw_frame)


def record_of(result: Result) -> Record:
    return result._record


def heading(result: Result) -> str:
    """The system and the run in one line, with the number of points if there are several."""
    return f"{result._title()}; {result._extent()}" if result.axes else result._title()


def times_text(settings: Mapping[str, Any]) -> str:
    """The horizon, and the starting time unless it is 0."""
    horizon = f"T = {length_of_time(_span_text(settings['T']), settings)}"
    return horizon if _hides_t0(settings) else f"{horizon}, t0 = {_span_text(settings['t0'], calendar_of(settings))}"


def _hides_t0(settings: Mapping[str, Any]) -> bool:
    return bool(settings["t0"] == 0 and not settings.get("calendar"))


def _span_text(times: Any, calendar: Calendar | None = None) -> str:
    if isinstance(times, list):
        return " … ".join(_span_text(time, calendar) for time in times[:: max(len(times) - 1, 1)])
    if calendar:
        return calendar.date(times)
    # Six digits would not tell the frames of a late start apart.
    return f"{times:.6g}" if abs(times) < 1e4 else f"{times:.12g}"


def failed(status: np.ndarray) -> np.ndarray:
    return ~np.isin(status, RELIABLE + APPROXIMATE)
