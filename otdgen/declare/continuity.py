"""Whether an equation jumps where one of its switches flips.

A jump in the state adds a term to the flow's gradient that no Jacobian holds. Continuity is an identity on the
switching surface, so it is tested like one: at random points of the surface, in high precision.
"""

import random
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy as sp

from otdgen.declare.expressions import COMPARISONS, JUMPS, is_constant, mentions, name_of, text, variables, walk
from otdgen.errors import DeclarationError, warn

_CROSSINGS = 8
_SCALES = (1, 3, 0.1, 10, 100, 1e-3, 1e4, 1e-8, 1e7) * 6
_SMALLEST_JUMP = 1e-6  # relative to the terms of the equation

_SMOOTH_FORMS = {
    sp.sign: "Use a smooth form, such as tanh(k*x) with a large k.",
    sp.Heaviside: "Use a smooth form, such as (1 + tanh(k*x))/2 with a large k.",
    sp.Piecewise: "Make the branches meet, or blend them smoothly with (1 + tanh(k*x))/2 for a large k.",
}
_PERIODIC_FORM = "Use a smooth form: let the state run on, and pass it through sin and cos."

_OPERATIONS: dict[type, Callable[..., Any]] = {
    sp.Add: lambda *terms: mpmath.fsum(terms),
    sp.Mul: lambda *factors: mpmath.fprod(factors),
    sp.Pow: mpmath.power,
    sp.Abs: abs,
    sp.Max: lambda *values: max(values),
    sp.Min: lambda *values: min(values),
    sp.ceiling: mpmath.ceil,
    sp.Mod: lambda a, b: a % b,
    sp.Heaviside: lambda x, tie=0.5: tie if x == 0 else mpmath.mpf(x > 0),
    sp.Lt: lambda a, b: a < b,
    sp.Le: lambda a, b: a <= b,
    sp.Gt: lambda a, b: a > b,
    sp.Ge: lambda a, b: a >= b,
    sp.Eq: lambda a, b: a == b,
    sp.Ne: lambda a, b: a != b,
    sp.And: lambda *values: all(values),
    sp.Or: lambda *values: any(values),
    sp.Not: lambda value: not value,
    sp.Xor: lambda *values: sum(values) % 2 == 1,
    sp.ITE: lambda condition, a, b: a if condition else b,
    type(sp.true): lambda: True,
    type(sp.false): lambda: False,
}

Point = dict[sp.Basic, Any]


def evaluate(expr: sp.Basic, point: Point) -> Any:
    """The value in mpmath's working precision. Raises ArithmeticError where it is not real."""
    if expr in point:
        return point[expr]
    if is_constant(expr):
        return mpmath.mpf(expr.evalf(mpmath.mp.dps))
    if isinstance(expr, sp.Piecewise):
        for branch, condition in expr.args:
            if evaluate(condition, point):
                return evaluate(branch, point)
        raise ArithmeticError
    operation = _OPERATIONS.get(type(expr)) or getattr(mpmath, type(expr).__name__)
    value = operation(*(evaluate(argument, point) for argument in expr.args))
    if isinstance(value, mpmath.mpc) or not mpmath.isfinite(value):
        raise ArithmeticError
    return value


def _side(switch: sp.Basic, point: Point) -> Any:
    """A value that changes exactly where the switch flips."""
    first, *others = (evaluate(argument, point) for argument in switch.args)
    if isinstance(switch, COMPARISONS):
        return first > others[0]
    if isinstance(switch, sp.floor | sp.ceiling | sp.Mod):
        return mpmath.floor(first / others[0] if others else first)
    return first > 0


class _EdgeError(Exception):
    """The equation is defined on one side of the switch at most."""


class _Probe:
    """Searches one equation for jumps."""

    def __init__(self, expr: sp.Expr, is_state: Callable[[str], bool], defaults: Mapping[str, Any]) -> None:
        self.terms, self.is_state, self.defaults = sp.Add.make_args(expr), is_state, defaults
        self.variables = variables(expr)
        self.random = random.Random(0)

    def jumps(self, switch: sp.Basic, vary_parameters: bool) -> bool | None:
        """None if no crossing of the switch was found."""
        crossings = edges = 0
        for scale in _SCALES:
            try:
                verdict = self._jumps_between(switch, *self._two_points(scale, vary_parameters))
            except _EdgeError:
                edges += 1
                continue
            except ArithmeticError:
                continue
            if verdict:
                return True
            crossings += verdict is not None
            if crossings == _CROSSINGS:
                break
        return False if crossings or edges else None

    def _two_points(self, scale: float, vary_parameters: bool) -> tuple[Point, Point]:
        # Many models are defined for positive states alone.
        low = self.random.choice((-scale, -scale, 0))
        start, end = {}, {}
        for variable in self.variables:
            default = self.defaults.get(name_of(variable))
            if self.is_state(name_of(variable)):
                start[variable], end[variable] = (mpmath.mpf(self.random.uniform(low, scale)) for _ in range(2))
                continue
            if isinstance(variable, sp.Idx):
                value = float(self.random.randrange(8))
            elif default is None:
                value = self.random.uniform(-scale, scale)
            else:
                value = default if isinstance(default, float) else self.random.choice(default.ravel())
                if vary_parameters:
                    value = (value or 1) * self.random.uniform(0.5, 1.5)
            start[variable] = end[variable] = mpmath.mpf(value)
        return start, end

    def _jumps_between(self, switch: sp.Basic, start: Point, end: Point) -> bool | None:
        def at(share: Any) -> Point:
            return {key: value + share * (end[key] - value) for key, value in start.items()}

        first_side = _side(switch, start)
        if _side(switch, end) == first_side:
            return None
        low, high = mpmath.mpf(0), mpmath.mpf(1)
        for _ in range(64):
            middle = (low + high) / 2
            low, high = (middle, high) if _side(switch, at(middle)) == first_side else (low, middle)

        def gap(distance: float) -> tuple[Any, Any]:
            before, after = ([evaluate(term, at(s)) for term in self.terms] for s in (low - distance, high + distance))
            return abs(mpmath.fsum(after) - mpmath.fsum(before)), max(map(abs, before + after))

        # Across a jump the gap stays as the points close in. Across a root it shrinks, and across a pole it grows.
        try:
            (near, magnitude), (far, _) = gap(1e-18), gap(1e-12)
        except ArithmeticError:
            raise _EdgeError from None
        return bool(near > _SMALLEST_JUMP * magnitude and 0.9 * far < near < 1.1 * far)


