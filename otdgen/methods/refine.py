"""The leading singular values of the full gradient F, from sweeps with F and its transpose.

This is block Golub–Kahan bidiagonalisation in its locally optimal three-term form: the search space is the current
right vectors, the ones before, and the image of the current left vectors under the transpose. The whole space is
integrated again in each sweep. Combining stored images would be cheaper, but would lose every singular value below
1e-16 of the first.
"""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from otdgen.engine import Batch, Run
from otdgen.engine.smooth_modes import are_rough
from otdgen.engine.status import Status
from otdgen.methods import local
from otdgen.methods.norms import Norm
from otdgen.methods.singular import Singular, combine, from_outcome, record

# These sweeps choose steps afresh, for the vectors as they then are. The rest repeat them, or the trajectory would
# change from sweep to sweep by more than the tolerance.
_RECORDING_SWEEPS = (0, 1, 2, 5, 11, 23)
_POINTS_AT_ONCE = 8
# The sweeps that a point usually needs, and the share of a full run's cost that may be risked on them.
_USUAL_SWEEPS = 6
_RISKED_SHARE = 0.3
_STIFF_RATIO = 20
_STIFF_STEPS = 10  # of a full run of a stiff system, for each step of a reduced one
_LARGEST_FULL = 2000  # states; a full run of these takes 400 MB


def block_size(rank: int) -> int:
    """Spare vectors speed up the last wanted one."""
    return rank + max(2, rank // 4)


def sweeps_that_pay(n: int, rank: int, horizons: np.ndarray, handicap: float = 1) -> float:
    """After how many a point gives up and takes the full run: 0 where that is the better bet from the start.

    The full run takes `handicap` times the steps of a sweep.
    """
    if n <= 3 * block_size(rank):
        return 0  # the search space would be everything
    if n > _LARGEST_FULL or handicap == math.inf:
        return math.inf
    # In sweeps of one vector, as measured on Lorenz-96: the columns, and keeping them orthogonal.
    full = handicap * (n / 6 + n**2 / 2000)
    # One full run gives a whole history.
    sweeps = int(_RISKED_SHARE * full / block_size(rank) * horizons[-1] / horizons.sum())
    return sweeps if sweeps >= _USUAL_SWEEPS else 0


def refined(
    run: Run,
    norm: Norm,
    batch: Batch,
    modes: np.ndarray | None,
    horizons: np.ndarray,
    rank: int,
    max_sweeps: int,
    vectors: bool,
) -> Singular:
    def within(paying: float, chosen: Any) -> Singular:
        points = batch[chosen]
        if not paying or not run.sweeps_columns:
            return _from_full_run(run, norm, points, horizons, rank, vectors)
        start = None if modes is None else modes[chosen]
        found = _from_sweeps(run, norm, points, start, horizons, rank, int(min(paying, max_sweeps)))
        slow = found.status == Status.NOT_CONVERGED
        if paying < max_sweeps and slow.any():
            quiet = replace(run, progress=np.zeros(1))
            _put(found, slow, _from_full_run(quiet, norm, points[slow], horizons, rank, vectors))
        return found if vectors else replace(found, right=None, left=None)

    # A full run would have to follow every fast decay, with a method that is made to step over them.
    damps = run.stepper_name in ("exponential", "chebyshev")
    usual, if_stiff = (
        sweeps_that_pay(norm.size, rank, horizons, math.inf if damps else handicap) for handicap in (1, _STIFF_STEPS)
    )
    stiff = np.zeros(len(batch.points), bool) if usual == if_stiff else _is_stiff(run, batch, horizons[-1])
    if stiff.all() or not stiff.any():
        return within(if_stiff if stiff.any() else usual, slice(None))
    parts = [within(usual, ~stiff), within(if_stiff, stiff)]
    order = np.argsort(np.argsort(stiff, kind="stable"))
    pairs = zip(*(vars(part).values() for part in parts), strict=True)
    arrays: list[Any] = [None if pair[0] is None else np.concatenate(pair)[order] for pair in pairs]
    return Singular(*arrays)


def _put(whole: Singular, points: np.ndarray, part: Singular) -> None:
    for name, array in vars(part).items():
        if array is not None:
            getattr(whole, name)[points] = array


def _is_stiff(run: Run, batch: Batch, horizon: float) -> np.ndarray:
    """Whether most vectors change far faster than the flow's own direction. A full run would have to follow them."""
    slopes = local.slopes(run, batch)
    generic = np.broadcast_to(np.random.default_rng(0).standard_normal(slopes.shape[1]), slopes.shape)
    probes = np.stack([generic, slopes], axis=1)
    with np.errstate(all="ignore"):
        rates = np.linalg.norm(local.images(run, batch, probes), axis=2) / np.linalg.norm(probes, axis=2)
    return rates[:, 0] > _STIFF_RATIO * np.fmax(rates[:, 1], 10 / horizon)


def _from_full_run(run: Run, norm: Norm, batch: Batch, horizons: np.ndarray, rank: int, vectors: bool) -> Singular:
    full = from_outcome(norm.integrate(replace(run, wanted=rank), batch, None, horizons, vectors=vectors), None)
    right, left = (None if rows is None else rows[:, :, :rank] for rows in (full.right, full.left))
    logs = full.logs[..., :rank]
    return replace(full, logs=logs, right=right, left=left, errors=np.where(np.isnan(logs), np.nan, 0))


def _from_sweeps(
    run: Run, norm: Norm, batch: Batch, modes: np.ndarray | None, horizons: np.ndarray, rank: int, max_sweeps: int
) -> Singular:
    count, n = len(batch.points), norm.size
    start = np.tile(np.random.default_rng(0).standard_normal((block_size(rank), n)), (count, 1, 1))
    if modes is not None:
        start = np.concatenate([modes, start], axis=1)
    parts, progress, quiet = [], run.progress, replace(run, progress=np.zeros(1))
    for first in range(0, count, _POINTS_AT_ONCE):
        group = slice(first, first + _POINTS_AT_ONCE)
        parts.append(
            Singular.history([_iterate(quiet, norm, batch[group], start[group], T, rank, max_sweeps) for T in horizons])
        )
        progress[0] = min(group.stop, count)
    return Singular(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Singular)))


