"""What all results share, and what later stages may ask of one beyond its public members."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from otdgen.engine.status import APPROXIMATE, Status
from otdgen.errors import InputError
from otdgen.output import files
from otdgen.output.plots import figures
from otdgen.output.plots.figures import Style
from otdgen.output.record import Record, to_dataset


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
        """Write .nc, .zarr, .npz or .csv. A failed write leaves any earlier file whole."""
        files.save(self._record, path)

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None, index: int = 0) -> Any:
        """Draw what fits the result, save it if there is a path, and return the matplotlib Figure.

        A field shows exponents[..., index].
        """
        target = None if path is None else figures.picture_path(path)
        if 0 in self._record.shape:
            raise InputError("There is nothing to plot: the result has no points.")
        if ax is None:
            ax = self._new_axes()
        self._draw(ax, Style(index))
        figure = np.ravel(ax)[0].figure
        if target is not None:
            figures.save_picture(figure, target)
        return figure

    def _new_axes(self) -> Any:
        return figures.new_figure(6.4, 4.8).subplots()

    def _draw(self, ax: Any, style: Style) -> None:
        raise NotImplementedError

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


def record_of(result: Result) -> Record:
    return result._record


def heading(result: Result) -> str:
    """The system and the run in one line, with the number of points if there are several."""
    return f"{result._title()}; {result._extent()}" if result.axes else result._title()


def horizon_text(T: Any) -> str:
    return f"T = {T[0]:g} … {T[-1]:g}" if isinstance(T, list) else f"T = {T:g}"


def failed(status: np.ndarray) -> np.ndarray:
    return (status != Status.OK) & ~np.isin(status, APPROXIMATE)
