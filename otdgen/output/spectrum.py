"""The result of `spectrum`."""

from typing import Any

import numpy as np

from otdgen.output.exponents import Exponents
from otdgen.output.plots.views import View
from otdgen.output.result import times_text


class SpectrumResult(Exponents):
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
        return f"{self.settings['system']}, {times_text(self.settings)}"

    def _draw_one_point(self, ax: Any, view: View, title: str) -> None:
        if np.isfinite(self.dimension).all():
            title += f"\nKaplan–Yorke dimension {self.dimension.item():.3f}"
        super()._draw_one_point(ax, view, title)
