"""Divides the zeros out of expressions, exactly, by divided differences.

About a place where one subexpression, the pivot, takes the value `root`, every smooth e is
at_root(e) + small * difference(e). The rules for `difference` are like those for a derivative, and subtract nothing
that nearly cancels. Repeating them while at_root gives zero leaves e = small**order * regular.
"""

import functools
import random
from collections.abc import Mapping
from typing import Any

import mpmath
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from otdgen.declare.expressions import BESSEL, SMOOTH, children, is_constant, name_of, rewrite, variables, walk
from otdgen.declare.numeric import evaluate_all
from otdgen.declare.series import Near, Nearest, Series, shifted
from otdgen.declare.traversal import rebuilt

# The function above the line, if any, and the one below it.
QUOTIENTS = {
    sp.cot: (sp.cos, sp.sin),
    sp.csc: (None, sp.sin),
    sp.sec: (None, sp.cos),
    sp.coth: (None, sp.tanh),
    sp.csch: (None, sp.sinh),
    sp.sech: (None, sp.cosh),
}
_HIGHEST_ORDER = 8
_LONGEST_POWER = 16
_MOST_NODES = 2000
# Floats that sympy has multiplied out or passed through exp agree to this share of their size.
_ROUNDING = 5e-14

Split = tuple[int, sp.Expr]  # the order, and the regular part


class IrregularError(ArithmeticError):
    """The expression has no expansion about this place."""


class RestartError(Exception):
    """`small` has become a square root, so that what was split before is void."""


