"""The singular values and vectors of a batch of gradients, however they were found."""

from dataclasses import dataclass

import numpy as np

from otdgen.engine import Batch, Outcome, Run
from otdgen.engine.status import APPROXIMATE, RELIABLE, Status
from otdgen.methods.norms import Norm

_USUAL_STEPS = 256
_DEAR_STEPS = 4096  # room for steps of a thousand stages, which are too dear to take twice


@dataclass(frozen=True)
class Singular:
    """Each array but the status is (count, horizons, …). Vectors are rows."""

    status: np.ndarray
    logs: np.ndarray
    states: np.ndarray
    right: np.ndarray | None
    left: np.ndarray | None
    uncertainty: np.ndarray  # of the leading logarithm, from the integration
    errors: np.ndarray | None = None  # of the logs
    elapsed: np.ndarray | None = None  # how long each run lasted; one run may serve all the horizons

    @classmethod
    def history(cls, parts: list["Singular"]) -> "Singular":
        """Join separate runs to ascending horizons. A point keeps its first failure, else its first doubt."""
        status = parts[0].status
        for part in parts[1:]:
            fails = ~np.isin(part.status, RELIABLE + APPROXIMATE)
            is_news = np.isin(status, RELIABLE) & (part.status != Status.OK)
            status = np.where(is_news | (np.isin(status, APPROXIMATE) & fails), part.status, status)
        names = ("logs", "states", "right", "left", "uncertainty", "errors", "elapsed")
        return cls(status, *(np.concatenate([getattr(part, name) for part in parts], axis=1) for name in names))


def combine(coordinates: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """coordinates (count, …, k) times columns (count, k, n), in a fixed order that BLAS would not promise."""
    columns = columns.reshape(len(columns), *(1,) * (coordinates.ndim - 2), *columns.shape[1:])
    return sum((coordinates[..., j, None] * columns[..., j, :] for j in range(coordinates.shape[-1])), np.zeros(()))


def from_outcome(outcome: Outcome, columns: np.ndarray | None) -> Singular:
    right = outcome.right if outcome.right is None or columns is None else combine(outcome.right, columns)
    arrays = (outcome.logs, outcome.states, right, outcome.left, outcome.uncertainty)
    return Singular(outcome.status, *arrays, elapsed=outcome.elapsed[:, None])


def with_fixed_signs(right: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make the largest component of each right vector positive, or the first of several equally large ones."""
    sizes = np.abs(right)
    leading = (sizes >= (1 - 1e-6) * sizes.max(axis=-1, keepdims=True)).argmax(axis=-1)
    signs = np.where(np.take_along_axis(right, leading[..., None], axis=-1) < 0, -1.0, 1.0)
    return right * signs, left * signs


def record(
    run: Run, norm: Norm, batch: Batch, columns: np.ndarray | None, horizon: float, earlier: Outcome | None = None
) -> Outcome:
    """Integrate, and keep every step for later sweeps."""
    capacity = _USUAL_STEPS if earlier is None else int(1.25 * earlier.taken.max()) + 8
    if run.stepper_name == "chebyshev":
        capacity = max(capacity, _DEAR_STEPS)
    while True:
        outcome = norm.integrate(run, batch, columns, np.array([horizon]), vectors=True, capacity=capacity)
        outcome.taken[np.isnan(outcome.logs[:, 0, 0])] = 0
        if outcome.taken.max() <= capacity:
            return outcome
        capacity = int(outcome.taken.max())
