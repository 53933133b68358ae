"""The real and imaginary parts of an expression, each shared part split once."""

import functools
import random
from collections.abc import Callable, Sequence

import mpmath
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from otdgen.declare.expressions import (
    ALIASES,
    VARIABLES,
    children,
    evaluated,
    is_constant,
    plain,
    text,
    variables,
    walk,
)
from otdgen.declare.mass import LinearSystem, Solved, solution
from otdgen.declare.numeric import evaluate_all
from otdgen.declare.series import Near, Nearest, Series
from otdgen.declare.traversal import rebuilt, rewrite
from otdgen.errors import DeclarationError

Parts = tuple[sp.Expr, sp.Expr]
_ZERO = sp.S.Zero
_ONE_OVER = {sp.sec: sp.cos, sp.csc: sp.sin, sp.cot: sp.tan, sp.sech: sp.cosh, sp.csch: sp.sinh, sp.coth: sp.tanh}
_FUNCTIONS: dict[type, Callable[[sp.Expr, sp.Expr], Parts]] = {
    sp.re: lambda a, b: (a, _ZERO),
    sp.im: lambda a, b: (b, _ZERO),
    sp.conjugate: lambda a, b: (a, -b),
    sp.Abs: lambda a, b: (sp.sqrt(a**2 + b**2), _ZERO),
    sp.arg: lambda a, b: (sp.atan2(b, a), _ZERO),
    sp.sign: lambda a, b: _over((a, b), sp.sqrt(a**2 + b**2)),
    sp.exp: lambda a, b: (sp.exp(a) * sp.cos(b), sp.exp(a) * sp.sin(b)),
    expm1: lambda a, b: (expm1(a) * sp.cos(b) - 2 * sp.sin(b / 2) ** 2, sp.exp(a) * sp.sin(b)),
    sp.log: lambda a, b: (sp.log(a**2 + b**2) / 2, sp.atan2(b, a)),
    log1p: lambda a, b: (log1p(a * (2 + a) + b**2) / 2, sp.atan2(b, 1 + a)),
    sp.sin: lambda a, b: (sp.sin(a) * sp.cosh(b), sp.cos(a) * sp.sinh(b)),
    sp.cos: lambda a, b: (sp.cos(a) * sp.cosh(b), -sp.sin(a) * sp.sinh(b)),
    sp.sinh: lambda a, b: (sp.sinh(a) * sp.cos(b), sp.cosh(a) * sp.sin(b)),
    sp.cosh: lambda a, b: (sp.cosh(a) * sp.cos(b), sp.sinh(a) * sp.sin(b)),
    sp.tan: lambda a, b: _over((sp.sin(2 * a), sp.sinh(2 * b)), sp.cos(2 * a) + sp.cosh(2 * b)),
    sp.tanh: lambda a, b: _over((sp.sinh(2 * a), sp.sin(2 * b)), sp.cosh(2 * a) + sp.cos(2 * b)),
}


class Splitter:
    """`leaf` gives the parts of a complex variable, and None for a real one.

    A function whose class has `is_real_linear = True` is applied to each part of its first argument.
    """

    def __init__(self, leaf: Callable[[sp.Basic], Parts | None]) -> None:
        self._leaf = leaf
        # By id, each with its node, which keeps the id in use.
        self._done: dict[int, tuple[sp.Basic, Parts]] = {}
        self._where = ""

    def parts(self, expr: sp.Basic, where: str) -> Parts:
        self._where = where
        for node in walk(expr, lambda node: () if id(node) in self._done else children(node)):
            if id(node) not in self._done:
                self._done[id(node)] = (node, self._split(node))
        return self._known(expr)

    def real(self, expr: sp.Basic, where: str) -> sp.Expr:
        real, imaginary = self.parts(expr, where)
        if not _vanishes(imaginary):
            raise DeclarationError(
                f"{where} has the complex value {text(expr, 60)} where a real one is needed. "
                "Name a complex state in complex_states=, or take re(), im() or Abs()."
            )
        return real

    def _known(self, node: sp.Basic) -> Parts:
        return self._done[id(node)][1]

    def _split(self, node: sp.Basic) -> Parts:
        if isinstance(node, VARIABLES):
            return self._leaf(node) or (node, _ZERO)
        if is_constant(node):
            value = evaluated(node)
            return (node, _ZERO) if value.is_extended_real or not value.is_finite else value.as_real_imag()
        if isinstance(node, LinearSystem | sp.Tuple):
            # These are no numbers: the node above them reads their arguments.
            return node, sp.S(int(any(self._known(part) != (part, _ZERO) for part in node.args)))
        arguments = [self._known(argument) for argument in node.args]
        if all(real is old and imaginary == 0 for (real, imaginary), old in zip(arguments, node.args, strict=True)):
            return node, _ZERO
        if isinstance(node, sp.Piecewise):
            return self._piecewise(node)
        if isinstance(node, Solved):
            return self._solved(node)
        if all(imaginary == 0 for _, imaginary in arguments):
            reals = [real for real, _ in arguments]
            # A power is evaluated, so that Abs(A)**2 loses its root.
            return node.func(*reals) if node.is_Pow or node.is_Add or node.is_Mul else rebuilt(node, reals), _ZERO
        return self._complex(node, arguments)

    def _complex(self, node: sp.Basic, arguments: list[Parts]) -> Parts:
        kind = type(node)
        if kind in ALIASES or (kind is sp.log and len(arguments) == 2):
            return self.parts(plain(node), self._where)
        if node.is_Add:
            return sp.Add(*(real for real, _ in arguments)), sp.Add(*(imaginary for _, imaginary in arguments))
        if node.is_Mul:
            return _product(arguments)
        if node.is_Pow:
            return _power(*arguments)
        if kind is Near:
            return _near(node, *arguments)
        if kind is Nearest:
            return rebuilt(node, arguments[0][:1]), _ZERO
        if kind is Series:
            return _polynomial(arguments[0], node.args[2:])
        if kind in _FUNCTIONS:
            return _applied(kind, arguments[0])
        if kind in _ONE_OVER:
            return _power(_applied(_ONE_OVER[kind], arguments[0]), (sp.S.NegativeOne, _ZERO))
        if kind is sp.Sum or getattr(kind, "is_real_linear", False):
            real, imaginary = (node.func(part, *node.args[1:]) if part != 0 else _ZERO for part in arguments[0])
            return real, imaginary
        if node.is_Function and not all(_vanishes(imaginary) for _, imaginary in arguments):
            names = ", ".join(function.__name__ for function in (*_FUNCTIONS, *_ONE_OVER))
            raise DeclarationError(f"{self._where} takes {kind.__name__} of a complex value. Only these can: {names}.")
        return node.func(*(self.real(argument, self._where) for argument in node.args)), _ZERO

    def _piecewise(self, node: sp.Piecewise) -> Parts:
        branches = [(self._known(branch), self._known(condition)[0]) for branch, condition in node.args]
        real, imaginary = (sp.Piecewise(*((parts[k], condition) for parts, condition in branches)) for k in (0, 1))
        return real, imaginary if any(parts[1] != 0 for parts, _ in branches) else _ZERO

    def _solved(self, node: Solved) -> Parts:
        index = int(node.args[0])
        *matrix, side = ([self._known(entry) for entry in row] for row in node.args[1].rows)
        real, imaginary = ([[entry[k] for entry in row] for row in matrix] for k in (0, 1))
        sides = [[entry[k] for entry in side] for k in (0, 1)]
        if not any(entry != 0 for row in imaginary for entry in row):
            found = [solution(real, part)[index] if any(entry != 0 for entry in part) else _ZERO for part in sides]
            return found[0], found[1]
        upper = [[*a, *(-entry for entry in b)] for a, b in zip(real, imaginary, strict=True)]
        lower = [[*b, *a] for a, b in zip(real, imaginary, strict=True)]
        found = solution(upper + lower, sides[0] + sides[1])
        return found[index], found[len(side) + index]


