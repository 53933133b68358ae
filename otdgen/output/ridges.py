"""The ridges of a field: the curves across which it has a maximum, in the direction in which it bends most.

They are found in the grid's own coordinates, rows and columns, so the units of the axes do not matter.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from otdgen.errors import InputError, suggest
from otdgen.output.plots.views import View

_USUAL_PERCENTILE = 75  # of the field, for the strength
_USUAL_CELLS = 10  # the length
_FLAT = 1e-6  # of the largest value: a weaker bend is the noise of the integration
_ALIGNED = 0.7  # the least cosine between the directions at neighbouring points


@dataclass(frozen=True)
class Criteria:
    strength: float | None = None
    length: float | None = None
    smoothing: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None and name != "smoothing":
                continue
            if not isinstance(value, Real) or not np.isfinite(float(value)) or (name != "strength" and value < 0):
                kind = "finite number" if name == "strength" else "number that is not negative"
                raise InputError(f"The {name} of a ridge must be a {kind}, not {value!r}.")


def criteria_of(option: Any) -> Criteria:
    """From the `ridges` of a plot."""
    given = dict(option) if isinstance(option, Mapping) else {}
    for name in given.keys() - vars(Criteria()).keys():
        raise InputError(f"ridges has no option {name!r}. {suggest(str(name), vars(Criteria()))}")
    return Criteria(**given)


def find_ridges(view: View, values: np.ndarray, criteria: Criteria) -> list[np.ndarray]:
    """Each as (m, 2) in the view's coordinates, the longest first."""
    if not view.is_field or view.scattered or min(values.shape) < 5:
        raise InputError("Ridges need a field over two axes of five values or more. Give ftle such a grid.")
    is_known = np.isfinite(values)
    if not is_known.any():
        return []
    strength = np.percentile(values[is_known], _USUAL_PERCENTILE) if criteria.strength is None else criteria.strength
    places, links = _crossings(values, is_known, float(strength), criteria.smoothing)
    curves = [places[chain] for chain in _chains(links)]
    if criteria.length is None:
        curves = [curve for curve in curves if _length(curve) >= _USUAL_CELLS]
    curves = [_in_coordinates(view, curve) for curve in curves]
    return sorted((curve for curve in curves if _length(curve) >= (criteria.length or 0)), key=_length, reverse=True)


def _length(curve: np.ndarray) -> float:
    return float(np.hypot(*np.diff(curve, axis=0).T).sum())


def _in_coordinates(view: View, curve: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    return np.column_stack(
        [
            np.interp(curve[:, axis], np.arange(len(x)), x) if x.ndim == 1 else map_coordinates(x, curve.T, order=1)
            for axis, x in enumerate(view.coordinates)
        ]
    )


def _across(values: np.ndarray, is_known: np.ndarray, smoothing: float) -> tuple[np.ndarray, ...]:
    """At each point: the direction across a ridge, the slope that way, and whether the field bends down enough."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(~is_known, return_distances=False, return_indices=True)
    margin = int(4 * smoothing) + 3
    # An odd reflection goes on with the slope at the edge, where an even one would make a ridge.
    field = np.pad(values[tuple(nearest)], margin, mode="reflect", reflect_type="odd")
    field = ndimage.gaussian_filter(field, smoothing)
    down, right = np.gradient(field)
    twist = np.gradient(down, axis=1)
    bend_down, bend_right = (np.roll(field, 1, axis) - 2 * field + np.roll(field, -1, axis) for axis in (0, 1))
    mean, spread = (bend_down + bend_right) / 2, np.hypot((bend_down - bend_right) / 2, twist)
    angle = np.arctan2(2 * twist, bend_down - bend_right) / 2  # of the direction along the ridge
    direction = np.stack([-np.sin(angle), np.cos(angle)], axis=-1)
    slope = direction[..., 0] * down + direction[..., 1] * right
    bends = (mean < 0) & (spread - mean > _FLAT * np.abs(values[is_known]).max())
    inside = (slice(margin, -margin),) * 2
    # Beside an edge or a failed point, the derivatives are guesses.
    return direction[inside], slope[inside], bends[inside] & ndimage.binary_erosion(is_known, np.ones((3, 3)))


def _crossings(
    values: np.ndarray, is_known: np.ndarray, strength: float, smoothing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where ridges cross the grid's lines, as (count, 2), and the pairs of these that share a cell."""
    direction, slope, bends = _across(values, is_known, smoothing)
    places: list[np.ndarray] = []
    heights, numbers = [], []
    for axis in (0, 1):
        here = tuple(slice(-1 if own == axis else None) for own in (0, 1))
        there = tuple(slice(1 if own == axis else None, None) for own in (0, 1))
        # A direction has no sign of its own, so each is turned to agree with its neighbour's.
        agreement = (direction[here] * direction[there]).sum(axis=-1)
        before, after = slope[here], slope[there] * np.sign(agreement)
        height = np.fmax(values[here], values[there])
        crosses = (np.signbit(before) != np.signbit(after)) & (np.abs(agreement) > _ALIGNED)
        crosses &= bends[here] & bends[there] & (height >= strength)
        place = np.argwhere(crosses).astype(float)
        place[:, axis] += np.abs(before[crosses]) / (np.abs(before - after)[crosses] + np.finfo(float).tiny)
        number = np.full(crosses.shape, -1)
        number[crosses] = sum(map(len, places)) + np.arange(len(place))
        places.append(place)
        heights.append(height[crosses])
        numbers.append(number)
    sides = np.stack([numbers[0][:, :-1], numbers[0][:, 1:], numbers[1][:-1], numbers[1][1:]], axis=-1)
    sides = sides[(sides >= 0).sum(axis=-1) >= 2]
    # Of more than two in a cell, the highest are joined.
    order = np.argsort(np.concatenate([*heights, [-np.inf]])[sides], axis=1)
    return np.concatenate(places), np.take_along_axis(sides, order[:, 2:], axis=1)


def _chains(links: np.ndarray) -> Iterator[list[int]]:
    """Each crossing has two links at most. A closed chain ends where it began."""
    neighbours: dict[int, list[int]] = {}
    for first, second in links.tolist():
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    for start in sorted(neighbours, key=lambda crossing: len(neighbours[crossing])):
        chain = [start]
        while neighbours[chain[-1]]:
            following = neighbours[chain[-1]].pop()
            neighbours[following].remove(chain[-1])
            chain.append(following)
        if len(chain) > 1:
            yield chain
