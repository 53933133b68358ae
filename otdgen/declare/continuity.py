"""Whether an equation jumps where one of its switches flips.

A jump in the state adds a term to the flow's gradient that no Jacobian holds. Continuity is an identity on the
switching surface, so it is tested like one: at random points of the surface, in high precision, and then in
every cell that the equation's other conditions make.
"""

import contextlib
import enum
import functools
import math
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import mpmath
import sympy as sp

from otdgen.declare import cells
from otdgen.declare.expressions import COMPARISONS, JUMPS, mentions, name_of, text, variables, walk
from otdgen.declare.jumps import HOLDABLE, unsigned
from otdgen.declare.numeric import Point, evaluate_all
from otdgen.declare.traversal import is_tangled
from otdgen.errors import DeclarationError, warn

_CROSSINGS = 8
_MOST_COMBINATIONS = 200  # of the cells of independent gates, for one switch
_SCALES = (1, 3, 0.1, 10, 100, 1e-3, 1e4, 1e-8, 1e7) * 6
_SMALLEST_JUMP = 1e-6  # relative to the terms of the equation

_SMOOTH_FORMS = {
    sp.sign: "Use a smooth form, such as tanh(k*x) with a large k.",
    sp.Heaviside: "Use a smooth form, such as (1 + tanh(k*x))/2 with a large k.",
    sp.Piecewise: "Make the branches meet, or blend them smoothly with (1 + tanh(k*x))/2 for a large k.",
}
_PERIODIC_FORM = "Use a smooth form: let the state run on, and pass it through sin and cos."


class Verdict(enum.Enum):
    CONTINUOUS = enum.auto()  # at worst a kink
    JUMPS = enum.auto()
    JUMPS_FOR_OTHER_PARAMETERS = enum.auto()
    UNDECIDED = enum.auto()  # no crossing was found


class _EdgeError(Exception):
    """The equation is defined on one side of the switch at most."""


