"""A job as the first release would have recorded it, so that a store of format 1 can go on."""

from dataclasses import replace

import numpy as np

from otdgen.execution.job import Job
from otdgen.execution.points import Grid, declared_places
from otdgen.execution.starts import declared_starts
from otdgen.toolchain.systems import system_behind


def with_frozen_start(job: Job) -> Job:
    """Its start did not follow a grid's parameters. Nor did that of a state that is written out follow any."""
    grid, model = job.points, job.model
    if not isinstance(grid, Grid) or not model.description["start_formulas"]:
        return job
    binding = model.bind(job.parameters)
    places = declared_places(model, binding)
    following, frozen = (
        declared_starts(model, binding, binding.scalars[None], places, follows)[0] for follows in (True, False)
    )
    base = np.where(np.isnan(grid.base) | (grid.base == following), frozen, grid.base)
    if grid.followers is None and np.array_equal(base, grid.base):
        return job
    return replace(job, points=replace(grid, base=base, followers=None))


def equations_in_full(job: Job) -> list[str]:
    """It gave no names to the parts that equations share."""
    from otdgen.declare.describe import equations_of_format_1

    system = system_behind(job.module)
    return (system and equations_of_format_1(system)) or job.model.description["equations"]