class Expansion:
    """With `trust_defaults`, terms also cancel if they do so only for the default parameters."""

    def __init__(self, pivot: sp.Expr, root: sp.Expr, defaults: Mapping[str, Any], trust_defaults: bool) -> None:
        self.pivot, self.root = pivot, root
        self._defaults, self._trust_defaults = defaults, trust_defaults
        self.defaults_matter = False
        self.small = sp.Dummy("small")
        self._meaning = pivot - root  # of `small`
        self._pivot_difference: sp.Expr = sp.S.One
        self._is_root = False
        # Sums that vanished at a trial point, each with its bound: the compiled code checks that they do.
        self._assumed: dict[sp.Expr, sp.Expr] = {}
        self.moves = functools.cache(self._moving_size)
        self.bends = functools.cache(self._bends)
        self._forget()

    def _forget(self) -> None:
        self.split = functools.cache(self._split)
        self.at_root = functools.cache(self._at_root)
        self.difference = functools.cache(self._difference)

    def near(self, far: sp.Expr, order: int, regular: sp.Expr) -> Near:
        series = [node for node in walk(regular) if isinstance(node, Series) and self.moves(node)]
        limits = {node.args[0]: node.args[1] for node in sorted(series, key=lambda node: -node.args[1])}
        parts = [self.small**order * regular, *(part for pair in (limits | self._assumed).items() for part in pair)]
        meant = [rewrite(part, lambda node: self._meaning if node is self.small else node, True) for part in parts]
        return Near(far, *meant, evaluate=False)

    def _moving_size(self, node: sp.Basic) -> int:
        """How many nodes, written out, change with the pivot."""
        # The hashes first, because sympy compares two unequal sums term by term.
        if node is self.small or (hash(node) == hash(self.pivot) and node == self.pivot):
            return 1
        if isinstance(node, Near | Nearest):
            return self.moves(node.args[0]) if isinstance(node, Near) else 0
        below = sum(map(self.moves, children(node)))
        return below + 1 if below else 0

    def _bends(self, node: sp.Basic) -> bool:
        """Whether it is more than a rational function of the pivot."""
        if isinstance(node, Near):
            return self.bends(node.args[0])
        if self.moves(node) <= 1:
            return False
        return node.is_Function or (node.is_Pow and not node.exp.is_Integer) or any(map(self.bends, node.args))

    def _split(self, node: sp.Expr) -> Split:
        if not self.moves(node):
            return 0, node
        if node == self.pivot:
            return self.stripped(0, node)
        if isinstance(node, Near):
            return self.split(node.args[0])
        if type(node) in QUOTIENTS:
            above, below = QUOTIENTS[type(node)]
            return self.split((above(*node.args) if above else 1) / below(*node.args))
        if node.is_Mul:
            parts = [self.split(factor) for factor in node.args]
            return sum(order for order, _ in parts), sp.Mul(*(regular for _, regular in parts))
        if node.is_Pow and is_constant(node.exp):
            return self._split_power(node)
        try:
            self.at_root(node)
        except IrregularError:
            if node.is_Add:
                return self.total([self.split(term) for term in node.args])
            if not (node.is_Pow or type(node) in SMOOTH):
                raise
            node = node.func(*map(self._whole, node.args))
        return self.stripped(0, node)

    def _split_power(self, node: sp.Pow) -> Split:
        order, regular = self.split(node.base)
        exponent = float(node.exp)
        if order and not exponent.is_integer() and not self._is_root:
            if order != 1 or self.moves(regular) or not (2 * exponent).is_integer():
                raise IrregularError
            self._is_root = True
            self._meaning = sp.sqrt(node.base)
            self._pivot_difference = self.small / regular
            self._forget()
            raise RestartError
        if not (order * exponent).is_integer():
            raise IrregularError
        return int(order * exponent), regular ** (int(exponent) if exponent.is_integer() else node.exp)

    def _whole(self, node: sp.Expr) -> sp.Expr:
        order, regular = self.split(node)
        if order < 0:
            raise IrregularError
        return self.small**order * regular

    def total(self, terms: list[Split]) -> Split:
        lowest = min(order for order, _ in terms)
        return self.stripped(lowest, sp.Add(*(self.small ** (order - lowest) * regular for order, regular in terms)))

    def stripped(self, order: int, node: sp.Expr) -> Split:
        for extra in range(_HIGHEST_ORDER):
            if self.at_root(node) != 0:
                return order + extra, node
            node = self.difference(node)
        raise IrregularError

    def _at_root(self, node: sp.Expr) -> sp.Expr:
        if not self.moves(node):
            return node
        if node is self.small or node == self.pivot:
            return sp.S.Zero if node is self.small else self.root
        if self.at_root.cache_info().currsize > _MOST_NODES:
            raise IrregularError
        if not (node.is_Add or node.is_Mul or node.is_Pow or type(node) in (*SMOOTH, *BESSEL, Series)):
            raise IrregularError
        arguments = [self.at_root(argument) for argument in node.args]
        if node.is_Add:
            return self._sum(arguments)
        if isinstance(node, Series):
            w, radius, *coefficients = arguments
            if len(coefficients) < 2 or (w.is_number and abs(w) > radius):
                raise IrregularError
            if w.is_number:
                return sp.Add(*(coefficient * w**k for k, coefficient in enumerate(coefficients)))
            return rebuilt(node, arguments)
        if node.is_Pow and arguments[0] == 0 and not (is_constant(node.exp) and node.exp > 0):
            raise IrregularError
        value = node.func(*arguments)
        if type(node) in (expm1, log1p) and arguments[0] == 0:
            return sp.S.Zero
        if value.is_number and not value.is_real:
            raise IrregularError
        if node.is_Function and arguments[-1].is_number and arguments[-1] != 0:
            # exp(1e-15) would pass for 1, though r**2 + 1e-15 is a divisor with no zero. sin(3.14159…) is 0.
            if abs(arguments[-1]) < 1e6 * _ROUNDING:
                raise IrregularError
            if type(node) in (sp.sin, sp.cos, sp.tan, sp.log) and abs(value) < _ROUNDING:
                return sp.S.Zero
        return sp.S.Zero if value.is_Float and value.is_zero else value

    def _sum(self, parts: list[sp.Expr]) -> sp.Expr:
        """Exactly zero if the parts cancel."""
        alike: dict[sp.Expr, list[sp.Expr]] = {}
        for term in (term for part in parts for term in sp.Add.make_args(part)):
            factor, rest = (term, sp.S.One) if term.is_number else term.as_coeff_Mul()
            alike.setdefault(rest, []).append(factor)
        terms = [sp.Add(*factors) * rest for rest, factors in alike.items() if not _cancel(factors, {})]
        total = sp.Add(*terms)
        if len(terms) < 2:
            return total
        trial = {variable: _trial_value(variable) for variable in variables(total)}
        if not _cancel(terms, trial):
            given = {variable: self._defaults.get(name_of(variable)) for variable in trial}
            given = {variable: mpmath.mpf(value) for variable, value in given.items() if isinstance(value, float)}
            if not given or not _cancel(terms, trial | given):
                return total
            self.defaults_matter = True
            if not self._trust_defaults:
                return total
        self._assumed[total] = _ROUNDING * terms[0]
        return sp.S.Zero

    def _difference(self, node: sp.Expr) -> sp.Expr:
        if not self.moves(node):
            return sp.S.Zero
        if node is self.small or node == self.pivot:
            return sp.S.One if node is self.small else self._pivot_difference
        if node.is_Add:
            return sp.Add(*map(self.difference, node.args))
        if node.is_Mul:
            return self._product_difference(node.args)
        if isinstance(node, Series):
            return self._series_difference(node)
        if node.is_Pow:
            return self._power_difference(node)
        if type(node) in QUOTIENTS:
            return self.difference(self._whole(node))
        return self._function_difference(node, node.args[-1])

    def _series_difference(self, node: Series) -> sp.Expr:
        w, radius, _, *higher = node.args
        centre = self.at_root(w)
        if centre == 0:
            return self.difference(w) * Series(w, radius, *higher, evaluate=False)
        # A series about one place is divided at another, by Horner's rule.
        tail = quotient = sp.S.Zero
        for coefficient in reversed(higher):
            tail = coefficient + centre * tail
            quotient = tail + w * quotient
        return self.difference(w) * quotient

    def _product_difference(self, factors: tuple[sp.Expr, ...]) -> sp.Expr:
        fixed = [factor for factor in factors if not self.moves(factor)]
        # A factor that vanishes ends the sum, so it goes first.
        moving = sorted(filter(self.moves, factors), key=lambda factor: self.at_root(factor) != 0)
        terms, before = [], sp.S.One
        for position, factor in enumerate(moving):
            terms.append(sp.Mul(before, self.difference(factor), *moving[position + 1 :]))
            before *= self.at_root(factor)
            if before == 0:
                break
        return sp.Mul(*fixed, sp.Add(*terms))

    def _power_difference(self, node: sp.Pow) -> sp.Expr:
        base, exponent = node.args
        if not is_constant(exponent):
            return self.difference(sp.exp(exponent * sp.log(base), evaluate=False))
        centre = self.at_root(base)
        if exponent.is_Integer and abs(exponent) <= _LONGEST_POWER:
            count = abs(int(exponent))
            rising = self.difference(base) * sp.Add(*(base**k * centre ** (count - 1 - k) for k in range(count)))
            return rising if exponent > 0 else -rising * node * centre**exponent
        if centre == 0:
            order, regular = self.split(node)
            return self.small ** (order - 1) * regular
        return self._function_difference(node, base)

    def _function_difference(self, node: sp.Expr, argument: sp.Expr) -> sp.Expr:
        form = shifted(node, self.at_root(argument), self.small * self.difference(argument))
        if form is None:
            raise IrregularError
        return self.difference(form)


