"""What an analysis tells the later stages about itself."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from otdgen.engine import Batch, Run

Arrays = dict[str, np.ndarray]
Dimensions = dict[str, dict[str, int]]  # for each output, its named axes after those of the points

DOUBLE_BYTES = 8


@dataclass(frozen=True)
class Task(ABC):
    """What is computed for a batch of points. It is small and picklable, so that it can travel to a worker."""

    kind: ClassVar[str]  # names the analysis in `settings`
    rank: int | None  # None for all n

    @property
    @abstractmethod
    def span(self) -> float:
        """The longest time from t0, with its sign."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The options that decide the result, beside the rank, as JSON holds them."""

    @abstractmethod
    def dimensions(self, n: int) -> Dimensions:
        """The arrays that `compute` returns. One of them is "status"."""

    @abstractmethod
    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        """`modes` is the user's U(t0), as (count, r, n). A point's result must not depend on the others."""

    def columns(self, n: int) -> int:
        """How many are integrated at once."""
        return self.rank or n

    def coupled_columns(self) -> int:
        """How many obey the OTD equations, for which the engine keeps every stage."""
        return 0

    def work(self, n: int) -> float:
        """For one point: the number of equations, times the time over which they are integrated."""
        return n * (1 + self.columns(n)) * abs(self.span)

    def output_bytes(self, n: int) -> int:
        """Per point."""
        sizes = [math.prod(axes.values()) for name, axes in self.dimensions(n).items() if name != "status"]
        return DOUBLE_BYTES * sum(sizes) + 1

    def point_bytes(self, n: int) -> int:
        """What a point takes while its block is computed: copies of its output, and its starting columns."""
        columns = self.columns(n)
        starting = 0 if self.rank is None else 2 * columns * n
        return 3 * self.output_bytes(n) + DOUBLE_BYTES * (n + 20 * columns + starting)