def check_continuity(expr: sp.Expr, where: str, is_state: Callable[[str], bool], defaults: Mapping[str, Any]) -> None:
    """Refuse an equation that jumps in the state, and warn if that cannot be decided."""
    probe = _Probe(expr, is_state, defaults)
    switches = dict.fromkeys(node for node in walk(expr) if isinstance(node, JUMPS + COMPARISONS))
    for switch in (switch for switch in switches if mentions(switch, is_state)):
        kind = sp.Piecewise if isinstance(switch, COMPARISONS) else type(switch)
        label = f"the Piecewise condition {text(switch, 60)}" if kind is sp.Piecewise else text(switch, 60)
        fix = _SMOOTH_FORMS.get(kind, _PERIODIC_FORM)
        with mpmath.workdps(60):
            jumps = probe.jumps(switch, vary_parameters=False)
            jumps_elsewhere = not jumps and bool(defaults) and probe.jumps(switch, vary_parameters=True)
        if kind in (sp.atan2, sp.acot):
            if jumps or jumps_elsewhere:
                warn(_cut_warning(where, label))
        elif jumps:
            raise DeclarationError(_refusal(where, label, fix))
        elif jumps_elsewhere:
            warn(f"{where} is continuous at {label} for the default parameters, but jumps for others, "
                 f"and the exponents are then wrong. {fix}")  # fmt: skip
        elif jumps is None and not _never_flips(switch):
            warn(f"{where}: cannot decide whether it is continuous at {label}. If it jumps there, "
                 f"the exponents are wrong. {fix}")  # fmt: skip


def check_quotients(
    expr: sp.Expr, nodes: list[sp.Basic], where: str, is_state: Callable[[str], bool], defaults: Mapping[str, Any]
) -> None:
    """A quotient can jump with no switch in sight, as x/Abs(x) and atan(y/x) do."""

    def divisors(within: list[sp.Basic]) -> list[sp.Basic]:
        return [node.base for node in within if node.is_Pow and node.exp.is_negative]

    def unsigned(node: sp.Basic) -> sp.Basic | None:
        if node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and node.base.is_Pow and node.base.exp == 2:
            return node.base.base
        return node.args[0] if isinstance(node, sp.Abs) else None

    suspects = {node: [inner] for node in nodes if (inner := unsigned(node)) is not None} if divisors(nodes) else {}
    suspects |= {node: divisors(walk(node)) for node in nodes if isinstance(node, sp.atan | sp.tanh | sp.erf)}
    for node, surfaces in suspects.items():
        for surface in (surface for surface in surfaces if mentions(surface, is_state)):
            with mpmath.workdps(60):
                if not _Probe(expr, is_state, defaults).jumps(sp.sign(surface, evaluate=False), vary_parameters=False):
                    continue
            if unsigned(node) is not None:
                raise DeclarationError(_refusal(where, text(node, 60), _SMOOTH_FORMS[sp.sign]))
            warn(_cut_warning(where, text(node, 60)))


def _refusal(where: str, label: str, fix: str) -> str:
    return (
        f"{where} jumps with the state at {label}. The Jacobian misses the effect of a jump, "
        f"so the exponents would be wrong. {fix}"
    )


def _cut_warning(where: str, label: str) -> str:
    # Most trajectories stay clear of a cut, and only the user knows whether these do.
    return (
        f"{where} is not continuous at the branch cut of {label}. A trajectory that crosses the cut "
        "gets wrong exponents; the others are right."
    )


def _never_flips(switch: sp.Basic) -> bool:
    """A guard such as x**2 + y**2 > 0 has no surface to cross; `guards` checks its single point."""
    if not isinstance(switch, COMPARISONS):
        return False
    difference = switch.lhs - switch.rhs
    difference = difference.xreplace({variable: sp.Dummy(real=True) for variable in variables(difference)})
    return bool(difference.is_nonnegative or difference.is_nonpositive)
