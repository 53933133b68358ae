"""The paper's baseline: the gradient by central differences on 2n auxiliary points."""

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Run
from otdgen.engine.status import Status
from otdgen.methods.singular import Singular, record

_DOUBTFUL_EXPONENT = 1e-3


def by_differences(run: Run, batch: Batch, horizon: float, separation: float) -> Singular:
    """The auxiliary points repeat the steps of their centre, so that the integration error cancels between them."""
    count, n = batch.points.shape
    centre = record(run, batch, None, horizon)
    owners = np.repeat(np.arange(count), 2 * n)
    around = batch[owners]
    starts = around.points.reshape(count, 2, n, n)
    starts += np.array([separation, -separation])[:, None, None] * np.eye(n)
    ends = engine.sweep(run, around, np.empty((len(owners), 0, n)), centre, owners)[0].states.reshape(starts.shape)

    with np.errstate(all="ignore"):
        spread = ends[:, 0] - ends[:, 1]
        transposed = spread / np.diagonal(starts[:, 0] - starts[:, 1], axis1=1, axis2=2)[:, :, None]
        good = np.isfinite(transposed).all(axis=(1, 2)) & np.isfinite(centre.logs[:, 0, 0])
        right, sizes, left = np.linalg.svd(np.where(good[:, None, None], transposed, np.eye(n)))

        # Rounding is about one ulp of the state per step; truncation goes as the square of the second difference.
        extent = np.maximum(np.abs(batch.points).max(axis=1), np.abs(centre.states[:, 0]).max(axis=1))
        rounding = (np.finfo(float).eps * extent * np.sqrt(centre.taken) / separation)[:, None]
        bend = np.abs(ends[:, 0] + ends[:, 1] - 2 * centre.states).max(axis=(1, 2)) / np.abs(spread).max(axis=(1, 2))
        errors = rounding * np.maximum(1, 1 / sizes) + (bend[:, None] ** 2 + np.finfo(float).eps) * sizes[:, :1] / sizes
        arrays = [np.log(sizes), centre.states[:, 0], right.swapaxes(1, 2), left, errors]
        doubtful = ~(errors.max(axis=1) < _DOUBTFUL_EXPONENT * horizon)
    status = np.where(good, np.where(doubtful, Status.INACCURATE, Status.OK), Status.NOT_FINITE)
    status = np.where(np.isnan(centre.logs[:, 0, 0]), centre.status, status).astype(np.int8)
    for array in arrays:
        array[~good] = np.nan
    return Singular(status, *(array[:, None] for array in arrays))
