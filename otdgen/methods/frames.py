"""Coordinates in which a system's metric is the plain norm. Vectors are rows, (count, k, n)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.engine import Batch, Run
from otdgen.formula import Formula
from otdgen.methods import local

# A correlation matrix with a smaller eigenvalue than this is singular but for rounding.
_LEAST_EIGENVALUE = 1e-14


@dataclass(frozen=True)
class Symmetric:
    """A matrix at each point, on the observed states."""

    diagonal: np.ndarray  # (count, m)
    rest: np.ndarray | None  # (count, m, m), with a zero diagonal

    def times(self, rows: np.ndarray) -> np.ndarray:
        scaled = rows * self.diagonal[:, None]
        return scaled if self.rest is None else scaled + rows @ self.rest


@dataclass(frozen=True)
class Frame:
    """At each point a matrix S, m × n, with SᵀS the metric of the m observed states."""

    n: int
    observed: np.ndarray
    good: np.ndarray  # where the metric is finite and positive definite; elsewhere the frame is the plain one
    weights: np.ndarray  # (count, 1, m): the lengths of the states' unit vectors, which carry their units
    shear: np.ndarray | None  # (count, m, m): Cholesky's factor of what remains
    unshear: np.ndarray | None  # its inverse

    def measure(self, rows: np.ndarray) -> np.ndarray:
        """S v."""
        return _times(rows[..., self.observed] * self.weights, self.shear)

    def lift(self, rows: np.ndarray) -> np.ndarray:
        """The v with S v = w that is zero in the other states."""
        return self.embedded(_times(rows, self.unshear) / self.weights)

    def measure_transposed(self, rows: np.ndarray) -> np.ndarray:
        return self.embedded(_times(rows, self.shear, transposed=True) * self.weights)

    def lift_transposed(self, rows: np.ndarray) -> np.ndarray:
        return _times(rows[..., self.observed] / self.weights, self.unshear, transposed=True)

    def embedded(self, rows: np.ndarray) -> np.ndarray:
        whole = np.zeros((*rows.shape[:-1], self.n))
        whole[..., self.observed] = rows
        return whole


def _times(rows: np.ndarray, matrix: np.ndarray | None, transposed: bool = False) -> np.ndarray:
    rows = np.ascontiguousarray(rows)
    if matrix is None:
        return rows
    return rows @ (matrix.swapaxes(1, 2) if transposed else matrix)


def frame_at(run: Run, batch: Batch, observed: np.ndarray) -> Frame:
    metric = _assembled(run, batch, observed, 1.0, lambda entry, values: Formula(**entry["value"])(values))
    good = (np.isfinite(metric.diagonal) & (metric.diagonal > 0)).all(axis=1)
    weights = np.sqrt(np.where(good[:, None], metric.diagonal, 1))[:, None]
    if metric.rest is None:
        return Frame(run.layout.n, observed, good, weights, None, None)
    identity = np.eye(len(observed))
    correlation = identity + metric.rest / weights / weights.swapaxes(1, 2)
    good &= np.isfinite(correlation).all(axis=(1, 2))
    good[good] = np.linalg.eigvalsh(correlation[good])[:, 0] > _LEAST_EIGENVALUE
    shear = np.linalg.cholesky(np.where(good[:, None, None], correlation, identity))
    return Frame(run.layout.n, observed, good, weights, shear, np.linalg.inv(shear))


def metric_rate(run: Run, batch: Batch, observed: np.ndarray) -> Symmetric:
    """g', along the flow."""
    slopes, places = local.slopes(run, batch), _places(run)

    def rate(entry: dict[str, Any], values: dict[str, Any]) -> Any:
        return sum(Formula(**slope)(values) * slopes[:, places[name]] for name, slope in entry["slopes"].items())

    with np.errstate(all="ignore"):
        return _assembled(run, batch, observed, 0.0, rate)


def _places(run: Run) -> dict[str, slice]:
    if run.layout.fields:
        return {name: slice(first, first + math.prod(shape)) for name, (first, shape) in run.layout.fields.items()}
    return {name: slice(index, index + 1) for index, name in enumerate(run.model.description["states"])}


def _assembled(
    run: Run, batch: Batch, observed: np.ndarray, default: float, evaluate: Callable[[Any, dict[str, Any]], Any]
) -> Symmetric:
    count, n = batch.points.shape
    places = _places(run)
    values = local.parameter_values(run, batch) | {name: batch.points[:, place] for name, place in places.items()}
    diagonal, rest = np.full((count, n), default), None
    for entry in run.model.description.get("metric", ()):
        row, column, value = places[entry["row"]], places[entry["column"]], evaluate(entry, values)
        if row == column:
            diagonal[:, row] = value
            continue
        rest = np.zeros((count, n, n)) if rest is None else rest
        rest[:, row.start, column] = rest[:, column.start, row] = value
    return Symmetric(diagonal[:, observed], None if rest is None else rest[:, observed][:, :, observed].copy())


def gram_schmidt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows Q and a triangle K, with rows = K Q.

    Unlike Householder's reflections it never mixes components, so one in small units keeps its digits.
    """
    count, k, _ = rows.shape
    basis, triangle = np.empty(rows.shape), np.zeros((count, k, k))
    for j in range(k):
        row = rows[:, j : j + 1].copy()
        for _ in range(2 if j else 0):  # twice is enough
            shares = row @ basis[:, :j].swapaxes(1, 2)
            row -= shares @ basis[:, :j]
            triangle[:, j, :j] += shares[:, 0]
        triangle[:, j, j] = np.linalg.norm(row[:, 0], axis=1)
        basis[:, j] = row[:, 0] / triangle[:, j, j, None]
    return basis, triangle
