"""The gradient by differences between the neighbours of a grid, as most published fields have it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Run
from otdgen.engine.status import Status
from otdgen.methods import local
from otdgen.methods.ftle import FtleTask
from otdgen.methods.singular import with_fixed_signs
from otdgen.methods.task import DOUBLE_BYTES, Arrays, Dimensions


@dataclass(frozen=True)
class Ends:
    """What FlowMapTask computed."""

    arrays: Arrays
    numbers: np.ndarray | None = None  # of its points, ascending, unless they are all of the grid

    def __call__(self, numbers: np.ndarray) -> Arrays:
        rows = numbers if self.numbers is None else np.searchsorted(self.numbers, numbers)
        return {name: array.take(rows, axis=0) for name, array in self.arrays.items()}


class Direction(NamedTuple):
    """The axis of the grid that varies one observed state."""

    stride: int  # between the numbers of neighbouring points
    values: np.ndarray  # in ascending or descending order


class Sphere(NamedTuple):
    """The positions in a state of the longitude and the latitude, which are in degrees."""

    east: int
    north: int

    def steps(self, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """targets - origins, along the great circle, in the coordinates' directions at the origin.

        Plain longitudes would not do: neighbours that pass either side of a pole end 360° apart.
        """
        steps = targets - origins
        turn, rise = np.radians(steps[..., self.east]), np.radians(steps[..., self.north])
        latitude = np.radians(origins[..., self.north])
        parallel, other = np.cos(latitude), np.cos(latitude + rise)
        inward = 2 * other * np.sin(turn / 2) ** 2  # in this form a short step keeps its digits
        east, north = other * np.sin(turn), np.sin(rise) + inward * np.sin(latitude)
        across = np.sqrt(east**2 + north**2)
        scale = np.degrees(np.arctan2(across, np.cos(rise) - inward * parallel)) / np.where(across > 0, across, 1)
        steps[..., self.east], steps[..., self.north] = scale * east / parallel, scale * north
        return steps


@dataclass(frozen=True)
class FlowMapTask(FtleTask):
    """Where each point is at each of the distinct horizons. No tangents are integrated."""

    @property
    def horizons(self) -> np.ndarray:
        return np.unique(np.abs(self.T))

    def columns(self, n: int) -> int:
        return 0

    def dimensions(self, n: int) -> Dimensions:
        return {"state": {"T": len(self.horizons), "component": n}, "elapsed": {}, "status": {}}

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        count, n = batch.points.shape
        outcome = engine.integrate(run, batch, np.empty((count, 0, n)), self.horizons)
        return {"state": outcome.states, "elapsed": outcome.elapsed, "status": outcome.status}


@dataclass(frozen=True)
class GridTask(FtleTask):
    """Unlike other tasks it needs the points around its own, so a Job calls `flow_map` and then `differences`."""

    directions: tuple[Direction, ...] = ()
    sphere: Sphere | None = None

    @property
    def flow_map(self) -> FlowMapTask:
        return FlowMapTask(None, self.T)

    def columns(self, n: int) -> int:
        return 0

    def dimensions(self, n: int) -> Dimensions:
        # Nothing bounds what lies between two points.
        return {name: axes for name, axes in super().dimensions(n).items() if name != "uncertainty"}

    def point_bytes(self, n: int) -> int:
        return super().point_bytes(n) + DOUBLE_BYTES * 8 * n * self.size(n) * self.T.size

    def around(self, block: range, count: int) -> list[range]:
        """The block and its neighbours, among `count` points, as ascending ranges."""
        shifts = sorted({0, *(side * direction.stride for direction in self.directions for side in (-1, 1))})
        merged: list[range] = []
        for shift in shifts:
            start, stop = max(block.start + shift, 0), min(block.stop + shift, count)
            if merged and start <= merged[-1].stop:
                start = merged.pop().start
            merged += [range(start, stop)] if start < stop else []
        return merged

    def differences(self, run: Run, batch: Batch, block: range, ends: Ends) -> Arrays:
        numbers = np.arange(block.start, block.stop)
        horizons, order = np.unique(np.abs(self.T), return_inverse=True)
        centre = ends(numbers)
        states, status = centre["state"], centre["status"]
        with np.errstate(all="ignore"):
            rows = self._measured(run, batch, states, self._slopes(batch, numbers, states, status, ends))
            good = np.isfinite(rows).all(axis=(2, 3))
            rows[~good] = 0
            logs = np.log(_singular_values(rows))
        status[~good.all(axis=1) & (status == Status.OK)] = Status.NOT_FINITE
        arrays = {"exponents": logs / horizons[:, None]}
        if self.vectors:
            right, _, left = np.linalg.svd(rows)
            norm, starts = self.norm(run), np.broadcast_to(batch.points[:, None], states.shape)
            right, left = with_fixed_signs(
                norm.to_states(run, batch, starts, right.swapaxes(-1, -2)), norm.to_states(run, batch, states, left)
            )
            arrays |= {"right_vectors": right.swapaxes(-1, -2), "left_vectors": left.swapaxes(-1, -2)}
        for array in arrays.values():
            array[~good] = np.nan
        chosen: Any = order.ravel() if self.T.ndim else 0
        whole = ({"elapsed": centre["elapsed"]} if self.may_end else {}) | {"status": status}
        return {name: array[:, chosen] for name, array in (arrays | {"state": states}).items()} | whole

    def _slopes(
        self, batch: Batch, numbers: np.ndarray, states: np.ndarray, status: np.ndarray, ends: Ends
    ) -> np.ndarray:
        sphere, starts, n = self.sphere, batch.points[:, None], states.shape[-1]
        observed = range(n) if self.components is None else self.components.positions.tolist()
        directions = dict(zip(observed, self.directions, strict=True))
        slopes: dict[int, np.ndarray] = {}

        def quotient(position: int, reached: np.ndarray, distance: np.ndarray) -> np.ndarray:
            if sphere is None:
                return (reached - states) / distance
            steps = sphere.steps(states, reached)
            if position != sphere.east:
                return steps / distance
            # A neighbour on the same parallel starts a little poleward of due east. Without that a rotation stretches.
            first = sphere.steps(starts, starts + distance * np.eye(n)[position])
            return (steps - first[..., [sphere.north]] * slopes.get(sphere.north, 0)) / first[..., [position]]

        for position in sorted(observed, key=lambda position: sphere is not None and position == sphere.east):
            along = functools.partial(quotient, position)
            slopes[position] = _slope(directions[position], numbers, status, ends, along)
        return np.stack([slopes[position] for position in observed], axis=2)

    def _measured(self, run: Run, batch: Batch, states: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """From the images (count, horizons, m, n) of the observed states' unit vectors, to Fᵀ in the norm."""
        if self.components is None and not self.has_metric:
            return slopes
        count, times, size, n = slopes.shape
        norm = self.norm(run)
        start, end = norm.frame(run, batch), norm.frame(run, local.along(run, batch, states, np.zeros(times)))
        units = start.lift(np.eye(size)[None])[..., start.observed]
        images = sum(units[:, None, :, j, None] * slopes[:, :, None, j] for j in range(size))
        rows = end.measure(np.reshape(images, (-1, size, n))).reshape(count, times, size, size)
        rows[~(start.good[:, None] & end.good.reshape(count, times))] = np.nan
        return rows