@functools.lru_cache(maxsize=4096)
def _trial_value(variable: sp.Basic) -> Any:
    return mpmath.mpf(random.Random(str(variable)).uniform(0.5, 1.5))


@functools.lru_cache(maxsize=4096)
def vanishes(expr: sp.Expr, pivot: sp.Expr, root: sp.Expr) -> bool:
    """Whether it seems to be zero at a place. This is far cheaper than an expansion, and proves nothing."""
    with mpmath.workdps(30):
        try:
            terms = [rewrite(term, lambda node: root if node == pivot else node) for term in sp.Add.make_args(expr)]
            values = evaluate_all(terms, {leaf: _trial_value(leaf) for term in terms for leaf in variables(term)})
        except (ArithmeticError, AttributeError, TypeError, ValueError):  # sympy's, at a pole
            return False
        return bool(abs(mpmath.fsum(values)) <= 20 * _ROUNDING * max(1, *map(abs, values)))


def _cancel(terms: list[sp.Expr], point: dict[sp.Basic, Any]) -> bool:
    if len(terms) == 1:
        return bool(terms[0].is_Number and terms[0].is_zero)
    rounded = any(node.is_Float for term in terms for node in walk(term))
    with mpmath.workdps(50):
        try:
            values = evaluate_all(terms, point)
        except ArithmeticError:
            return False
        return bool(abs(mpmath.fsum(values)) <= (_ROUNDING if rounded else 1e-40) * max(map(abs, values)))
