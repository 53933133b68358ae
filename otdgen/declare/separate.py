"""Writes the term of a sum as products of a factor outside the sum and one inside that has fewer indices.

sin(z[j] - z[i]) is cos(z[i]) sin(z[j]) - sin(z[i]) cos(z[j]), so n sums of n terms become two.
"""

import itertools
from collections.abc import Callable, Collection

import sympy as sp

from otdgen.declare.expressions import name_of, variables
from otdgen.declare.names import Names, Role
from otdgen.declare.subscripts import leaves, substituted

Product = tuple[sp.Expr, sp.Expr]  # outside and inside
_MOST_PRODUCTS = 32
_TINY = sp.Float(1e-300)  # against a mean of no sites


class Separation:
    """For sums over `index`. `indices_of` gives the indices on which an expression depends, and `total` its sum."""

    def __init__(
        self, index: str, indices_of: Callable[[sp.Basic], set[str]], total: Callable[[sp.Expr], sp.Expr], names: Names
    ) -> None:
        self.index, self.indices_of, self.total, self.names = index, indices_of, total, names
        self.arrays = names.having(Role.ARRAY)

    def is_weight(self, factor: sp.Basic) -> bool:
        """Whether it is an array, such as W[i, j], that links the summed index to another."""
        is_array = isinstance(factor, sp.Indexed) and name_of(factor) in self.arrays
        return is_array and self.indices_of(factor) > {self.index}

    def weighted(self, inside: sp.Expr) -> tuple[tuple[sp.Indexed, ...], sp.Expr]:
        """The weights among the factors, and the rest."""
        factors = sp.Mul.make_args(inside)
        return tuple(filter(self.is_weight, factors)), sp.Mul(*itertools.filterfalse(self.is_weight, factors))

    def products(self, term: sp.Expr, expand: bool) -> list[Product]:
        outside, inside = self._parted(sp.Mul, _arrays_out(term, self.arrays))
        if inside.is_Add:
            parts = [product for part in inside.args for product in self.products(part, expand)]
        else:
            parts = [(sp.S.One, inside)]
            if expand and (needed := self._loop_indices(inside)) > {self.index}:
                expanded = self._expanded(inside, self._share(inside))
                parts = expanded if all(self._loop_indices(part) < needed for _, part in expanded) else parts
        return [(outside * factor, part) for factor, part in parts]

    def _share(self, term: sp.Expr) -> sp.Expr | None:
        """Of each site, if all are coupled to all. None if there are weights."""
        if any(map(self.is_weight, variables(term))):
            return None
        return sp.Mul(*filter(self._is_share, sp.Mul.make_args(term)))

    def _is_share(self, factor: sp.Basic) -> bool:
        """Whether it is a fixed number for each site of the sum, such as a mass or a mask."""
        moves = any(self.names.is_state(name_of(leaf)) for leaf in leaves(factor))
        return not moves and self.indices_of(factor) == {self.index}

    def _loop_indices(self, inside: sp.Expr) -> set[str]:
        return self.indices_of(self.weighted(inside)[1]) | {self.index}

    def _parted(self, operation: type[sp.Expr], expr: sp.Expr) -> Product:
        """The terms or the factors without the index, and those with it."""
        parts = operation.make_args(expr)
        inside = [part for part in parts if self.index in self.indices_of(part)]
        return operation(*(part for part in parts if part not in inside)), operation(*inside)

    def _is_mixed(self, expr: sp.Expr) -> bool:
        return self.indices_of(expr) > {self.index}

    def _expanded(self, expr: sp.Expr, share: sp.Expr | None) -> list[Product]:
        """Multiplying out (z[j] - z[i])**3 cancels large terms. If all sites are coupled, measuring z from one of
        them keeps these as small as the sum's own. With weights, far sites may differ by any amount, so only what
        is linear or bounded is expanded."""
        whole = [(sp.S.One, expr)]
        if self.index not in self.indices_of(expr):
            return [(expr, sp.S.One)]
        if not self._is_mixed(expr):
            return whole
        if expr.is_Add:
            outside, inside = self._parted(sp.Add, expr)
            if share is not None and self.indices_of(inside) < self.indices_of(expr):
                outside, inside = self._centred(expr, share)
                return [(outside, sp.S.One), (sp.S.One, inside)]
            parts = sp.Add.make_args(inside) if self._is_mixed(inside) else [inside]
            return [(outside, sp.S.One), *(item for part in parts for item in self._expanded(part, share))]
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and 1 < expr.exp < _MOST_PRODUCTS):
            factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
            if share is None and sum(factor.is_Add and self._is_mixed(factor) for factor in factors) > 1:
                return whole
            return self._multiplied([self._expanded(factor, share) for factor in factors]) or whole
        if isinstance(expr, sp.exp) and share is not None:
            outside, inside = self._centred(_distributed(expr.args[0]), share)
            return [(sp.exp(outside), sp.exp(inside))]
        if isinstance(expr, sp.sin | sp.cos):
            outside, inside = self._parted(sp.Add, _distributed(expr.args[0]))
            if isinstance(expr, sp.sin):
                return [(sp.cos(outside), sp.sin(inside)), (sp.sin(outside), sp.cos(inside))]
            return [(sp.cos(outside), sp.cos(inside)), (-sp.sin(outside), sp.sin(inside))]
        return whole

    def _centred(self, expr: sp.Expr, share: sp.Expr) -> Product:
        """The terms without the index and with it, the latter measured from their value at the first site.

        Where sites have shares, the first may have none and lie anywhere. Their weighted mean then takes its place.
        """
        outside, inside = self._parted(sp.Add, expr)
        if outside == 0:
            return outside, inside
        if share == 1 or self._is_mixed(inside):
            centre = substituted(inside, {self.index: sp.S.Zero})
        else:
            centre = self.total(share**2 * inside) / (self.total(share**2) + _TINY)
        return outside + centre, inside - centre

    def _multiplied(self, factors: list[list[Product]]) -> list[Product] | None:
        total = {sp.S.One: sp.S.One}  # the outside of each inside
        for products in factors:
            earlier, total = total, {}
            for (inside, outside), (factor, part) in itertools.product(earlier.items(), products):
                if factor != 0:
                    total[inside * part] = total.get(inside * part, sp.S.Zero) + outside * factor
            if len(total) > _MOST_PRODUCTS:
                return None
        return [(outside, inside) for inside, outside in total.items()]


def _distributed(argument: sp.Expr) -> sp.Expr:
    return sp.Add(*(sp.expand_mul(term, deep=False) for term in sp.Add.make_args(argument)))


def _arrays_out(term: sp.Expr, arrays: Collection[str]) -> sp.Expr:
    """Sum moves every factor into the branches of a Piecewise, where a weight would not be seen."""
    if not isinstance(term, sp.Piecewise):
        return term
    branches = [sp.Mul.make_args(branch) for branch, _ in term.args if branch != 0]
    first = branches[0] if branches else ()
    candidates = [factor for factor in first if isinstance(factor, sp.Indexed) and name_of(factor) in arrays]
    common = sp.Mul(*(factor for factor in candidates if all(factor in branch for branch in branches)))
    return common * sp.Piecewise(*((branch / common, condition) for branch, condition in term.args))
