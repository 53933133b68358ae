"""Drops the guards of removable singularities, such as Abs(U) < 1e-7 around U/(exp(U) - 1).

Inside one, the usual constant has the wrong slope, and just outside it the quotient has lost its digits.
`removable` makes the quotient accurate throughout, so the guard has no more work to do.
"""

import random
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy as sp
from sympy.logic.boolalg import Boolean

from otdgen.declare.expressions import COMPARISONS, name_of, rewrite, variables, walk
from otdgen.declare.guards import UndecidedError, root_of
from otdgen.declare.numeric import Point, evaluate
from otdgen.declare.removable import Place, Remover
from otdgen.declare.series import Near

# A guard reaches no further than this share of the radius of the series. A wider branch is part of the model.
_WIDEST_GUARD = 0.02
_AGREEMENT = 1e-6
_CLOSE = 1e-12  # the share of the way to the guard's edge at which a value is the limit
_PERIODIC = (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.Mod, sp.floor, sp.ceiling)


def drop_guards(expr: sp.Expr, is_state: Callable[[str], bool], defaults: Mapping[str, Any]) -> sp.Expr:
    def drop(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, sp.Piecewise):
            return node
        remover = Remover(is_state, defaults)
        remover(node)
        for near, place in remover.removed:
            try:
                with mpmath.workdps(80):
                    node = _without_guard(node, near, place, is_state, defaults)
            except (ArithmeticError, UndecidedError):
                continue
        return node

    return rewrite(expr, drop)


def _without_guard(
    expr: sp.Expr, near: Near, place: Place, is_state: Callable[[str], bool], defaults: Mapping[str, Any]
) -> sp.Expr:
    chance = random.Random(0)
    centre: Point = {}
    for variable in variables(sp.Tuple(expr, near)):
        default = defaults.get(name_of(variable))
        centre[variable] = mpmath.mpf(default if isinstance(default, float) and default else chance.uniform(0.5, 1.5))
    root = _real_root(place, is_state)
    centre |= {variable: evaluate(value, centre) for variable, value in root.items()}

    directions = [{variable: chance.uniform(0.5, 1) for variable in root}, *({variable: 1.0} for variable in root)]
    directions += [{variable: -step for variable, step in direction.items()} for direction in directions]
    rays = [ray for direction in directions if (ray := _ray(near, centre, direction))]
    conditions = [node for node in walk(expr) if isinstance(node, (*COMPARISONS, sp.And, sp.Or))]
    guards = {node: outside for node in conditions if (outside := _outside(node, centre, rays)) is not None}
    if not guards:
        return expr
    unguarded = expr.xreplace(guards)
    edge = rays[0][0]
    beside = {variable: value + _CLOSE * (edge[variable] - value) for variable, value in centre.items()}
    limit = evaluate(Remover(is_state, defaults)(unguarded), beside)
    size = max(abs(limit), abs(evaluate(unguarded, edge)))
    inside = {condition: sp.Not(outside) for condition, outside in guards.items()}
    return unguarded if abs(evaluate(expr.xreplace(inside), centre) - limit) <= _AGREEMENT * size else expr


def _real_root(place: Place, is_state: Callable[[str], bool]) -> dict[sp.Basic, sp.Expr]:
    pivot, root = place
    if variables(pivot) == [pivot]:
        return {pivot: root}
    neutral = {variable: sp.Dummy(name_of(variable), real=True) for variable in variables(pivot - root)}
    original = {symbol: variable for variable, symbol in neutral.items()}
    states = frozenset(symbol for symbol in original if is_state(name_of(symbol)))
    found = root_of((pivot - root).xreplace(neutral), states)
    return {original[symbol]: value.xreplace(original) for symbol, value in found.items()}


def _ray(near: Near, centre: Point, direction: Mapping[sp.Basic, float]) -> list[Point]:
    """Points along a direction, from the edge of the widest guard outward. Empty where the formula is not real."""

    def at(doublings: int) -> Point:
        distance = mpmath.ldexp(1, doublings)
        return centre | {variable: centre[variable] + distance * step for variable, step in direction.items()}

    def is_close(doublings: int) -> bool:
        point = at(doublings)
        try:
            return all(abs(evaluate(a, point)) <= _WIDEST_GUARD * abs(evaluate(b, point)) for a, b in near.limits)
        except ArithmeticError:
            return False

    # A rational function has no scale of its own to go by.
    close, far = (-200, 200) if near.limits else (-10, -9)
    if not is_close(close):
        return []
    while far - close > 1:
        middle = (close + far) // 2
        close, far = (middle, far) if is_close(middle) else (close, middle)
    return [at(far + doublings) for doublings in range(0, 40, 3)]


def _outside(condition: Boolean, centre: Point, rays: list[list[Point]]) -> Boolean | None:
    """What a guard's condition is outside its band, or None if it is no guard."""
    nodes = walk(condition)
    if any(isinstance(node, _PERIODIC) for node in nodes):
        return None
    for comparison in (node for node in nodes if isinstance(node, COMPARISONS)):
        if all(_holds(comparison, ray[0]) in (None, _holds(comparison, centre)) for ray in rays):
            return None
    inside = _holds(condition, centre)
    if inside is None or any(_holds(condition, point) == inside for ray in rays for point in ray):
        return None
    return sp.false if inside else sp.true


def _holds(condition: Boolean, point: Point) -> bool | None:
    try:
        return bool(evaluate(condition, point))
    except ArithmeticError:
        return None