def _slope(
    direction: Direction,
    numbers: np.ndarray,
    status: np.ndarray,
    ends: Ends,
    quotient: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Central where both neighbours have arrived, and else one-sided. A point with neither takes on their status."""
    values = direction.values
    places = numbers // direction.stride % len(values)
    slopes, distances = [], []
    worst = np.zeros_like(status)
    for side in (-1, 1):
        # At the edge of the grid a point stands in for its own neighbour, which gives 0 / 0.
        shift = np.clip(places + side, 0, len(values) - 1) - places
        neighbour = ends(numbers + shift * direction.stride)
        distance = (values[places + shift] - values[places])[:, None, None]
        slopes.append(quotient(neighbour["state"], distance))
        distances.append(np.abs(distance))
        worst = np.maximum(worst, neighbour["status"])
    before, after = slopes
    # Weighted so that an uneven axis is as accurate as an even one.
    slope = before + (after - before) * (distances[0] / (distances[0] + distances[1]))
    slope = np.where(np.isnan(before), after, np.where(np.isnan(after), before, slope))
    is_doubtful = np.isnan(slope[:, -1, 0]) | (worst == Status.INACCURATE)
    np.copyto(status, worst, where=is_doubtful & (status == Status.OK))
    return slope


def _singular_values(rows: np.ndarray) -> np.ndarray:
    if rows.shape[-1] != 2:
        return np.linalg.svd(rows, compute_uv=False)
    # In a plane, LAPACK would take longer than the trajectories.
    a, b, c, d = (rows[..., i, j] for i in range(2) for j in range(2))
    largest = (np.hypot(a + d, c - b) + np.hypot(a - d, b + c)) / 2
    smallest = np.where(largest > 0, np.abs(a / largest * d - b / largest * c), 0)
    return np.stack([largest, np.minimum(smallest, largest)], axis=-1)


def directions_of(axes: dict[str, np.ndarray], names: list[str]) -> tuple[Direction, ...]:
    sizes = list(map(len, axes.values()))
    return tuple(Direction(math.prod(sizes[list(axes).index(name) + 1 :]), axes[name]) for name in names)
