"""Explores the cells into which some switches cut the space, so that a jump is found however many conditions hide it.

Random points would miss the box 2 < x < 3, 2 < y < 3. From each cell that is known, every switch is therefore
crossed in turn: by moving one variable at a time, and by sliding along the nearest other switches.
"""

import contextlib
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from otdgen.declare.expressions import COMPARISONS, JUMPS, is_constant, walk
from otdgen.declare.numeric import Point, estimate_all, evaluate_all

HALVINGS = 30  # of the way between two points, to find a crossing
_MOST_CELLS = 48
_MOST_SEARCHES = 400
_MOST_MOVED = 3  # variables that are tried for one switch
_MOST_SLID = 12  # variables, beyond which only one is moved at a time
_NUDGE = 1e-7  # of a variable's size, for a difference
_PARALLEL = 1e-4  # radians
_DISTANCES = [sign * 4.0**power for power in (0, 1, -1, 2, -2, 3, -4, 5, 7, -8, 10, 13, -14) for sign in (1, -1)]
# A new cell is entered by these shares of the way that the search went.
_DEPTHS = (0.3, 3e-2, 1e-3, 1e-5, 1e-8)
# These are flat on one side, or on both, so that they can hide a jump as a condition does.
_FADING = (sp.exp, sp.tanh, sp.erf, sp.erfc, sp.sech, sp.cosh)

Cell = tuple[Any, ...]  # the side of each gate
Evaluator = Callable[[Sequence[sp.Basic], Point], list[Any]]
Direction = dict[sp.Basic, float]


def side(switch: sp.Basic, point: Point, values: Evaluator = evaluate_all) -> Any:
    """A value that changes exactly where the switch flips."""
    first, *others = values(switch.args, point)
    if isinstance(switch, COMPARISONS):
        return first < others[0] if isinstance(switch, sp.Lt | sp.Le) else first > others[0]
    if isinstance(switch, sp.floor | sp.ceiling | sp.Mod):
        return math.floor(first / others[0] if others else first)
    if isinstance(switch, sp.Max | sp.Min):
        rivals = [first, *others]
        return rivals.index(max(rivals) if isinstance(switch, sp.Max) else min(rivals))
    return first > 0


def between(start: Point, end: Point, share: Any) -> Point:
    return {key: value if value == end[key] else value + share * (end[key] - value) for key, value in start.items()}


def bracket(
    switch: sp.Basic, start: Point, end: Point, halvings: int, values: Evaluator = evaluate_all
) -> tuple[Any, Any]:
    """Shares of the way between two points on different sides, with a flip between them."""
    first_side = side(switch, start, values)
    low, high = values([sp.S.Zero, sp.S.One], {})
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if side(switch, between(start, end, middle), values) == first_side else (low, middle)
    return low, high


def gates(expr: sp.Basic) -> list[sp.Basic]:
    """The switches and kinks, and one more for the middle of each bump, disc or smooth step."""
    nodes = walk(expr)
    found = [node for node in nodes if isinstance(node, (*JUMPS, *COMPARISONS, sp.Abs, sp.Max, sp.Min))]
    fading = [node for node in nodes if isinstance(node, _FADING)]
    squares = [node.base for node in walk(sp.Tuple(*found, *fading)) if node.is_Pow and node.exp.is_even]
    middles = [sp.sign(part, evaluate=False) for part in (*squares, *(node.args[0] for node in fading))]
    return [gate for gate in dict.fromkeys((*found, *middles)) if not all(map(is_constant, gate.args))]


