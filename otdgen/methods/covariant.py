"""Covariant Lyapunov vectors, by Ginelli's method.

Forward, orthonormal rows Q follow the trajectory, and each stretch of it gives a triangle T with F Qᵀ = Q'ᵀ T.
Backward, the inverses of those triangles draw any upper triangular matrix toward the vectors' coordinates in Q.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen.engine import Batch, Run
from otdgen.engine.status import APPROXIMATE, Status
from otdgen.methods import local, strain
from otdgen.methods.norms import Norm
from otdgen.methods.singular import with_fixed_signs
from otdgen.methods.spectrum import generic_columns
from otdgen.methods.task import DOUBLE_BYTES, Arrays, Dimensions, Task

SETTLED = 1e-4  # the largest error of a vector, in radians, with which the status is OK
# The run goes on beyond the last time for at most this many times its length so far.
_LONGEST_FUTURE = 32
# In logarithms. A gap between singular values beyond the first parts them fully. Doubles can hold the second.
_WIDEST_GAP = 100
_WIDEST_SPREAD = 600


@dataclass(frozen=True)
class Graded:
    """An upper triangular matrix whose columns are `columns` exp(`logs`), so that no product overflows."""

    columns: np.ndarray
    logs: np.ndarray

    @classmethod
    def identity(cls, k: int) -> "Graded":
        return cls(np.eye(k), np.zeros(k))

    def __matmul__(self, other: "Graded") -> "Graded":
        with np.errstate(divide="ignore"):
            sizes = self.logs[:, None] + np.log(np.abs(other.columns))
        largest = sizes.max(axis=0)
        columns = self.columns @ (np.sign(other.columns) * np.exp(sizes - largest))
        lengths = np.linalg.norm(columns, axis=0)
        return Graded(columns / lengths, other.logs + largest + np.log(lengths))


class _Forward:
    """The forward pass along one trajectory."""

    def __init__(self, run: Run, norm: Norm, point: Batch, k: int) -> None:
        self._run, self._norm, self._start = replace(run, progress=np.zeros(1)), norm, point
        self._longest = np.inf  # of the next stretch
        self.state, self.elapsed, self.status = point.points[0], 0.0, int(Status.OK)
        self.rows = generic_columns(1, k, norm.size)[0]
        self.growth = np.zeros(k)  # the logarithm of each row's, so far

    def advance(self, goal: float) -> Graded | None:
        """The inverse of the triangle from here to the goal, or None if the trajectory does not get there."""
        inverse = None
        goal = math.ceil(goal) if self._run.is_map else goal
        while self.elapsed < goal:
            length = min(self._longest, goal - self.elapsed)
            here = local.moved(self._run, self._start, self.state[None], self.elapsed)
            outcome = self._norm.integrate(self._run, here, self.rows[None], np.array([length]), vectors=True)
            assert outcome.left is not None and outcome.right is not None
            logs, status = outcome.logs[0, 0], int(outcome.status[0])
            if not np.isfinite(logs).all() or status not in (Status.OK, *APPROXIMATE):
                self.status = status or Status.NOT_FINITE
                return None
            depths = np.concatenate([[0], np.minimum(-np.diff(logs), _WIDEST_GAP).cumsum()])
            if depths[-1] > _WIDEST_SPREAD:
                self._longest = length // 2 if self._run.is_map else length / 2
                if self._longest == 0:
                    self.status = Status.NOT_FINITE
                    return None
                continue
            self._longest *= 2 if depths[-1] < _WIDEST_SPREAD / 3 and length == self._longest else 1
            step = self._turn(logs, depths, outcome.right[0, 0], outcome.left[0, 0])
            inverse = step if inverse is None else inverse @ step
            self.state, self.status = outcome.states[0, 0], self.status or status
            self.elapsed = goal if length == goal - self.elapsed else self.elapsed + length
            self._run.on_poll()
        return inverse or Graded.identity(len(self.rows))

    def _turn(self, logs: np.ndarray, depths: np.ndarray, right: np.ndarray, left: np.ndarray) -> Graded:
        """From the SVD of a stretch to its QR. The rows descend in size, so Householder keeps the digits of each."""
        sizes = np.exp(-depths)[:, None]
        turn, triangle = np.linalg.qr(sizes * right)
        signs = np.where(np.diagonal(triangle) < 0, -1.0, 1.0)
        triangle = signs[:, None] * triangle / sizes
        self.rows = (turn * signs).T @ left
        self.growth = self.growth + logs + np.log(np.diagonal(triangle))
        return Graded(np.triu(np.linalg.inv(triangle)), -logs)

    def errors(self) -> np.ndarray:
        """How far the span of the first 1, 2, … rows may still be from where a long past would have put it."""
        return np.append(np.exp(np.minimum(np.diff(self.growth), 0)), 0)


@dataclass(frozen=True)
class CovariantTask(Task):
    kind = "covariant"
    times: np.ndarray
    offsets: np.ndarray  # of the times from t0: all of one sign, and only the first can be 0

    @property
    def span(self) -> float:
        return float(self.offsets[-1]) or 1.0

    def settings(self) -> dict[str, Any]:
        return {"times": self.times.tolist()}

    def columns(self, n: int) -> int:
        """One more than the rank, which shows whether the last has settled."""
        return min(n, (self.rank or n) + 1)

    def point_bytes(self, n: int) -> int:
        k = self.columns(n)
        return super().point_bytes(n) + DOUBLE_BYTES * len(self.times) * k * (4 * n + 2 * k)

    def dimensions(self, n: int) -> Dimensions:
        time, index = {"time": len(self.times)}, {"index": self.rank or n}
        return {
            "state": time | {"component": n},
            "vectors": time | {"component": n} | index,
            "growth_rates": time | index,
            "angles": time | index | {"column": self.rank or n},
            "error": time | index,
            "status": {},
        }

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        found = [self._of_one(run, batch[[point]]) for point in range(len(batch.points))]
        return {name: np.stack([arrays[name] for arrays in found]) for name in found[0]}

    def _of_one(self, run: Run, point: Batch) -> Arrays:
        norm, n, count = self.norm(run), point.points.shape[1], len(self.times)
        rank = self.rank or n
        states, errors = np.full((count, n), np.nan), np.full((count, rank), np.nan)
        rows = np.full((count, rank, n), np.nan)
        forward, inverses = _Forward(run, norm, point, self.columns(n)), []
        for index, goal in enumerate(np.abs(self.offsets).tolist()):
            if (inverse := forward.advance(goal)) is None:
                break
            inverses.append(_leading(inverse, rank))
            states[index], rows[index], errors[index] = forward.state, forward.rows[:rank], forward.errors()[:rank]
            run.progress[0] = 0.8 * index / count
        status = forward.status

        # Two unlike starts of the backward pass agree once it has forgotten them.
        pair = [Graded.identity(rank), Graded(np.triu(np.ones((rank, rank))), np.zeros(rank))]
        if len(inverses) == count:
            pair = _from_the_future(forward, pair, np.maximum(errors[-1] / 10, run.rtol))
        for index in reversed(range(len(inverses))):
            rows[index] = pair[0].columns.T @ rows[index]
            errors[index] = np.maximum(errors[index], _distances(pair))
            pair = [inverses[index] @ each for each in pair]
        if status == Status.OK and errors.max() > SETTLED:
            status = Status.NOT_CONVERGED

        places = local.along(run, point, states[None], np.abs(self.offsets))
        frame = norm.frame(run, places)
        vectors = frame.lift(rows)
        # The sign that is chosen at the first time is carried along, so that each vector moves continuously.
        vectors *= with_fixed_signs(vectors[0], np.ones((rank, 1)))[1]
        return {
            "state": states,
            "vectors": vectors.swapaxes(1, 2),
            "growth_rates": strain.growth_rates(run, places, frame, rows),
            "angles": _angles(rows),
            "error": errors,
            "status": np.array(status, np.int8),
        }


def _leading(matrix: Graded, rank: int) -> Graded:
    return Graded(matrix.columns[:rank, :rank], matrix.logs[:rank])


def _distances(pair: list[Graded]) -> np.ndarray:
    first, second = (each.columns / np.linalg.norm(each.columns, axis=0) for each in pair)
    return np.minimum(np.linalg.norm(first - second, axis=0), np.linalg.norm(first + second, axis=0))


def _from_the_future(forward: _Forward, starts: list[Graded], wanted: np.ndarray) -> list[Graded]:
    """Bring the starts back from ever further ahead, until they agree. Only the product of the triangles is kept."""
    present, product, pair = forward.elapsed, Graded.identity(len(wanted)), starts
    future = present / 8
    while (_distances(pair) > wanted).any() and 0 < future <= _LONGEST_FUTURE * present:
        if (inverse := forward.advance(present + future)) is None:
            break
        product = product @ _leading(inverse, len(wanted))
        pair = [product @ start for start in starts]
        future *= 2
    return pair


def _angles(rows: np.ndarray) -> np.ndarray:
    """Between the lines of each two unit rows. The arc cosine would lose the small ones, which mark tangencies."""
    angles = np.empty((*rows.shape[:2], rows.shape[1]))
    for index in range(rows.shape[1]):
        apart, together = (np.linalg.norm(rows + sign * rows[:, [index]], axis=2) for sign in (-1, 1))
        angles[:, index] = 2 * np.arctan2(np.minimum(apart, together), np.maximum(apart, together))
    return angles
