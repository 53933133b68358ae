"""The arrays that a call of the engine fills."""

from dataclasses import dataclass, replace

import numpy as np

_GONE = -1e14  # the engine's logarithm of a singular value that is zero lies below this


@dataclass(frozen=True)
class Outcome:
    """NaN where a point did not get that far."""

    status: np.ndarray
    logs: np.ndarray  # (count, horizons, k): the logarithms of the singular values, descending
    states: np.ndarray  # (count, horizons or 1, n)
    right: np.ndarray | None  # (count, horizons, k, k), in the coordinates of the starting columns
    left: np.ndarray | None  # (count, horizons, k, n); for Form.MODES, the modes
    elapsed: np.ndarray  # how long each point ran
    attempts: np.ndarray  # steps, the rejected ones included
    taken: np.ndarray  # accepted steps, counted if there is a schedule
    schedule: np.ndarray | None  # (count, capacity, 3): the first of these
    # (count, horizons): the error to expect in the leading logarithm from the trajectory's drift, and from errors
    # that the gradient itself has magnified
    drift: np.ndarray
    loss: np.ndarray

    @property
    def uncertainty(self) -> np.ndarray:
        """Of the leading logarithm."""
        return np.where(np.isnan(self.logs[..., 0]), np.nan, self.drift + self.loss)

    def name_zeros(self) -> None:
        """Make -inf of the logarithms of the directions that a map or a jump has taken away."""
        gone = self.logs < _GONE
        if gone.any():
            self.logs[gone] = -np.inf
            self.drift[gone[..., 0]] = self.loss[gone[..., 0]] = 0

    def part(self, points: np.ndarray) -> "Outcome":
        return replace(self, **{name: array[points] for name, array in vars(self).items() if array is not None})

    def put(self, points: np.ndarray, other: "Outcome") -> None:
        for name, array in vars(self).items():
            if array is not None:
                array[points] = getattr(other, name)


def _blank(*shape: int) -> np.ndarray:
    """np.full takes three times as long, which a short call would feel."""
    array = np.empty(shape)
    array.fill(np.nan)
    return array


def empty_outcome(
    shape: tuple[int, ...], k: int, horizons: int, vectors: bool, states: int = 1, capacity: int = 0
) -> Outcome:
    """For points of that shape."""
    count, n = shape
    return Outcome(
        status=np.zeros(count, np.int8),
        logs=_blank(count, horizons, k),
        states=_blank(count, states, n),
        right=_blank(count, horizons, k, k) if vectors else None,
        left=_blank(count, horizons, k, n) if vectors else None,
        elapsed=np.zeros(count),
        attempts=np.zeros(count, np.int64),
        taken=np.zeros(count, np.int64),
        schedule=np.zeros((count, capacity, 3)) if capacity else None,
        drift=np.zeros((count, horizons)),
        loss=np.zeros((count, horizons)),
    )