@dataclass
class Arrangement:
    """Gates that share variables. Its points hold those variables alone."""

    gates: list[sp.Basic]
    movable: dict[sp.Basic, list[sp.Basic]]  # for each gate
    # For each cell, a point deep inside it and one at its edge.
    cells: dict[Cell, list[Point]] = field(default_factory=dict)
    # For each gate, points just before and after it, by the two cells that they lie in.
    crossings: dict[sp.Basic, dict[tuple[Cell, Cell], tuple[Point, Point]]] = field(default_factory=dict)

    def explore(self, start: Point, chance: random.Random) -> None:
        start = {variable: float(value) for variable, value in start.items()}
        pending = [start]
        self.cells[self._cell(start)] = [self._kept(start)]
        searches = 0
        while pending and len(self.cells) < _MOST_CELLS and searches < _MOST_SEARCHES:
            # Depth first, toward the cells where the most conditions hold.
            pending.sort(key=lambda point: self._cell(point).count(True))
            point = pending.pop()
            slides = self._slides(point)
            for gate, moved in self.movable.items():
                directions = [{variable: 1.0} for variable in chance.sample(moved, min(len(moved), _MOST_MOVED))]
                for direction in directions + ([slides[gate]] if gate in slides else []):
                    searches += 1
                    pending += self._cross(gate, point, direction)

    def _slides(self, point: Point) -> dict[sp.Basic, Direction]:
        """For each gate, a way toward it that keeps clear of the nearest others, as it must in a tilted strip."""
        own = list(self._kept(point))
        if not 1 < len(own) <= _MOST_SLID:
            return {}
        nudge = _NUDGE * max(1, *(abs(point[variable]) for variable in own))
        normals, distances = {}, {}
        for gate in self.gates:
            with contextlib.suppress(ArithmeticError):
                here = _level(gate, point)
                rises = [_level(gate, point | {variable: point[variable] + nudge}) - here for variable in own]
                length = math.hypot(*rises)
                if not 0 < length < math.inf:
                    continue
                normals[gate] = np.array(rises) / length
                distances[gate] = abs(here) / length
        slides = {}
        for gate, way in normals.items():
            avoided = np.zeros((0, len(own)))
            for other in sorted(distances, key=distances.__getitem__):
                both = np.vstack([avoided, normals[other]])
                rest = way - np.linalg.pinv(both, rcond=_PARALLEL) @ (both @ way)
                if np.linalg.norm(rest) > _PARALLEL:
                    avoided, way = both, rest
            slides[gate] = dict(zip(own, way.tolist(), strict=True))
        return slides

    def _cross(self, gate: sp.Basic, start: Point, direction: Direction) -> Iterator[Point]:
        """Points in the new cells that lie just beyond a gate."""
        end = _far_side(gate, start, direction)
        if end is None:
            return
        try:
            low, high = bracket(gate, start, end, HALVINGS, estimate_all)
        except (ArithmeticError, ValueError):
            return
        before, after = between(start, end, low), between(start, end, high)
        way = (self._cell(before), self._cell(after))
        self.crossings.setdefault(gate, {}).setdefault(way, (self._kept(before), self._kept(after)))
        reached: dict[Cell, list[Point]] = {}
        for share in (*(high + depth for depth in _DEPTHS), *(low - depth for depth in _DEPTHS)):
            point = between(start, end, share)
            reached.setdefault(self._cell(point), []).append(point)
        for cell, points in reached.items():
            if cell not in self.cells:
                ends = [points[0], points[-1]] if len(points) > 1 else points
                self.cells[cell] = [self._kept(point) for point in ends]
                yield from ends

    def _kept(self, point: Point) -> Point:
        return {variable: point[variable] for moved in self.movable.values() for variable in moved}

    def _cell(self, point: Point) -> Cell:
        return tuple(_label(gate, point) for gate in self.gates)


def _label(gate: sp.Basic, point: Point) -> Any:
    """The side of a gate, but only odd or even where it has endless sides."""
    found = _side_or_none(gate, point)
    if found is not None and isinstance(gate, sp.Eq | sp.Ne) and _level(gate, point) == 0:
        return "equal"
    return found % 2 if found is not None and isinstance(gate, sp.floor | sp.ceiling | sp.Mod) else found


def _level(gate: sp.Basic, point: Point) -> Any:
    """A smooth function that is constant on a gate."""
    first, *others = estimate_all(gate.args, point)
    return first - others[0] if isinstance(gate, (*COMPARISONS, sp.Max, sp.Min)) and others else first


def _side_or_none(gate: sp.Basic, point: Point) -> Any:
    try:
        return side(gate, point, estimate_all)
    except (ArithmeticError, ValueError):
        return None


def _far_side(gate: sp.Basic, start: Point, direction: Direction) -> Point | None:
    here = _side_or_none(gate, start)
    for distance in _DISTANCES if here is not None else ():
        end = start | {variable: start[variable] + distance * step for variable, step in direction.items()}
        if _side_or_none(gate, end) not in (None, here):
            return end
    return None


def arrangements(movable: dict[sp.Basic, list[sp.Basic]]) -> list[Arrangement]:
    """Groups of gates that share no variable with each other, and so are explored apart."""
    groups: list[tuple[set[sp.Basic], list[sp.Basic]]] = []
    for gate, moved in movable.items():
        joined = [group for group in groups if not group[0].isdisjoint(moved)]
        groups = [group for group in groups if group[0].isdisjoint(moved)]
        members = [*(member for _, others in joined for member in others), gate]
        groups.append((set(moved).union(*(shared for shared, _ in joined)), members))
    return [Arrangement(members, {gate: movable[gate] for gate in members}) for _, members in groups]


def combinations(others: Sequence[Arrangement], count: int, chance: random.Random) -> Iterator[Point]:
    """Points in one cell of each arrangement: where the most conditions hold, the fewest, and then at random."""
    for extreme in (max, min):
        chosen = [extreme(other.cells, key=lambda cell: cell.count(True)) for other in others]
        for depth in (0, -1):
            yield merged([other.cells[cell][depth] for other, cell in zip(others, chosen, strict=True)])
    for _ in range(count):
        yield merged([chance.choice(chance.choice(list(other.cells.values()))) for other in others])


def merged(points: Sequence[Point]) -> Point:
    """In mpmath's numbers."""
    return {variable: mpmath.mpf(value) for point in points for variable, value in point.items()}
