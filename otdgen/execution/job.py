"""A Job is a task over a set of points, cut into blocks that can be computed anywhere and in any order."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from types import ModuleType
from typing import Any

import numpy as np

from otdgen import engine
from otdgen.execution.options import Integrator
from otdgen.execution.points import Grid, Points
from otdgen.methods import stiff
from otdgen.methods.neighbours import Ends, GridTask
from otdgen.methods.task import Arrays, Task
from otdgen.runtime.interface import Model, model_of

_BLOCK_BYTES = 16 << 20
# Equations times the horizon: a tenth of a second to a few seconds for systems whose rates are near 1.
_BLOCK_WORK = 4e6
_FEWEST_BLOCKS = 16


@dataclass(frozen=True)
class Job:
    module: ModuleType
    parameters: Mapping[str, Any]
    integrator: Integrator
    task: Task
    points: Points
    modes: np.ndarray | None  # (1 or count, r, n)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which belongs to this process."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def model(self) -> Model:
        return model_of(self.module)

    @functools.cached_property
    def n(self) -> int:
        return self.model.fields(dict(self.parameters))[0]

    @functools.cached_property
    def count(self) -> int:
        return math.prod(self.points.shape)

    @property
    def width(self) -> int:
        """How many points share a vector."""
        return 1 if self.model.along else self.model.lanes

    def most_points(self) -> int:
        """How many may be computed at once."""
        return max(1, _BLOCK_BYTES // self.task.point_bytes(self.n))

    def block_points(self) -> int:
        """How many make a block of a store or a cluster. It depends on the job alone, not on the machine."""
        size = max(min(_BLOCK_WORK / self.task.work(self.n), self.count / _FEWEST_BLOCKS), 1 if self.model.along else 8)
        return min(int(size), self.most_points())

    def part(self, block: range) -> "Job":
        modes = self.modes
        if modes is not None and len(modes) > 1:
            modes = modes[block.start : block.stop]
        return replace(self, points=self.points.part(block), modes=modes)

    def new_run(self, compiled: bool = True) -> engine.Run:
        binding, options = self.model.bind(self.parameters), self.integrator
        run = engine.Run(
            model=self.model,
            parameters=self.parameters,
            kernel=self.model.kernel,
            lanes=self.model.lanes,
            layout=binding.layout,
            scalars=binding.scalars,
            t0=options.t0 if isinstance(options.t0, float) else options.t0[0],
            direction=math.copysign(1, self.task.span),
            method=options.method,
            rtol=options.rtol,
            atol=options.atol,
            max_step=min(options.dt or math.inf, options.max_step or math.inf),
            max_steps=options.max_steps,
        )
        return run.compiled() if compiled else run

    @functools.cached_property
    def pattern_run(self) -> engine.Run:
        """To be used `afresh`."""
        return self.new_run()

    def batch(self, run: engine.Run) -> engine.Batch:
        """The points, with the states that formulas give."""
        batch = self.points.batch()
        if isinstance(self.points, Grid) and self.points.followers:
            self.points.followers.fill(self.model, self.model.bind(self.parameters), batch)
        if isinstance(self.points, Grid) and self.points.section:
            self.points.section.fill(run, batch)
        return batch

    def compute(self, run: engine.Run) -> Arrays:
        if isinstance(self.task, GridTask):
            return self._with_neighbours(self.task, run)
        return self.compute_batch(run, self.batch(run))

    def compute_batch(self, run: engine.Run, batch: engine.Batch) -> Arrays:
        modes = None if self.modes is None else np.broadcast_to(self.modes, (len(batch.points), *self.modes.shape[1:]))
        return stiff.compute(self.task, run, batch, modes)

    def _with_neighbours(self, task: GridTask, run: engine.Run) -> Arrays:
        """A block that stands alone, as in a store, integrates the points around it too."""
        assert isinstance(self.points, Grid)
        block = self.points.block or range(self.count)
        pieces = task.around(block, self.count)
        flow_map = replace(self, task=task.flow_map)
        parts = [flow_map.part(piece).compute(replace(run, progress=np.zeros(1))) for piece in pieces]
        ends = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        numbers = np.concatenate([np.arange(piece.start, piece.stop) for piece in pieces])
        return task.differences(run, self.batch(run), block, Ends(ends, numbers))


def even_blocks(count: int, size: int) -> Iterator[range]:
    return (range(first, min(first + size, count)) for first in range(0, count, size))