def _orthonormal(run: Run, rows: np.ndarray) -> np.ndarray:
    run.check()
    # Householder's QR, because near convergence the rows are nearly dependent.
    return np.linalg.qr(rows.swapaxes(1, 2))[0].swapaxes(1, 2)


def _iterate(
    run: Run, norm: Norm, batch: Batch, start: np.ndarray, horizon: float, rank: int, max_sweeps: int
) -> Singular:
    count = len(batch.points)
    block, tolerance = block_size(rank), min(max(100 * run.rtol, 1e-10), 1e-5)
    status = np.zeros(count, np.int8)
    logs, errors = np.full((2, count, 1, rank), np.nan)
    right, left = np.full((2, count, 1, rank, norm.size), np.nan)
    states = np.full((count, 1, batch.points.shape[1]), np.nan)
    uncertainty, elapsed = np.full((count, 1), np.nan), np.zeros((count, 1))

    active, space, before, recording = np.arange(count), _orthonormal(run, start), start[:, :0], None
    for sweep in range(max_sweeps):
        if recording is None or sweep in _RECORDING_SWEEPS:
            forward = recording = record(run, norm, batch[active], space, horizon, recording)
            owners, step_errors = np.arange(len(active)), np.zeros(len(active))
        else:
            forward, step_errors = norm.sweep(run, batch[active], space, recording, owners)
        assert forward.right is not None and forward.left is not None
        backward, _ = norm.sweep(run, batch[active], forward.left[:, 0, :block], recording, owners, adjoint=True)
        assert backward.left is not None
        current, image = combine(forward.right[:, 0, :block], space), backward.left[:, 0]

        # A true right vector lies in the image of the left ones, with the same singular value both ways.
        overlaps = (current[:, :rank, None] * image[:, None]).sum(axis=-1)
        residual = np.linalg.norm(current[:, :rank] - combine(overlaps, image), axis=-1)
        with np.errstate(invalid="ignore"):
            residual = np.maximum(residual, np.abs(backward.logs - forward.logs[..., :block])[:, 0, :rank])
        residual[np.isneginf(forward.logs[:, 0, :rank])] = 0  # a direction that is gone has no vectors
        logs[active], states[active] = forward.logs[..., :rank], forward.states
        right[active, 0], left[active, 0] = current[:, :rank], forward.left[:, 0, :rank]
        errors[active, 0] = residual + run.rtol * step_errors[:, None]
        uncertainty[active] = recording.uncertainty[owners]
        elapsed[active, 0] = recording.elapsed[owners]

        broken = np.isnan(residual).any(axis=1)
        going = ~broken & (residual.max(axis=1) > tolerance)
        verdict = np.where(forward.status == Status.OK, recording.status[owners], forward.status)
        status[active] = np.where(going, Status.NOT_CONVERGED, verdict)
        if "space" in run.model.description and norm.size == run.layout.n:
            # Where all the singular values are equal, any vector is a leading one.
            stands_out = np.ptp(forward.logs[:, 0], axis=1) > tolerance
            is_rough = are_rough(run.layout, current[:, 0], run.rtol) | (verdict == Status.UNDER_RESOLVED)
            status[active[is_rough & stands_out]] = Status.UNDER_RESOLVED
        status[active[broken & np.isfinite(forward.logs[:, 0, 0])]] = Status.NOT_FINITE
        for array in (logs, errors, right, left, states, uncertainty):
            array[active[broken]] = np.nan
        if not going.any():
            break
        active, owners = active[going], owners[going]
        space = _orthonormal(run, np.concatenate([image, current, before], axis=1)[going])
        before = current[going]
    return Singular(status, logs, states, right, left, uncertainty, errors, elapsed)
