"""What an analysis tells the later stages about itself."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from otdgen.engine import Batch, Run
from otdgen.methods.norms import Norm, norm_of
from otdgen.methods.strain import LARGEST_DENSE

Arrays = dict[str, np.ndarray]
Dimensions = dict[str, dict[str, int]]  # for each output, its named axes after those of the points

DOUBLE_BYTES = 8


@dataclass(frozen=True)
class Components:
    """The states that alone are perturbed and observed."""

    names: tuple[str, ...]  # of states, sites or whole fields
    positions: np.ndarray


@dataclass(frozen=True)
class Task(ABC):
    """What is computed for a batch of points. It is small and picklable, so that it can travel to a worker."""

    kind: ClassVar[str]  # names the analysis in `settings`
    rank: int | None  # None for all n
    components: Components | None = field(default=None, kw_only=True)
    has_metric: bool = field(default=False, kw_only=True)
    may_end: bool = field(default=False, kw_only=True)  # whether it is worth saying how long each point ran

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

    def norm(self, run: Run) -> Norm:
        return norm_of(run, None if self.components is None else self.components.positions)

    def size(self, n: int) -> int:
        """How many states are observed."""
        return n if self.components is None else len(self.components.positions)

    def columns(self, n: int) -> int:
        """How many are integrated at once."""
        return self.rank or self.size(n)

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

    def norm_bytes(self, n: int, horizons: int) -> int:
        """What a norm other than the plain one adds: copies of the vectors at each horizon, and the strain."""
        if self.components is None and not self.has_metric:
            return 0
        return DOUBLE_BYTES * 8 * n * (horizons * self.columns(n) + min(self.size(n), LARGEST_DENSE))
