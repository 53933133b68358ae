"""The result of `otd`."""

from typing import Any

import numpy as np

from otdgen.output.plots.figures import label_axes
from otdgen.output.plots.lines import draw_lines, limit_lines
from otdgen.output.plots.style import Style
from otdgen.output.result import Trajectories
from otdgen.output.times import instant_text


class OtdResult(Trajectories):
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
        first, last = (instant_text(time, self.settings) for time in self.times[[0, -1]])
        return f"{self.settings['system']}, r = {self.settings['rank']}, t = {first} … {last}"

    def _draw(self, ax: Any, style: Style) -> None:
        draw_lines(ax, self.times, self.growth_rates, "mode ")
        limit_lines(ax, style)
        label_axes(ax, "t", "growth rate", self._title())
