"""Jumps in the state: each becomes a function of the Side of a surface, which the engine holds during a step."""

import enum
import operator
from collections.abc import Collection

import sympy as sp

from otdgen.declare.expressions import COMPARISONS, KernelFunction
from otdgen.declare.traversal import children, is_tangled, rebuilt, rewrite, walk

HOLDABLE = (sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.Mod, sp.Lt, sp.Le, sp.Gt, sp.Ge)


class Jumps(enum.Enum):
    """What becomes of a jump in the state."""

    REFUSED = enum.auto()
    LOCATED = enum.auto()
    ORDINARY = enum.auto()  # as in a map, which never passes through it


class Held(KernelFunction):
    """The cell in which its argument is, named by a half-integer. It changes only where the engine finds a crossing."""


class Side(Held):
    """sign(g) / 2."""


class Cell(Held):
    """floor(g) + 1/2."""


def held_in(expressions: Collection[sp.Basic]) -> list[Held]:
    """Each once, and after those inside it."""
    return list(dict.fromkeys(node for node in walk(sp.Tuple(*expressions)) if isinstance(node, Held)))


class Holder:
    """Puts a plain symbol in the place of each Held, so that later checks see smooth equations, and takes it back."""

    def __init__(self) -> None:
        self._symbols: dict[Held, sp.Dummy] = {}

    def hold(self, expr: sp.Expr, jumping: Collection[sp.Basic]) -> sp.Expr:
        """The switches that jump, and all else that switches on the same surfaces."""
        if not jumping:
            return expr
        surfaces = {_surface(node)[0] for node in jumping if _argument(node) is not None}
        cancels = not is_tangled(expr)  # the v of v/Abs(v)
        done: dict[int, sp.Basic] = {}
        for node in walk(expr):
            parts = [done[id(part)] for part in children(node)]
            new = node
            if not all(map(operator.is_, parts, children(node))):
                new = node.func(*parts) if cancels and (node.is_Mul or node.is_Pow) else rebuilt(node, parts)
            is_on_surface = _argument(node) is not None and _surface(node)[0] in surfaces
            done[id(node)] = self._held(new) if is_on_surface or node in jumping else new
        return done[id(expr)]

    def release(self, expr: sp.Expr) -> sp.Expr:
        held = {symbol: node for node, symbol in self._symbols.items()}

        def restored(node: sp.Basic) -> sp.Basic:
            if node.is_Pow and isinstance(node.base, Side) and node.exp == -1:
                return 4 * node.base  # the same on either side, and finite between them
            return held.get(node, node) if node.is_Dummy else node

        return rewrite(expr, restored) if held else expr

    def _symbol(self, kind: type[Held], argument: sp.Expr) -> sp.Dummy:
        node = kind(self.release(argument))
        return self._symbols.setdefault(node, sp.Dummy(f"side{len(self._symbols)}", real=True))

    def _held(self, node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Mod):
            return node.args[0] - node.args[1] * (self._symbol(Cell, node.args[0] / node.args[1]) - sp.S.Half)
        if isinstance(node, sp.floor):
            return self._symbol(Cell, node.args[0]) - sp.S.Half
        if isinstance(node, sp.ceiling):
            return sp.S.Half - self._symbol(Cell, -node.args[0])
        surface, sign = _surface(node)
        side = sign * self._symbol(Side, surface)
        if isinstance(node, COMPARISONS):
            return rebuilt(node, [side, sp.S.Zero])
        if isinstance(node, sp.Heaviside):
            return rebuilt(node, [side, *node.args[1:]])
        if isinstance(node, sp.sign):
            return 2 * side
        return (2 * side * _argument(node)) ** (2 * node.exp if node.is_Pow else 1)


def unsigned(node: sp.Basic) -> sp.Expr | None:
    """The x of Abs(x), or of a power of sqrt(x**2)."""
    if node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and node.base.is_Pow and node.base.exp == 2:
        return node.base.base
    return node.args[0] if isinstance(node, sp.Abs) else None


def _argument(node: sp.Basic) -> sp.Expr | None:
    """Of a switch that has two sides."""
    if isinstance(node, COMPARISONS):
        return node.lhs - node.rhs
    return node.args[0] if isinstance(node, sp.sign | sp.Heaviside) else unsigned(node)


def _surface(node: sp.Basic) -> tuple[sp.Expr, int]:
    """One spelling for x > 1, sign(2 - 2*x) and the like, and the sign that it has lost."""
    argument = _argument(node)
    assert argument is not None
    factor, surface = argument.primitive() if argument.is_Add else argument.as_coeff_Mul()
    if surface.is_Pow and surface.exp.is_odd:
        surface = surface.base
    sign = -1 if factor < 0 else 1
    return (-surface, -sign) if surface.could_extract_minus_sign() else (surface, sign)
