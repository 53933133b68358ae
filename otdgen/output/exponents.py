"""What the results that hold exponents share, with their plot."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from otdgen.engine.status import APPROXIMATE, Status
from otdgen.errors import InputError
from otdgen.output.plots.fields import add_colour_bar, draw_field, remove_colour_bar
from otdgen.output.plots.figures import exponent_name, label_axes
from otdgen.output.plots.lines import MOST_LINES, draw_lines, limit_lines, mark_failures
from otdgen.output.plots.maps import causes, map_size, per_time
from otdgen.output.plots.style import Scale, Style, scale_of
from otdgen.output.plots.views import View, choose_view, still
from otdgen.output.result import Trajectories, failed


class Exponents(Trajectories):
    @property
    def exponents(self) -> np.ndarray:
        """(…, n or r), descending. A history has its horizons on the axis before the last."""
        return self._record.arrays["exponents"]

    @property
    def elapsed(self) -> np.ndarray:
        """How long each point ran, with any transient: less than was asked where it stopped or failed.

        Where a smooth flow without data fails, that time is not kept, and this is NaN.
        """
        if (kept := self._optional("elapsed")) is not None:
            return kept
        asked = np.abs(self.settings["T"]).max() + self.settings.get("transient", 0)
        return np.where(failed(self.status), np.nan, asked)

    def __repr__(self) -> str:
        if self.axes or self.exponents.ndim > 1:
            return super().__repr__()
        values = np.array2string(self.exponents, formatter={"all": "{:.6g}".format}, threshold=8, max_line_width=999)
        flag = f", {Status(int(self.status)).name}" if self.status else ""
        return f"<{type(self).__name__} {self._title()}; {values}{flag}>"

    def _still(self) -> Self:
        return type(self)(still(self._record))

    def _index(self, style: Style) -> int:
        count = self.exponents.shape[-1]
        if not isinstance(style.index, int | np.integer) or not -count <= style.index < count:
            raise InputError(f"index must be from 0 to {count - 1}, not {style.index!r}.")
        return style.index % count

    def _scales(self, frames: Sequence[Self], style: Style) -> dict[str, Scale]:
        view = choose_view(self._record)
        shown = self._index(style) if view.is_field else slice(MOST_LINES if view.labels else None)
        values = [choose_view(frame._record).take(frame.exponents[..., shown]).ravel() for frame in frames]
        return {"exponent": scale_of(np.concatenate(values), style.vmin, style.vmax, robust=view.is_field)}

    def _draw(self, ax: Any, style: Style) -> None:
        view, index = choose_view(self._record), self._index(style)
        title = self._plot_title(view.note)
        if doubtful := int(np.isin(self.status, APPROXIMATE).sum()):
            title += f"\n{doubtful} of {self.status.size} points are estimates"
        if view.is_field:
            scale = (style.fixed or self._scales([self], style))["exponent"]
            remove_colour_bar(ax)
            values = view.take(self.exponents[..., index])
            image = draw_field(ax, view, values, style.colours(), scale, view.take(causes(self._record)))
            if style.colorbar:
                add_colour_bar([ax], image, per_time(exponent_name(index), self.settings), scale.extend)
            label_axes(ax, view.labels[0], view.labels[1], title)
            return
        if view.labels:
            self._draw_lines(ax, view, title)
        else:
            self._draw_one_point(ax, view, title)
        limit_lines(ax, style)

    def _figure_size(self) -> tuple[float, float]:
        view = choose_view(self._record)
        return super()._figure_size() if view.aspect is None else map_size(view.coordinates, view.aspect)

    def _new_axes(self, figure: Any) -> Any:
        if choose_view(self._record).aspect is not None:
            # The usual layout takes the slack beside a map for room that its labels can use.
            # The padding, in inches, is for ticks that gain digits once the map has its final size.
            figure.set_layout_engine("compressed", w_pad=0.2)
        return super()._new_axes(figure)

    def _draw_lines(self, ax: Any, view: View, title: str) -> None:
        draw_lines(ax, view.coordinates[0], view.take(self.exponents), blank=view.blank)
        label_axes(ax, view.labels[0], per_time("exponent", self.settings), title)

    def _draw_one_point(self, ax: Any, view: View, title: str) -> None:
        values, errors = view.take(self.exponents), self._optional("error")
        numbers = np.arange(1, len(values) + 1)
        ax.axhline(0, color="0.8", linewidth=1)
        ax.errorbar(numbers, values, None if errors is None else view.take(errors), fmt="o", markersize=4, capsize=3)
        mark_failures(ax, numbers, values)
        if np.isnan(values).any():
            ax.legend(fontsize="small")
        ax.xaxis.get_major_locator().set_params(integer=True)
        label_axes(ax, "index", "exponent", title)
