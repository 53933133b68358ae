"""Branches of a Piecewise that hold at single values, such as the 1 that guards (exp(x) - 1)/x at x = 0.

Such a branch gives the right value but a derivative of zero, where the truth here is 1/2. It is replaced by the
tangent of the branch beside it.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from otdgen.declare.expressions import COMPARISONS, mentions, name_of, rewrite, text, variables, walk
from otdgen.declare.traversal import is_tangled
from otdgen.errors import DeclarationError, warn


class UndecidedError(Exception):
    pass


class _JumpError(Exception):
    pass


def mend_guards(expr: sp.Expr, where: str, is_state: Callable[[str], bool]) -> sp.Expr:
    def mend(piecewise: sp.Piecewise) -> sp.Expr:
        if not any(isinstance(node, COMPARISONS) and mentions(node, is_state) for node in walk(piecewise)):
            return piecewise
        if is_tangled(piecewise):
            if any(isinstance(node, sp.Eq | sp.Ne) and mentions(node, is_state) for node in walk(piecewise)):
                warn(_undecided(where, piecewise))
            return piecewise
        # Under neutral names, the copies of one guard in a large system share one set of limits.
        neutral = {variable: sp.Symbol(f"v{k}", real=True) for k, variable in enumerate(variables(piecewise))}
        states = frozenset(symbol for variable, symbol in neutral.items() if is_state(name_of(variable)))
        try:
            mended = _mend(piecewise.xreplace(neutral), states)
        except _JumpError:
            raise DeclarationError(
                f"{where} jumps with the state: the guarded value in {text(piecewise, 80)} is not the limit of the "
                "branch beside it. Give it that limit."
            ) from None
        except UndecidedError:
            warn(_undecided(where, piecewise))
            return piecewise
        return mended.xreplace({symbol: variable for variable, symbol in neutral.items()})

    return rewrite(expr, lambda node: mend(node) if isinstance(node, sp.Piecewise) else node)


def _undecided(where: str, piecewise: sp.Piecewise) -> str:
    return (
        f"{where}: cannot decide whether {text(piecewise, 80)} is continuous and smooth at its guard. "
        "A trajectory that rests exactly there may get wrong exponents."
    )


@functools.lru_cache(maxsize=256)
def _mend(piecewise: sp.Expr, states: frozenset[sp.Symbol]) -> sp.Expr:
    surfaces: dict[sp.Expr, list[tuple[sp.Basic, int]]] = {}
    for comparison in dict.fromkeys(node for node in walk(piecewise) if isinstance(node, COMPARISONS)):
        surface = comparison.lhs - comparison.rhs
        if surface.free_symbols & states:
            flip = -1 if surface.could_extract_minus_sign() else 1
            surfaces.setdefault(flip * surface, []).append((comparison, flip))
    tangents = []
    for surface, comparisons in surfaces.items():
        below, tie, above = (
            piecewise.xreplace({comparison: comparison.func(flip * side, 0) for comparison, flip in comparisons})
            for side in (-1, 0, 1)
        )
        if tie not in (above, sp.nan) and (tie != below or surface.is_nonnegative):
            root = root_of(surface, states)
            on_root = sp.And(*(sp.Eq(state, value) for state, value in root.items()))
            tangents.append((_tangent(tie, above, root, surface), on_root))
    return sp.Piecewise(*tangents, (piecewise, True))


def root_of(surface: sp.Expr, states: frozenset[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """Where a linear expression, its absolute value or a sum of squares of such vanishes."""
    if isinstance(surface, sp.Abs) or (surface.is_Pow and surface.exp.is_positive):
        return root_of(surface.args[0], states)
    for state in sorted(surface.free_symbols & states, key=str):
        slope = surface.diff(state)
        if surface.is_polynomial(state) and not slope.free_symbols & states:
            return {state: -surface.subs(state, 0) / slope}
    if surface.is_Add and all(term.is_nonnegative for term in surface.args):
        roots = [root_of(term.as_independent(*states, as_Add=False)[1], states) for term in surface.args]
        root = {state: value for part in roots for state, value in part.items()}
        if len(root) == len(roots) and not any(value.free_symbols & states for value in root.values()):
            return root
    raise UndecidedError


def _exact(expr: sp.Expr) -> sp.Expr:
    """With the fractions that the floats stand for, because sympy's limits cannot cancel floats."""

    def fraction(number: float) -> sp.Rational:
        simple = Fraction(number).limit_denominator(10**7)
        return sp.Rational(simple if math.isclose(simple, number, rel_tol=1e-14) else Fraction(number))

    def absorb(product: sp.Mul) -> sp.Expr:
        # sympy has turned exp(x + 4.0) into 54.598…*exp(x).
        factor, rest = product.as_coeff_Mul()
        shift = fraction(math.log(abs(factor))) if factor.is_Float and isinstance(rest, sp.exp) else None
        if shift is None or shift.q > 10**5:
            return product
        return sp.sign(factor) * sp.exp(rest.args[0].xreplace(fractions) + shift)

    fractions = {number: fraction(float(number)) for number in expr.atoms(sp.Float)}
    return expr.replace(lambda node: node.is_Mul, absorb).xreplace(fractions)


def _tangent(tie: sp.Expr, beside: sp.Expr, root: dict[sp.Symbol, sp.Expr], surface: sp.Expr) -> sp.Expr:
    value = tie.subs(root)
    tangent, step = value, sp.Dummy(positive=True)
    for state, position in root.items():
        direction = -1 if surface.diff(state).is_negative else 1
        ray = _exact(beside).subs({**root, state: position + direction * step}, simultaneous=True)
        ray = sp.factor_terms(_exact(ray))
        if ray.has(sp.Piecewise):
            raise UndecidedError
        try:
            limit = sp.limit(ray, step, 0)
            slope = direction * sp.limit((ray - limit) / step, step, 0)
        except (NotImplementedError, ValueError, TypeError, sp.PoleError) as error:
            raise UndecidedError from error
        mismatch = sp.simplify(limit - _exact(value))
        if mismatch.is_comparable and abs(mismatch) > 1e-6 * abs(value if value.is_number else 0):
            # With floats, rounding may be to blame.
            raise UndecidedError if beside.has(sp.Float) else _JumpError
        if not mismatch.is_comparable or slope.has(sp.Limit, sp.AccumBounds, sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise UndecidedError
        tangent += slope * (state - position)
    return tangent
