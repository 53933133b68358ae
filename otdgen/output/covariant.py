"""The result of `covariant`."""

from typing import Any

import numpy as np

from otdgen.engine.status import APPROXIMATE
from otdgen.output.plots.figures import label_axes
from otdgen.output.plots.lines import draw_lines, limit_lines
from otdgen.output.plots.style import Style
from otdgen.output.result import Trajectories
from otdgen.output.times import instant_text


class CovariantResult(Trajectories):
    """What `covariant` returns. Time is the first axis."""

    @property
    def times(self) -> np.ndarray:
        return np.array(self.settings["times"])

    @property
    def vectors(self) -> np.ndarray:
        """(times, n, r): unit columns, in the order of the Lyapunov exponents. The flow carries each into itself."""
        return self._record.arrays["vectors"]

    @property
    def growth_rates(self) -> np.ndarray:
        """(times, r): how fast each vector grows at that instant. Their long-time means are the exponents."""
        return self._record.arrays["growth_rates"]

    @property
    def angles(self) -> np.ndarray:
        """(times, r, r): between each two vectors, from 0 to π/2."""
        return self._record.arrays["angles"]

    @property
    def error(self) -> np.ndarray:
        """(times, r): about how far each vector may be from settled, in radians."""
        return self._record.arrays["error"]

    def _title(self) -> str:
        first, last = (instant_text(time, self.settings) for time in self.times[[0, -1]])
        return f"{self.settings['system']}, r = {self.growth_rates.shape[-1]}, t = {first} … {last}"

    def _draw(self, ax: Any, style: Style) -> None:
        draw_lines(ax, self.times, self.growth_rates, "vector ")
        limit_lines(ax, style)
        doubt = "\nthe vectors are estimates" if self.status in APPROXIMATE else ""
        label_axes(ax, "t", "growth rate", self._title() + doubt)
