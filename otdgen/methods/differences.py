"""The paper's baseline: the gradient by central differences on 2n auxiliary points."""

from dataclasses import replace

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Run
from otdgen.engine.status import RELIABLE, Status
from otdgen.methods import local
from otdgen.methods.norms import Norm
from otdgen.methods.singular import Singular, record

_RELATIVE_SEPARATION = 1e-8  # of the size of the state
# A logarithm is doubtful if it is off by this share of the largest, unless that is as little as rounding leaves.
_DOUBTFUL_SHARE = 1e-3
_USUAL_ROUNDING = 1e-5


def by_differences(run: Run, norm: Norm, batch: Batch, horizon: float, separation: float | None) -> Singular:
    """The auxiliary points repeat the steps of their centre, so that the integration error cancels between them.

    The centre's own gradient, over those same steps, shows what differencing has left in each logarithm.
    """
    count, n = batch.points.shape
    run = replace(run, minds_rounding=True)
    centre = record(run, norm, batch, None, horizon)
    distances = _separations(run, batch.points, centre.states[:, 0]) if separation is None else np.array([separation])
    owners = np.repeat(np.arange(count), 2 * n)
    around = batch[owners]
    starts = around.points.reshape(count, 2, n, n)
    starts += np.multiply.outer(distances, [1, -1])[..., None, None] * np.eye(n)
    ends = engine.sweep(run, around, np.empty((len(owners), 0, n)), centre, owners)[0].states.reshape(starts.shape)

    start_frame = norm.frame(run, batch)
    end_frame = norm.frame(run, local.moved(run, batch, centre.states[:, 0], horizon))
    with np.errstate(all="ignore"):
        transposed = (ends[:, 0] - ends[:, 1]) / np.diagonal(starts[:, 0] - starts[:, 1], axis1=1, axis2=2)[:, :, None]
        transposed = end_frame.measure(start_frame.lift(np.eye(norm.size)[None]) @ transposed)
        good = np.isfinite(transposed).all(axis=(1, 2)) & np.isfinite(centre.logs[:, 0, 0])
        right, sizes, left = np.linalg.svd(np.where(good[:, None, None], transposed, np.eye(norm.size)))
        logs = np.log(sizes)
        errors = np.abs(logs - centre.logs[:, 0]) + run.rtol
        allowed = np.maximum(_DOUBTFUL_SHARE * np.abs(centre.logs[:, 0]).max(axis=1), _USUAL_ROUNDING + run.rtol)
        doubtful = ~(errors.max(axis=1) < allowed)
    status = np.where(doubtful & np.isin(centre.status, RELIABLE), Status.INACCURATE, centre.status).astype(np.int8)
    status[~good & ~np.isnan(centre.logs[:, 0, 0])] = Status.NOT_FINITE
    arrays = [logs, centre.states[:, 0], right.swapaxes(1, 2), left, centre.uncertainty[:, 0], errors]
    for array in arrays:
        array[~good] = np.nan
    arrays.append(centre.elapsed)
    return Singular(status, *(array[:, None] for array in arrays))


def _separations(run: Run, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A trajectory that stays at the origin has no size, and takes the one that the tolerances imply."""
    sizes = np.fmax(np.abs(starts).max(axis=1), np.abs(ends).max(axis=1))
    return _RELATIVE_SEPARATION * np.where(np.isfinite(sizes) & (sizes > 0), sizes, run.atol / run.rtol or 1)
