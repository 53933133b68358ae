"""The result of `ftle`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from otdgen.errors import InputError
from otdgen.output.exponents import Exponents
from otdgen.output.plots.fields import draw_curves
from otdgen.output.plots.style import Style
from otdgen.output.plots.views import View, choose_view
from otdgen.output.result import times_text
from otdgen.output.ridges import Criteria, criteria_of, find_ridges
from otdgen.output.times import place_of

_NEAR_LOG = 0.4


class FtleResult(Exponents):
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
    def uncertainty(self) -> np.ndarray | None:
        """For each point and horizon, a bound to expect on the error of the leading exponent, from every cause.

        None for a result that the first release stored, and with gradient="grid".
        """
        return self._optional("uncertainty")

    @property
    def gaps(self) -> np.ndarray:
        """Each exponent less the next."""
        return self.exponents[..., :-1] - self.exponents[..., 1:]

    def crossings(self, index: int = 0, within: float | None = None) -> Any:
        """The horizons at which gaps[..., index] has a local minimum below `within`.

        By default, the two singular values must be within a factor 1.5, and the gap below a quarter of the largest
        exponent of the history. For several points, an object array that holds the horizons of each.
        """
        if np.ndim(self.settings["T"]) == 0:
            raise InputError("Crossings come from a history. Give ftle a sequence for T.")
        if not 0 <= index < self.exponents.shape[-1] - 1:
            raise InputError(
                f"There are no exponents {index} and {index + 1}, counted from 0. Raise rank, or lower index."
            )
        first = np.unique(np.abs(self.settings["T"]), return_index=True)[1]
        horizons, gap = np.array(self.settings["T"])[first], self.gaps[..., first, index]
        if within is None:
            largest = np.fmax.reduce(np.abs(self.exponents), axis=(-2, -1))[..., None]
            limit = np.minimum(_NEAR_LOG / np.abs(horizons[1:-1]), largest / 4)
        else:
            limit = np.array(within)
        dips = (gap[..., 1:-1] < gap[..., :-2]) & (gap[..., 1:-1] <= gap[..., 2:]) & (gap[..., 1:-1] < limit)
        found = np.empty(dips.shape[:-1], object)
        for point in np.ndindex(found.shape):
            found[point] = horizons[1:-1][dips[point]]
        return found[()]

    def ridges(
        self,
        strength: float | None = None,
        length: float | None = None,
        *,
        smoothing: float = 1,
        index: int = 0,
        T: Any = None,
        t0: Any = None,
    ) -> list[np.ndarray]:
        """The ridges of a 2-D field, longest first, each an (m, 2) array in the axes' coordinates.

        Those of a forward run repel, and those of a backward run attract.

        strength: the least exponent on a ridge; by default the field's upper quartile.
        length: the least length, in the units of the axes; by default ten cells.
        smoothing: the width, in cells, of the Gaussian that the field is smoothed with first.
        index: the field is exponents[..., index].
        T, t0: which field, where the run had several. A duration or a date will do, as in the run.
        """
        record = self._record
        for name, wanted in (("T", T), ("t0", t0)):
            place = place_of(wanted, name, self.settings)
            if name in record.time_axes():
                record = record.at(name, place)
        field, view = FtleResult(record), choose_view(record)
        if view.note:
            raise InputError("Ridges are those of a 2-D field, and this result has more axes. Compute one section.")
        values = view.take(field.exponents[..., self._index(Style(index))])
        return find_ridges(view, values, Criteria(strength, length, smoothing))

    def _draw(self, ax: Any, style: Style) -> None:
        curves = None
        if isinstance(style.ridges, Mapping) or style.ridges:
            view = choose_view(self._record)
            curves = find_ridges(view, view.take(self.exponents[..., self._index(style)]), criteria_of(style.ridges))
        super()._draw(ax, style)
        if curves:
            draw_curves(ax, curves)

    def _title(self) -> str:
        rank = self.settings["rank"]
        method = "full" if rank is None else f"{'refined ' if self.settings['refine'] else ''}r = {rank}"
        if self.settings["gradient"] == "grid":
            method = "between neighbours"
        if names := self.settings.get("components"):
            method += f" in ({', '.join(names[:4])}{', …' * (len(names) > 4)})"
        return f"{self.settings['system']}, {method}, {times_text(self.settings)}"

    def _draw_lines(self, ax: Any, view: View, title: str) -> None:
        super()._draw_lines(ax, view, title)
        if not self.axes and self.exponents.shape[-1] > 1:
            for horizon in self.crossings():
                ax.axvline(horizon, color="0.6", linestyle=":", label=f"near crossing, T = {horizon:.3g}")
            ax.legend(fontsize="small")
