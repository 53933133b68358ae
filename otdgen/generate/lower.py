"""From sympy's expressions to the graph, keeping sympy's meaning where C's differs."""

import functools
import math
from collections.abc import Callable, Sequence

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from otdgen.declare.expressions import BESSEL, COMPARISONS, VARIABLES, is_constant, plain, to_double
from otdgen.declare.jumps import Cell, Held, Side
from otdgen.declare.lookups import Lookup
from otdgen.declare.mass import Solved
from otdgen.declare.series import Near, Nearest, Series, sinc
from otdgen.errors import DeclarationError
from otdgen.generate.graph import Graph, Node, Reading, Trait

_DIRECT = {
    **{getattr(sp, name): name for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "exp", "log", "erf")},
    **{getattr(sp, name): name for name in ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "floor", "ceiling")},
    **{function: function.__name__ for function in (expm1, log1p, sp.erfc, *BESSEL)},
    sp.Abs: "absolute",
    sp.sign: "sign",
    sp.Mod: "mod",
}
_CHAINED = {sp.Max: "maximum", sp.Min: "minimum", sp.And: "and", sp.Or: "or", sp.Xor: "xor"}
_ONE_OVER = {sp.sec: "cos", sp.csc: "sin", sp.cot: "tan", sp.sech: "cosh", sp.csch: "sinh", sp.coth: "tanh"}
_OF_ONE_OVER = {sp.asec: "acos", sp.acsc: "asin", sp.asech: "acosh", sp.acsch: "asinh", sp.acoth: "atanh"}
_DISCRETE = (*COMPARISONS, sp.floor, sp.ceiling, sp.Mod, sp.sign, sp.Heaviside, Held)
_EXPONENTIALS = {sp.exp: "exp", expm1: "expm1", sp.cosh: "cosh", sp.sinh: "sinh", sp.sech: "cosh", sp.csch: "sinh"}
# Beyond this argument cosh, sinh and exp are proportional to the last bit, and their powers still fit a double.
_EXPONENT_LIMIT = 40

# (m, s) stands for m * exp(s), with s None for 0.
Scaled = tuple[Node, Node | None]


