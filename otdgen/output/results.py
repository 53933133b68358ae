"""The frozen records that the public functions return."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from otdgen.engine.status import APPROXIMATE, Status
from otdgen.errors import InputError, warn
from otdgen.output import files
from otdgen.output.record import Record, to_dataset


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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
        from otdgen.output.plots import plot

        return plot(self, path, ax, index)

    def _title(self) -> str:
        return str(self.settings["system"])

    def _extent(self) -> str:
        if "points" in self._record.dimensions and self.axes:
            return f"{' × '.join(map(str, self._record.shape))} points"
        return " × ".join(f"{len(values)} {name}" for name, values in self.axes.items()) or "one point"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._title()}; {self._extent()}>"


class _Trajectories(Result):
    @property
    def status(self) -> np.ndarray:
        """For each point, the value of a Status: 0 where all went well."""
        return self._record.arrays["status"]

    @property
    def state(self) -> np.ndarray:
        """Where each trajectory is at the end, or at each time that was asked for."""
        return self._record.arrays["state"]


class _Exponents(_Trajectories):
    @property
    def exponents(self) -> np.ndarray:
        """(…, n or r), descending. A history has its horizons on the axis before the last."""
        return self._record.arrays["exponents"]

    def __repr__(self) -> str:
        if self.axes or self.exponents.ndim > 1:
            return super().__repr__()
        values = np.array2string(self.exponents, precision=6, threshold=8, suppress_small=True, max_line_width=999)
        flag = f", {Status(int(self.status)).name}" if self.status else ""
        return f"<{type(self).__name__} {self._title()}; {values}{flag}>"


def horizon_text(T: Any) -> str:
    return f"T = {T[0]:g} … {T[-1]:g}" if isinstance(T, list) else f"T = {T:g}"


class FtleResult(_Exponents):
    """What `ftle` returns."""

    @property
    def right_vectors(self) -> np.ndarray | None:
        """ξ, at the start: (…, n, k) in columns, each with its largest component positive. Needs vectors=True."""
        return self._optional("right_vectors")

    @property
    def left_vectors(self) -> np.ndarray | None:
        """η, at the end, with F ξ = σ η. Needs vectors=True."""
        return self._optional("left_vectors")

    @property
    def error(self) -> np.ndarray | None:
        """What refining or differencing may leave in each exponent, beyond the error of the integration."""
        return self._optional("error")

    @property
    def gaps(self) -> np.ndarray:
        """Each exponent less the next."""
        return self.exponents[..., :-1] - self.exponents[..., 1:]

    def crossings(self, index: int = 0, within: float = 0.05) -> Any:
        """The horizons at which gaps[..., index] has a local minimum below `within`.

        For several points, an object array that holds the horizons of each.
        """
        if np.ndim(self.settings["T"]) == 0:
            raise InputError("Crossings come from a history. Give ftle a sequence for T.")
        if not 0 <= index < self.exponents.shape[-1] - 1:
            raise InputError(
                f"There are no exponents {index} and {index + 1}, counted from 0. Raise rank, or lower index."
            )
        first = np.unique(np.abs(self.settings["T"]), return_index=True)[1]
        horizons, gap = np.array(self.settings["T"])[first], self.gaps[..., first, index]
        dips = (gap[..., 1:-1] < gap[..., :-2]) & (gap[..., 1:-1] <= gap[..., 2:]) & (gap[..., 1:-1] < within)
        found = np.empty(dips.shape[:-1], object)
        for point in np.ndindex(found.shape):
            found[point] = horizons[1:-1][dips[point]]
        return found[()]

    def _title(self) -> str:
        rank = self.settings["rank"]
        method = "full" if rank is None else f"{'refined ' if self.settings['refine'] else ''}r = {rank}"
        return f"{self.settings['system']}, {method}, {horizon_text(self.settings['T'])}"


class SpectrumResult(_Exponents):
    """What `spectrum` returns."""

    @property
    def error(self) -> np.ndarray:
        """The standard error of each exponent, from its means over twenty parts of the run."""
        return self._record.arrays["error"]

    @property
    def dimension(self) -> np.ndarray:
        """The Kaplan–Yorke dimension. NaN if the exponents computed are too few to reach it."""
        return self._record.arrays["dimension"]

    def _title(self) -> str:
        return f"{self.settings['system']}, {horizon_text(self.settings['T'])}"


class OtdResult(_Trajectories):
    """What `otd` returns. Time is the first axis."""

    @property
    def times(self) -> np.ndarray:
        return np.array(self.settings["times"])

    @property
    def modes(self) -> np.ndarray:
        """U(t), as (times, n, r)."""
        return self._record.arrays["modes"]

    @property
    def operator(self) -> np.ndarray:
        """The reduced operator UᵀL U, as (times, r, r)."""
        return self._record.arrays["operator"]

    @property
    def growth_rates(self) -> np.ndarray:
        """The eigenvalues of the operator's symmetric part, as (times, r), descending."""
        return self._record.arrays["growth_rates"]

    @property
    def ranked_modes(self) -> np.ndarray:
        """The modes, rotated within their span so that column i grows at growth_rates[:, i]."""
        return self._record.arrays["ranked_modes"]

    def _title(self) -> str:
        return f"{self.settings['system']}, r = {self.settings['rank']}, t = {self.times[0]:g} … {self.times[-1]:g}"


def failed(status: np.ndarray) -> np.ndarray:
    return (status != Status.OK) & ~np.isin(status, APPROXIMATE)


def open_result(path: str | os.PathLike[str]) -> Any:
    """Read a result from .nc, .zarr or .npz."""
    from otdgen.output.comparison import Comparison

    record = files.read(path)
    kinds = {"ftle": FtleResult, "spectrum": SpectrumResult, "otd": OtdResult, "compare": Comparison}
    status = record.arrays.get("status", np.zeros(0))
    if pending := np.count_nonzero(status == Status.PENDING):
        warn(
            f"{pending} of {status.size} points in {path} are not computed yet. Repeat the run to finish it.",
            RuntimeWarning,
        )
    return kinds[record.settings["kind"]](record)