def _applied(kind: type, argument: Parts) -> Parts:
    """Worked out for two stand-ins, because sympy's functions search the whole of what they are given."""
    stand_ins = [part if part.is_Atom else sp.Dummy(real=True) for part in argument]
    meanings = dict(zip(stand_ins, argument, strict=True))
    real, imaginary = rewrite(sp.Tuple(*_FUNCTIONS[kind](*stand_ins)), lambda node: meanings.get(node, node))
    return real, imaginary


def _near(node: Near, far: Parts, near: Parts, *limits: Parts) -> Parts:
    squares = [a**2 + b**2 for a, b in limits]
    real, imaginary = (rebuilt(node, [*forms, *squares]) for forms in zip(far, near, strict=True))
    return real, imaginary if far[1] != 0 else _ZERO


def _polynomial(w: Parts, coefficients: Sequence[sp.Expr]) -> Parts:
    """By powers, since Horner's rule would double the written size with each degree."""
    powers = [_power(w, (sp.Integer(k), _ZERO)) for k in range(len(coefficients))]
    real, imaginary = (sp.Add(*map(sp.Mul, coefficients, part)) for part in zip(*powers, strict=True))
    return real, imaginary


def _over(value: Parts, divisor: sp.Expr) -> Parts:
    return value[0] / divisor, value[1] / divisor


def _times(left: Parts, right: Parts) -> Parts:
    (a, b), (c, d) = left, right
    return a * c - b * d, a * d + b * c


def _product(factors: list[Parts]) -> Parts:
    scale = sp.Mul(*(real for real, imaginary in factors if imaginary == 0))
    real, imaginary = functools.reduce(_times, (factor for factor in factors if factor[1] != 0))
    return scale * real, scale * imaginary


def _power(base: Parts, exponent: Parts) -> Parts:
    (a, b), (power, turn) = base, exponent
    if turn != 0:
        return _applied(sp.exp, _times(exponent, _applied(sp.log, base) if b != 0 else (sp.log(a), _ZERO)))
    if not (power.is_Number and float(power).is_integer()):
        size, angle = (a**2 + b**2) ** (power / 2), power * _applied(sp.arg, base)[0]
        cosine, sine = _applied(sp.exp, (_ZERO, angle))
        return size * cosine, size * sine
    whole = int(power)
    if whole < 0:
        return _power(_over((a, -b), a**2 + b**2), (-power, _ZERO))
    if whole < 2:
        return base if whole else (sp.S.One, _ZERO)
    half = _power(base, (sp.Integer(whole // 2), _ZERO))
    return _times(_times(half, half), base) if whole % 2 else _times(half, half)


def _vanishes(imaginary: sp.Expr) -> bool:
    """As in a * conjugate(b) + b * conjugate(a). That is an identity, so it is tested at random points."""
    if imaginary == 0:
        return True
    chance = random.Random(0)
    terms = sp.Add.make_args(imaginary)
    if any(isinstance(node, sp.Piecewise | sp.Max | sp.Min | sp.Heaviside | sp.Sum) for node in walk(imaginary)):
        return False
    with mpmath.workdps(60):
        for _ in range(8):
            point = {variable: mpmath.mpf(chance.uniform(-1, 1)) for variable in variables(imaginary)}
            try:
                values = evaluate_all(terms, point)
            except ArithmeticError:
                return False
            if abs(mpmath.fsum(values)) > 1e-14 * max(map(abs, values)):
                return False
    return True