class _Probe:
    """Searches one equation for jumps."""

    def __init__(self, expr: sp.Expr, is_state: Callable[[str], bool], defaults: Mapping[str, Any]) -> None:
        self.terms, self.is_state, self.defaults = sp.Add.make_args(expr), is_state, defaults
        self.variables = variables(expr)
        self.random = random.Random(0)
        self._gates = functools.cache(cells.gates)
        self._explored = functools.cache(self._explore)

    def jumps(self, switch: sp.Basic, vary_parameters: bool) -> bool | None:
        """None if no crossing of the switch was found."""
        in_the_open = self._jumps_in_the_open(switch, vary_parameters)
        if in_the_open:
            return True
        terms = [term for term in self.terms if switch in self._gates(term)]
        gates = tuple(dict.fromkeys(gate for term in terms for gate in self._gates(term)))
        hidden = self._jumps_behind(switch, gates, vary_parameters) if len(gates) > 1 else None
        return in_the_open if hidden is None else hidden

    def _jumps_in_the_open(self, switch: sp.Basic, vary_parameters: bool) -> bool | None:
        crossings = edges = 0
        for scale in _SCALES:
            try:
                start, end = self._two_points(scale, vary_parameters)
                if cells.side(switch, start) == cells.side(switch, end):
                    continue
                if self._jumps_across(_straddle(switch, start, end), {}):
                    return True
            except _EdgeError:
                edges += 1
                continue
            except ArithmeticError:
                continue
            crossings += 1
            if crossings == _CROSSINGS:
                break
        return False if crossings or edges else None

    def _jumps_behind(self, switch: sp.Basic, gates: tuple[sp.Basic, ...], vary_parameters: bool) -> bool | None:
        """Tests the switch in every cell of the other gates."""
        start, arrangements = self._explored(gates, vary_parameters)
        crossings = [pair for arrangement in arrangements for pair in arrangement.crossings.get(switch, {}).values()]
        others = [arrangement for arrangement in arrangements if switch not in arrangement.gates]
        choices = min(_MOST_COMBINATIONS, 4 * math.prod(len(other.cells) for other in others))
        for before, after in crossings:
            elsewhere = cells.combinations(others, choices // len(crossings) + 2, self.random) if others else [{}]
            with contextlib.suppress(ArithmeticError):
                straddle = _straddle(
                    switch, cells.merged([start, before]), cells.merged([start, after]), done=cells.HALVINGS
                )
                for point in elsewhere:
                    with contextlib.suppress(_EdgeError):
                        if self._jumps_across(straddle, point):
                            return True
        return False if crossings else None

    def _explore(self, gates: tuple[sp.Basic, ...], vary_parameters: bool) -> tuple[Point, list[cells.Arrangement]]:
        movable = {}
        for gate in gates:
            used = variables(gate)
            free = [variable for variable in used if not isinstance(self.defaults.get(name_of(variable)), float)]
            # A condition on parameters alone turns a part of the model on or off.
            if moved := free or (used if vary_parameters else []):
                movable[gate] = moved
        start, _ = self._two_points(1, vary_parameters, low=0)
        arrangements = cells.arrangements(movable)
        for arrangement in arrangements:
            arrangement.explore(start, self.random)
        return start, arrangements

    def _two_points(self, scale: float, vary_parameters: bool, low: float | None = None) -> tuple[Point, Point]:
        # Many models are defined for positive states alone.
        low = self.random.choice((-scale, -scale, 0)) if low is None else low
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

    def _jumps_across(self, straddle: list[tuple[Point, Point]], elsewhere: Point) -> bool:
        def gap(pair: tuple[Point, Point]) -> tuple[Any, Any]:
            before, after = (evaluate_all(self.terms, point | elsewhere) for point in pair)
            return abs(mpmath.fsum(after) - mpmath.fsum(before)), max(map(abs, before + after))

        # Across a jump the gap stays as the points close in. Across a root it shrinks, and across a pole it grows.
        try:
            near, magnitude = gap(straddle[0])
            return bool(near > _SMALLEST_JUMP * magnitude and 0.9 < gap(straddle[1])[0] / near < 1.1)
        except ArithmeticError:
            raise _EdgeError from None


def _straddle(switch: sp.Basic, start: Point, end: Point, done: int = 0) -> list[tuple[Point, Point]]:
    """A close pair of points on the two sides of a switch, and a wider one. The way has been halved `done` times."""
    low, high = cells.bracket(switch, start, end, 64 - done)
    shares = [(low - distance * 2**done, high + distance * 2**done) for distance in (1e-18, 1e-12)]
    return [(cells.between(start, end, before), cells.between(start, end, after)) for before, after in shares]


def verdicts(
    expr: sp.Expr, is_state: Callable[[str], bool], defaults: Mapping[str, Any]
) -> Iterator[tuple[sp.Basic, Verdict]]:
    """Each switch of the state in an equation, and whether the equation jumps there."""
    probe = _Probe(expr, is_state, defaults)
    has_parameters = mentions(expr, defaults.__contains__)
    switches = dict.fromkeys(node for node in walk(expr) if isinstance(node, JUMPS + COMPARISONS))
    for switch in (switch for switch in switches if mentions(switch, is_state)):
        with mpmath.workdps(60):
            jumps = probe.jumps(switch, vary_parameters=False)
            jumps_elsewhere = not jumps and has_parameters and probe.jumps(switch, vary_parameters=True)
        if jumps or jumps_elsewhere:
            yield switch, Verdict.JUMPS if jumps else Verdict.JUMPS_FOR_OTHER_PARAMETERS
        else:
            yield switch, Verdict.UNDECIDED if jumps is None and not _never_flips(switch) else Verdict.CONTINUOUS


def check_continuity(
    expr: sp.Expr, where: str, is_state: Callable[[str], bool], defaults: Mapping[str, Any], can_locate: bool
) -> set[sp.Basic]:
    """The switches at which an equation may jump, if they can be located. Else refuses it, or warns if in doubt."""
    jumping = set()
    for switch, verdict in verdicts(expr, is_state, defaults):
        if verdict is Verdict.CONTINUOUS:
            continue
        if can_locate and isinstance(switch, HOLDABLE):
            jumping.add(switch)
            continue
        kind = sp.Piecewise if isinstance(switch, COMPARISONS) else type(switch)
        label = f"the Piecewise condition {text(switch, 60)}" if kind is sp.Piecewise else text(switch, 60)
        fix = _SMOOTH_FORMS.get(kind, _PERIODIC_FORM)
        if kind in (sp.atan2, sp.acot):
            if verdict is not Verdict.UNDECIDED:
                warn(_cut_warning(where, label))
        elif verdict is Verdict.JUMPS:
            raise DeclarationError(_refusal(where, label, fix))
        elif verdict is Verdict.JUMPS_FOR_OTHER_PARAMETERS:
            warn(f"{where} is continuous at {label} for the default parameters, but jumps for others, "
                 f"and the exponents are then wrong. {fix}")  # fmt: skip
        else:
            warn(f"{where}: cannot decide whether it is continuous at {label}. If it jumps there, "
                 f"the exponents are wrong. {fix}")  # fmt: skip
    return jumping


def check_quotients(
    expr: sp.Expr, where: str, is_state: Callable[[str], bool], defaults: Mapping[str, Any], can_locate: bool
) -> set[sp.Basic]:
    """The same for a quotient, which can jump with no switch in sight, as x/Abs(x) and atan(y/x) do."""
    nodes, jumping = walk(expr), set()

    def divisors(within: list[sp.Basic]) -> list[sp.Basic]:
        return [node.base for node in within if node.is_Pow and node.exp.is_negative]

    suspects = {node: [inner] for node in nodes if (inner := unsigned(node)) is not None} if divisors(nodes) else {}
    suspects |= {node: divisors(walk(node)) for node in nodes if isinstance(node, sp.atan | sp.tanh | sp.erf)}
    for node, surfaces in suspects.items():
        for surface in (surface for surface in surfaces if mentions(surface, is_state)):
            probe, switch = _Probe(expr, is_state, defaults), sp.sign(surface, evaluate=False)
            may_turn_on = can_locate and unsigned(node) is not None  # with other parameters
            with mpmath.workdps(60):
                if not (probe.jumps(switch, False) or (may_turn_on and probe.jumps(switch, True))):
                    continue
            if unsigned(node) is None:
                warn(_cut_warning(where, text(node, 60)))
            elif can_locate:
                jumping.add(node)
            else:
                raise DeclarationError(_refusal(where, text(node, 60), _SMOOTH_FORMS[sp.sign]))
    return jumping


def _refusal(where: str, label: str, fix: str) -> str:
    return (
        f"{where} jumps with the state at {label}. otdgen locates the jumps of sign, Heaviside, Piecewise, floor "
        f"and Mod, but not in a lattice, a PDE or a system with arrays. {fix}"
    )


def _cut_warning(where: str, label: str) -> str:
    # Most trajectories stay clear of a cut, and only the user knows whether these do.
    return (
        f"{where} is not continuous at the branch cut of {label}. A trajectory that crosses the cut "
        "gets wrong exponents; the others are right."
    )


def _never_flips(switch: sp.Basic) -> bool:
    """A guard such as x**2 + y**2 > 0 has no surface to cross; `guards` checks its single point."""
    if not isinstance(switch, COMPARISONS) or is_tangled(switch):
        return False
    difference = switch.lhs - switch.rhs
    difference = difference.xreplace({variable: sp.Dummy(real=True) for variable in variables(difference)})
    return bool(difference.is_nonnegative or difference.is_nonpositive)