class Lowering:
    """`leaf` gives the node of a variable.

    With `one_sided`, sign, Abs and Heaviside all take the same side at zero. The derivative of sign(x) * Abs(x)
    is then 1 there too, where sign(0) = 0 would make it 0. With `breaks_ties`, Min and Max take a side too. A map may
    land exactly on a kink, where the mean of two slopes could be zero.
    """

    def __init__(
        self, graph: Graph, leaf: Callable[[sp.Basic], Node], one_sided: bool = False, breaks_ties: bool = False
    ) -> None:
        self.graph, self.leaf = graph, leaf
        self.one_sided, self.breaks_ties = one_sided or breaks_ties, breaks_ties
        self._done: dict[tuple[sp.Basic, bool], Node] = {}
        self._exact = False
        self._grows = functools.cache(self._can_overflow)
        self._scaled = functools.cache(self._with_scale)

    def __call__(self, expr: sp.Basic) -> Node:
        outside = self._exact
        # Under a step, the last bit counts: floor(t / 3) must not become floor(t * 0.333…).
        self._exact = outside or isinstance(expr, _DISCRETE)
        key = (expr, self._exact)
        if key not in self._done:
            self._done[key] = self._lower(expr)
        self._exact = outside
        return self._done[key]

    def _lower(self, expr: sp.Basic) -> Node:
        graph, kind = self.graph, type(expr)
        if isinstance(expr, VARIABLES):
            return self.leaf(expr)
        if is_constant(expr):
            return graph.number(to_double(expr))
        if expr in (sp.true, sp.false):
            return graph.call("equal", graph.one, graph.one if expr else graph.zero)
        if (usual := sinc(expr.args[0]) if kind is sp.sinc else plain(expr)) is not expr:
            return self(usual)
        if kind is Solved:
            *matrix, side = ([self(entry) for entry in row] for row in expr.args[1].rows)
            return graph.solved(matrix, side, int(expr.args[0]))
        if kind is sp.Piecewise:
            value = graph.number(math.nan)
            for branch, condition in reversed(expr.args):
                value = self(branch) if condition is sp.true else graph.select(self(condition), self(branch), value)
            return value
        if kind is sp.Mul:
            return self._unscaled(self._scaled(expr)) if self._cancels_overflow(expr) else self._product(expr.args)
        if kind is sp.Pow:
            return self._power(expr)
        if kind is Near:
            return self._near(expr)
        if kind in (sp.log, log1p) and self._grows(expr.args[0]):
            return self._log_of_large(expr)
        if kind is sp.log and expr.args[0].is_Add and self(expr.args[0].args[0]) is graph.one:
            return graph.call("log1p", self._function(expr.args[0], [self(term) for term in expr.args[0].args[1:]]))
        if kind is sp.Add and (accurate := self._exp_minus_one(expr)):
            return accurate
        return self._function(expr, [self(argument) for argument in expr.args])

    def _near(self, expr: Near) -> Node:
        graph = self.graph
        far, near = self(expr.args[0]), self(expr.args[1])
        # The near form can divide by something that the far one does not.
        usable = graph.call("finite", near)
        for limit in expr.limits:
            size, bound = (graph.call("absolute", self(side)) for side in limit)
            usable = graph.call("and", usable, graph.call("less_equal", size, bound))
        return graph.select(usable, near, far)

    def _exp_minus_one(self, total: sp.Add) -> Node | None:
        """c exp(x) - c, which keeps its digits as c expm1(x)."""
        if len(total.args) != 2 or not total.args[0].is_Number:
            return None
        factor, rest = total.args[1].as_coeff_Mul()
        if not isinstance(rest, sp.exp) or to_double(factor) != -to_double(total.args[0]):
            return None
        return self.graph.mul(self(factor), self.graph.call("expm1", self(rest.args[0])))

    def _function(self, expr: sp.Basic, args: list[Node]) -> Node:
        graph, kind = self.graph, type(expr)
        if kind is sp.Add:
            return graph.total(sorted(args, key=lambda node: node.varies))
        if kind in (sp.sign, sp.Abs, sp.Heaviside) and self.one_sided and args[0].traits & Trait.STATE:
            comparison = "less" if expr.args[0].could_extract_minus_sign() else "less_equal"
            above = args[0] if kind is sp.Abs else graph.one
            below = graph.zero if kind is sp.Heaviside else graph.neg(above)
            return graph.select(graph.call(comparison, graph.zero, args[0]), above, below)
        if kind in (sp.Min, sp.Max) and self.breaks_ties:
            return functools.reduce(functools.partial(self._extreme, kind is sp.Max), args)
        if kind in (Side, Cell):
            return graph.held("side" if kind is Side else "cell", graph.cells[expr], args[0])
        if kind is Lookup:
            return self._lookup(expr, args)
        if kind is Nearest:
            return graph.call("floor", graph.add(args[0], graph.number(0.5)))
        if kind is Series:
            return graph.polynomial(args[0], args[2:])
        if kind is sp.im:
            # Not plain zero: where sympy's value is complex, this one is NaN.
            return graph.call("frozen", graph.call("sub", args[0], args[0]))
        if kind in _DIRECT:
            return graph.call(_DIRECT[kind], *args)
        if kind in _CHAINED:
            return functools.reduce(functools.partial(graph.call, _CHAINED[kind]), args)
        if kind in _ONE_OVER:
            return graph.div(graph.one, graph.call(_ONE_OVER[kind], *args))
        if kind in _OF_ONE_OVER:
            return graph.call(_OF_ONE_OVER[kind], graph.div(graph.one, args[0]))
        if kind is sp.acot:
            side = graph.select(graph.call("less", args[0], graph.zero), graph.number(-1), graph.one)
            return graph.call("atan2", side, graph.mul(side, args[0]))
        if kind is sp.Heaviside:
            step = graph.mul(graph.number(0.5), graph.add(graph.one, graph.call("sign", args[0])))
            return graph.select(graph.call("equal", args[0], graph.zero), args[1], step)
        if kind is sp.Not:
            return graph.call("not", *args)
        if kind is sp.ITE:
            otherwise = graph.call("and", graph.call("not", args[0]), args[2])
            return graph.call("or", graph.call("and", args[0], args[1]), otherwise)
        if kind in (sp.Eq, sp.Ne):
            same = graph.call("equal", *args)
            return same if kind is sp.Eq else graph.call("not", same)
        comparison = "less" if kind in (sp.Lt, sp.Gt) else "less_equal"
        return graph.call(comparison, *(args if kind in (sp.Lt, sp.Le) else reversed(args)))

    def _extreme(self, larger: bool, a: Node, b: Node) -> Node:
        return self.graph.select(self.graph.call("less", a, b), *((b, a) if larger else (a, b)))

    def _lookup(self, expr: Lookup, args: list[Node]) -> Node:
        table = expr.func.table
        if table.key not in self.graph.tables:
            raise DeclarationError(f"The table {expr.func.__name__} is in no equation, so it cannot be used here.")
        degrees = tuple(axis.degree for axis in table.axes)
        reading = Reading(degrees, len(table.components), "value", expr.func.component, expr.func.orders)
        return self.graph.lookup(reading, self.graph.tables[table.key], *args)

    def _power(self, expr: sp.Pow) -> Node:
        if is_constant(expr.exp):
            return self.graph.power(self(expr.base), to_double(expr.exp))
        return self.graph.call("power", self(expr.base), self(expr.exp))

    def _product(self, factors: Sequence[sp.Expr]) -> Node:
        graph = self.graph
        constant = sp.Mul(*(factor for factor in factors if is_constant(factor)))
        above, below = [self(constant)], []
        if self._exact and constant.is_Rational and max(abs(constant.p), constant.q) < 2**53:
            above, below = [graph.number(constant.p)], [graph.number(constant.q)]
        for factor in (factor for factor in factors if not is_constant(factor)):
            if factor.is_Pow and is_constant(factor.exp) and factor.exp < 0:
                divisor = graph.power(self(factor.base), -to_double(factor.exp))
                if divisor.varies or self._exact:
                    below.append(divisor)
                    continue
            above.append(self(factor))
        numerator, denominator = (
            functools.reduce(graph.mul, sorted(nodes, key=lambda node: node.varies), graph.one)
            for nodes in (above, below)
        )
        return graph.div(numerator, denominator)

    # exp(x) / (1 + exp(x)) and log(1 + exp(x)) are moderate where exp(x) overflows. In them the large part of
    # each exponential is kept apart as a logarithm, which is zero, and so changes no bit, for moderate x.

    def _can_overflow(self, expr: sp.Basic) -> bool:
        if type(expr) in _EXPONENTIALS:
            return self(expr.args[0]).varies
        if expr.is_Pow and not is_constant(expr.exp):
            return bool(is_constant(expr.base) and expr.base > 0 and self(expr.exp).varies)
        return bool(expr.is_Add or expr.is_Mul or expr.is_Pow) and any(map(self._grows, expr.args))

    def _cancels_overflow(self, product: sp.Mul) -> bool:
        growing = [factor for factor in product.args if self._grows(factor)]
        return len(growing) > 1 and any(
            isinstance(factor, sp.sech | sp.csch)
            or (factor.is_Pow and factor.exp.is_negative)
            or (isinstance(factor, sp.exp) and self._grows(factor.args[0]))
            for factor in growing
        )

    def _with_scale(self, expr: sp.Basic) -> Scaled:
        graph = self.graph
        if not self._grows(expr):
            return self(expr), None
        if expr.is_Add or expr.is_Mul:
            parts = [self._scaled(argument) for argument in expr.args]
            scales = [scale or graph.zero for _, scale in parts]
            if expr.is_Mul:
                return functools.reduce(graph.mul, (size for size, _ in parts)), functools.reduce(graph.add, scales)
            top = functools.reduce(functools.partial(graph.call, "maximum"), dict.fromkeys(scales))
            terms = [self._unscaled((size, graph.sub(scale or graph.zero, top))) for size, scale in parts]
            return functools.reduce(graph.add, terms), top
        if expr.is_Pow and is_constant(expr.exp):
            (size, scale), exponent = self._scaled(expr.base), to_double(expr.exp)
            return graph.power(size, exponent), graph.mul(graph.number(exponent), scale or graph.zero)
        function = _EXPONENTIALS.get(type(expr), "exp")
        argument = self(expr.exp * sp.log(expr.base) if expr.is_Pow else expr.args[0])
        moderate = graph.call("clamped", argument, graph.number(_EXPONENT_LIMIT))
        excess = graph.call("frozen", graph.sub(argument, moderate))
        size, scale = graph.call(function, moderate), excess
        if function == "expm1":
            scale = graph.call("maximum", excess, graph.zero)
        elif function != "exp":
            scale = graph.call("absolute", excess)
        return (graph.div(graph.one, size), graph.neg(scale)) if isinstance(expr, sp.sech | sp.csch) else (size, scale)

    def _log_of_large(self, expr: sp.Basic) -> Node:
        argument = expr.args[0]
        size, scale = self._scaled(sp.Add(1, argument, evaluate=False) if isinstance(expr, log1p) else argument)
        large = self.graph.add(self.graph.call("log", size), scale or self.graph.zero)
        if not isinstance(expr, log1p):
            return large
        is_small = self.graph.call("less", self(argument), self.graph.one)
        return self.graph.select(is_small, self.graph.call("log1p", self(argument)), large)

    def _unscaled(self, scaled: Scaled) -> Node:
        size, scale = scaled
        return size if scale is None else self.graph.zero_or_product(self.graph.call("exp", scale), size)
