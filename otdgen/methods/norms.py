"""The engine's gradient F, as a norm measures it.

With a metric g = SᵀS, or with only some states observed, the singular values wanted are those of S(end) F S(start)⁻¹.
A Norm takes and gives vectors in the coordinates of S, where they are orthonormal in the plain sense. So the analyses
need not know which norm they work in.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Outcome, Run
from otdgen.engine.status import RELIABLE, Status
from otdgen.methods import local, strain
from otdgen.methods.frames import Frame, frame_at, gram_schmidt

# Step control holds a vector to rtol of its whole length. A block is doubtful if that could move it by this share.
_DOUBTFUL_SHARE = 1e-3
_LEAST_LOG = -1e15  # stands for the logarithm of zero, which the engine's SVD cannot take


@dataclass(frozen=True)
class Norm:
    """The plain norm of all the states, which is the engine's own."""

    size: int  # the length of a vector

    def integrate(
        self, run: Run, batch: Batch, columns: np.ndarray | None, horizons: np.ndarray, **options: Any
    ) -> Outcome:
        return engine.integrate(run, batch, columns, horizons, **options)

    def sweep(
        self, run: Run, batch: Batch, columns: np.ndarray, recording: Outcome, owners: np.ndarray, adjoint: bool = False
    ) -> tuple[Outcome, np.ndarray]:
        return engine.sweep(run, batch, columns, recording, owners, adjoint=adjoint)

    def leading_modes(self, run: Run, batch: Batch, rank: int) -> tuple[np.ndarray, np.ndarray]:
        if run.is_map:
            return strain.leading_modes(run, batch, np.arange(self.size), rank)
        return engine.leading_modes(run, batch, rank)

    def frame(self, run: Run, batch: Batch) -> Frame:
        return frame_at(run, batch, np.arange(self.size))

    def from_states(self, run: Run, batch: Batch, modes: np.ndarray) -> np.ndarray:
        """Orthonormal coordinates for the span of the user's orthonormal modes."""
        return modes

    def to_states(self, run: Run, batch: Batch, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Coordinates (count, times, k, size) at the states (count, times, n), as vectors of the observed states."""
        return rows


@dataclass(frozen=True)
class Weighted(Norm):
    observed: np.ndarray  # positions in a state

    def integrate(
        self, run: Run, batch: Batch, columns: np.ndarray | None, horizons: np.ndarray, **options: Any
    ) -> Outcome:
        start = self.frame(run, batch)
        vectors = start.lift(np.eye(self.size)[None] if columns is None else columns)
        if columns is None and self.size == start.n:
            basis, triangle = None, vectors
        else:
            basis, triangle = gram_schmidt(vectors)
        batch = replace(batch, points=np.where(start.good[:, None], batch.points, np.nan))
        outcome = engine.integrate(run, batch, basis, horizons, **options | {"vectors": True, "every_state": True})
        return self._measured(run, outcome, triangle, self._frames(run, batch, outcome.states))

    def sweep(
        self, run: Run, batch: Batch, columns: np.ndarray, recording: Outcome, owners: np.ndarray, adjoint: bool = False
    ) -> tuple[Outcome, np.ndarray]:
        start, end = self.frame(run, batch), self._frames(run, batch, recording.states[owners])
        basis, triangle = gram_schmidt(end.measure_transposed(columns) if adjoint else start.lift(columns))
        outcome, errors = engine.sweep(run, batch, basis, recording, owners, adjoint=adjoint)
        return self._measured(run, outcome, triangle, start if adjoint else end, adjoint), errors

    def leading_modes(self, run: Run, batch: Batch, rank: int) -> tuple[np.ndarray, np.ndarray]:
        return strain.leading_modes(run, batch, self.observed, rank)

    def frame(self, run: Run, batch: Batch) -> Frame:
        return frame_at(run, batch, self.observed)

    def from_states(self, run: Run, batch: Batch, modes: np.ndarray) -> np.ndarray:
        frame = self.frame(run, batch)
        return gram_schmidt(frame.measure(frame.embedded(modes)))[0]

    def to_states(self, run: Run, batch: Batch, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        vectors = self._frames(run, batch, states).lift(rows.reshape(-1, *rows.shape[2:]))
        return vectors[..., self.observed].reshape(rows.shape)

    def _frames(self, run: Run, batch: Batch, states: np.ndarray) -> Frame:
        return self.frame(run, local.along(run, batch, states, np.zeros(states.shape[1])))

    def _measured(
        self, run: Run, outcome: Outcome, triangle: np.ndarray, frame: Frame, adjoint: bool = False
    ) -> Outcome:
        """From the SVD of F Q, where the columns that were asked for are `triangle` Q."""
        assert outcome.left is not None and outcome.right is not None
        count, horizons, k = outcome.logs.shape
        left, logs = outcome.left.reshape(-1, k, frame.n), outcome.logs.reshape(-1, k)
        reached = ~np.isnan(logs[:, 0])
        images = frame.lift_transposed(left) if adjoint else frame.measure(left)
        rows = (outcome.right @ triangle.swapaxes(1, 2)[:, None]).reshape(-1, k, k)
        found = engine.decompose(run, frame.embedded(images), np.maximum(logs, _LEAST_LOG), rows)
        assert found.left is not None and found.right is not None
        found.name_zeros()

        doubtful = np.zeros_like(reached)
        if self.size < frame.n:
            shares = np.linalg.svd(left[reached, : run.wanted][..., self.observed], compute_uv=False)
            doubtful[reached] = shares[:, -1] * _DOUBTFUL_SHARE < run.rtol
            found.logs[doubtful[:, None, None] & np.isnan(found.logs)] = -np.inf  # the block is singular
        status = outcome.status.copy()
        status[doubtful.reshape(count, horizons).any(axis=1) & np.isin(status, RELIABLE)] = Status.INACCURATE
        status[(reached & ~frame.good).reshape(count, horizons).any(axis=1)] = Status.NOT_FINITE
        for array in (found.logs, found.right, found.left):
            array[~(reached & frame.good)] = np.nan
        return replace(
            outcome,
            status=status,
            logs=found.logs.reshape(count, horizons, k),
            right=found.right.reshape(count, horizons, k, k),
            left=found.left[..., self.observed].reshape(count, horizons, k, self.size),
        )


def norm_of(run: Run, observed: np.ndarray | None = None) -> Norm:
    """The system's own, of the observed states or of all."""
    if observed is None and "metric" not in run.model.description:
        return Norm(run.layout.n)
    observed = np.arange(run.layout.n) if observed is None else observed
    return Weighted(len(observed), observed)
