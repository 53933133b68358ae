"""The nodes in which an expression is written beside a removable singularity, and the functions' series."""

import functools
from typing import Any

import mpmath
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from otdgen.declare.expressions import KernelFunction
from otdgen.declare.numeric import operation

_DEGREE = 18
# The first term that a series leaves out, at its radius. Well below rounding, since leading terms will cancel.
_TRUNCATION = 1e-19


class Series(KernelFunction):
    """Series(w, radius, c0, c1, ...) is c0 + c1 w + ..., which stands for a function where |w| <= radius."""

    @staticmethod
    def in_mpmath(w: Any, radius: Any, *coefficients: Any) -> Any:
        return mpmath.polyval(coefficients[::-1], w)


class Near(KernelFunction):
    """Near(far, near, a, A, b, B, ...) is `far`, computed as `near` where |a| <= |A|, |b| <= |B| and so on.

    It is no switch: the two are one function, and differ only in how they round.
    """

    @staticmethod
    def in_mpmath(far: Any, near: Any, *limits: Any) -> Any:
        return near if all(abs(a) <= abs(b) for a, b in zip(limits[::2], limits[1::2], strict=True)) else far

    @property
    def limits(self) -> list[tuple[sp.Expr, sp.Expr]]:
        return list(zip(self.args[2::2], self.args[3::2], strict=True))


class Nearest(KernelFunction):
    """The nearest whole number. It picks one zero of a periodic divisor, and so counts as a constant."""

    is_integer = True
    in_mpmath = staticmethod(mpmath.nint)


def shifted(node: sp.Expr, centre: sp.Expr, w: sp.Expr) -> sp.Expr | None:
    """A function at centre + w, in terms of series in w. None if it has no such form."""
    kind = type(node)
    if kind is sp.Pow:
        return centre**node.exp * _series(w / centre, sp.Pow, sp.S.One, node.exp)
    if kind in (sp.exp, expm1):
        return sp.exp(centre) * _series(w, sp.exp) - int(kind is expm1)
    if kind in (sp.log, log1p):
        return kind(centre) + _series(w / (centre + int(kind is log1p)), log1p)
    if kind is sp.sin:
        return sp.sin(centre) * _series(w, sp.cos) + sp.cos(centre) * _series(w, sp.sin)
    if kind is sp.cos:
        return sp.cos(centre) * _series(w, sp.cos) - sp.sin(centre) * _series(w, sp.sin)
    if kind in (sp.sinh, sp.cosh):
        slope = sp.cosh(centre) if kind is sp.sinh else sp.sinh(centre)
        return kind(centre) * _series(w, sp.cosh) + slope * _series(w, sp.sinh)
    if kind in (sp.tan, sp.tanh):
        cross = kind(centre) * _series(w, kind)
        return (kind(centre) + _series(w, kind)) / (1 - cross if kind is sp.tan else 1 + cross)
    if kind is sp.atan:
        step = w / (1 + centre**2)
        if centre != 0:
            step *= _series(centre * step, sp.Pow, sp.S.One, sp.S.NegativeOne)
        return sp.atan(centre) + _series(step, sp.atan)
    return _series(w, kind, centre, *node.args[:-1]) if centre.is_number else None


def sinc(x: sp.Expr) -> Near:
    series = _series(x, sp.sinc)
    quotient = sp.Mul(sp.sin(x, evaluate=False), sp.Pow(x, -1, evaluate=False), evaluate=False)
    return Near(quotient, series, *series.args[:2], evaluate=False)


def _series(w: sp.Expr, kind: type, centre: sp.Expr = sp.S.Zero, *fixed: sp.Expr) -> sp.Expr:
    """`fixed` is the exponent of a power, or the order of a Bessel function."""
    radius, coefficients = _taylor(kind, centre, fixed)
    # In powers of w**2 where it can be, so that the root in sin(sqrt(x))/sqrt(x) goes, with its infinite slope.
    if not any(coefficients[1::2]):
        return Series(w**2, radius**2, *coefficients[::2], evaluate=False)
    if not any(coefficients[::2]):
        return w * Series(w**2, radius**2, *coefficients[1::2], evaluate=False)
    return Series(w, radius, *coefficients, evaluate=False)


@functools.lru_cache(maxsize=256)
def _taylor(kind: type, centre: sp.Expr, fixed: tuple[sp.Expr, ...]) -> tuple[sp.Expr, list[sp.Expr]]:
    """Raises ArithmeticError at a branch point."""
    with mpmath.workdps(40):
        at, *others = (mpmath.mpf(number.evalf(40)) for number in (centre, *fixed))
        if kind is sp.Pow:
            terms = [mpmath.binomial(others[0], k) for k in range(_DEGREE + 3)]
        else:
            terms = mpmath.taylor(lambda x: operation(kind)(*others, x), at, _DEGREE + 2)
            terms = mpmath.chop(terms, tol=1e-35)
        if any(isinstance(term, mpmath.mpc) or not mpmath.isfinite(term) for term in terms):
            raise ArithmeticError
        radii = [mpmath.root(_TRUNCATION / abs(terms[k]), k) for k in (_DEGREE + 1, _DEGREE + 2) if terms[k]]
        return sp.Float(float(min([1, *radii]))), [_plain(float(term)) for term in terms[: _DEGREE + 1]]


def _plain(number: float) -> sp.Expr:
    return sp.Integer(int(number)) if number.is_integer() else sp.Float(number)
