"""The instantaneous growth of perturbations in a metric, and the directions in which it is largest."""

import numpy as np

from otdgen.engine import Batch, Run
from otdgen.engine.status import Status
from otdgen.methods import local
from otdgen.methods.frames import Frame, frame_at, metric_rate

LARGEST_DENSE = 200
_MOST_RESTARTS = 400


def operator(run: Run, batch: Batch, frame: Frame, rows: np.ndarray) -> np.ndarray:
    """uₐᵀ (g L + g'/2) u_b, for the vectors u whose coordinates in the frame are `rows`."""
    vectors = frame.lift(rows)
    observed = np.ascontiguousarray(vectors[..., frame.observed])
    with np.errstate(all="ignore"):
        stretching = rows @ frame.measure(local.images(run, batch, vectors)).swapaxes(1, 2)
        return stretching + observed @ metric_rate(run, batch, frame.observed).times(observed).swapaxes(1, 2) / 2


def growth_rates(run: Run, batch: Batch, frame: Frame, rows: np.ndarray) -> np.ndarray:
    """Of the logarithm of each unit row's length: at this instant or, for a map, over the next iteration."""
    if not run.is_map:
        return np.diagonal(operator(run, batch, frame, rows), axis1=1, axis2=2)
    with np.errstate(divide="ignore"):
        return np.log(np.linalg.norm(_iterated(run, batch, frame, rows), axis=2))


def _next_frame(run: Run, batch: Batch, observed: np.ndarray) -> Frame:
    return frame_at(run, local.moved(run, batch, local.slopes(run, batch), 1), observed)


def _iterated(run: Run, batch: Batch, frame: Frame, rows: np.ndarray) -> np.ndarray:
    """The images of the rows under a map, in the frame of the next state."""
    with np.errstate(all="ignore"):
        return _next_frame(run, batch, frame.observed).measure(local.images(run, batch, frame.lift(rows)))


def leading_modes(run: Run, batch: Batch, observed: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """U(t0) in the frame's coordinates, and the status of finding it. For a map, what one iteration stretches most."""
    count, size = len(batch.points), len(observed)
    if size > max(LARGEST_DENSE, 4 * rank):
        found = [_by_lanczos(run, batch[[point]], observed, rank) for point in range(count)]
        return np.array([modes for modes, _ in found]), np.array([status for _, status in found], np.int8)
    frame, identity = frame_at(run, batch, observed), np.tile(np.eye(size), (count, 1, 1))
    if run.is_map:
        images = _iterated(run, batch, frame, identity)
        with np.errstate(all="ignore"):
            strain = images @ images.swapaxes(1, 2)
    else:
        strain = operator(run, batch, frame, identity)
    # The integration names the cause where this is not finite.
    strain[~np.isfinite(strain).all(axis=(1, 2))] = 0
    vectors = np.linalg.eigh(-run.direction * (strain + strain.swapaxes(1, 2)))[1]
    return np.ascontiguousarray(vectors[:, :, :rank].swapaxes(1, 2)), np.zeros(count, np.int8)


def _by_lanczos(run: Run, point: Batch, observed: np.ndarray, rank: int) -> tuple[np.ndarray, Status]:
    """One run per mode, so that repeated eigenvalues are found too."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    size = len(observed)
    frame, rate = frame_at(run, point, observed), metric_rate(run, point, observed)
    after = _next_frame(run, point, observed) if run.is_map else frame

    def strain(w: np.ndarray) -> np.ndarray:
        run.on_poll()
        run.check()
        rows = w.reshape(1, 1, size)
        vector = frame.lift(rows)
        if run.is_map:
            image = after.measure_transposed(after.measure(local.images(run, point, vector)))
            return frame.lift_transposed(local.images(run, point, image, transposed=True))
        pulled_back = local.images(run, point, frame.measure_transposed(rows), transposed=True)
        pulled_back += frame.embedded(rate.times(vector[..., observed]))
        return run.direction * (frame.measure(local.images(run, point, vector)) + frame.lift_transposed(pulled_back))

    modes = np.linalg.qr(np.random.default_rng(0).standard_normal((size, rank)))[0].T.copy()
    reach = 0.0  # about the largest eigenvalue in size, by the power method
    probe = modes[0]
    for _ in range(20):
        probe = strain(probe / (reach or 1)).ravel()
        reach = float(np.linalg.norm(probe))
        if not 0 < reach < np.inf:
            return modes, Status.OK
    for index in range(rank):
        found = modes[:index]

        def shifted(w: np.ndarray, found: np.ndarray = found) -> np.ndarray:
            """Positive definite, but zero on the modes found so far."""
            w = w.ravel() - (found @ w.ravel()) @ found
            image = 2 * w + strain(w).ravel() / reach
            return image - (found @ image) @ found

        matrix = LinearOperator((size, size), shifted, dtype=float)
        try:
            vectors = eigsh(matrix, 1, v0=modes[index], tol=min(run.rtol / 100, 1e-8), maxiter=_MOST_RESTARTS)[1]
        except ArpackError:
            return np.linalg.qr(modes.T)[0].T, Status.NOT_CONVERGED
        modes[index] = vectors[:, 0]
    return modes, Status.OK
