"""Splits the rates of a PDE into operators, which act on spectra, and products, which are formed at each point.

A *slot* holds a spectrum: a field's, or a product's. A rate is a sum of operators on slots, and its linear part is
the terms whose slot is a field. A product is a function of *inputs*, each of which is one operator on one slot.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from otdgen.declare.expressions import name_of, variables
from otdgen.declare.space import SpatialOperator, inverse_laplacian

# Dealiasing is exact for a polynomial up to the first degree. What is no polynomial is taken to have the second.
_HIGHEST_DEGREE, _OTHER_DEGREE = 7, 3


class Operator(NamedTuple):
    orders: tuple[int, ...]  # of the derivative along each axis
    inverses: int = 0  # of the Laplacian

    def then(self, other: "Operator") -> "Operator":
        orders = tuple(a + b for a, b in zip(self.orders, other.orders, strict=True))
        return Operator(orders, self.inverses + other.inverses)


class Term(NamedTuple):
    coefficient: sp.Expr  # of parameters alone
    operator: Operator
    operand: sp.Expr  # a field, or anything that is not linear


@dataclass(frozen=True)
class Input:
    symbol: sp.Indexed  # bears a field's name, so that later steps know it for a state
    operator: Operator
    slot: int


@dataclass(frozen=True)
class Product:
    formula: sp.Expr  # of inputs, coordinates, time and parameters
    level: int  # higher than that of each product among its inputs
    state: sp.Symbol  # in whose equation it first stood


# For a field and a slot, the coefficient of each operator.
Links = dict[tuple[int, int], dict[Operator, sp.Expr]]


class Splitter:
    def __init__(self, fields: Sequence[sp.Symbol], coordinates: Sequence[str], constants: Collection[str]) -> None:
        self.fields, self.coordinates, self.constants = list(fields), list(coordinates), constants
        self.names = [field.name for field in fields]
        self.identity = Operator((0,) * len(coordinates))
        self.inputs: dict[sp.Basic, Input] = {}
        self.products: list[Product] = []
        self.links: Links = defaultdict(dict)
        self._state = self.fields[0]

    def add_equation(self, field: int, rate: sp.Expr) -> None:
        self._state = self.fields[field]
        terms = [part for term in self._terms(rate) for part in self._with_linear_part(term)]
        for slot, operator, coefficient in self._on_slots(self._conservative(terms)):
            link = self.links[field, slot]
            link[operator] = link.get(operator, sp.S.Zero) + coefficient

    def degree(self) -> int:
        return min(max([2, *(self._degree(product.formula) for product in self.products)]), _HIGHEST_DEGREE)

    def _is_field(self, expr: sp.Basic) -> bool:
        return isinstance(expr, sp.Symbol) and expr.name in self.names

    def _is_constant(self, expr: sp.Basic) -> bool:
        return not expr.has(SpatialOperator) and all(name_of(symbol) in self.constants for symbol in variables(expr))

    def _terms(self, expr: sp.Expr) -> Iterator[Term]:
        if isinstance(expr, sp.Add):
            for argument in expr.args:
                yield from self._terms(argument)
        elif isinstance(expr, SpatialOperator):
            axes = [axis.name for axis in expr.args[1:]]
            own = Operator(tuple(map(axes.count, self.coordinates)), int(isinstance(expr, inverse_laplacian)))
            yield from (term._replace(operator=term.operator.then(own)) for term in self._terms(expr.args[0]))
        elif isinstance(expr, sp.Mul):
            constants, others = sp.sift(expr.args, self._is_constant, binary=True)
            inner = self._terms(others[0]) if len(others) == 1 else [Term(sp.S.One, self.identity, sp.Mul(*others))]
            yield from (term._replace(coefficient=sp.Mul(*constants) * term.coefficient) for term in inner)
        elif expr != 0:
            yield Term(sp.S.One, self.identity, expr)

    def _with_linear_part(self, term: Term) -> Iterator[Term]:
        """(1 + u²) u_xx hides a linear term, which would be stiff if it were left in the product."""
        factors = sp.Mul.make_args(term.operand)
        derivatives, others = sp.sift(factors, lambda factor: isinstance(factor, SpatialOperator), binary=True)
        if len(derivatives) == len(others) == 1 and isinstance(others[0], sp.Add):
            constants, varying = sp.sift(others[0].args, self._is_constant, binary=True)
            for inner in self._terms(sp.Add(*constants) * derivatives[0]):
                yield Term(term.coefficient * inner.coefficient, inner.operator.then(term.operator), inner.operand)
            term = term._replace(operand=sp.Add(*varying) * derivatives[0])
        yield term

    def _conservative(self, terms: list[Term]) -> list[Term]:
        """uᵐ u_x is a derivative of uᵐ⁺¹, which takes one transform fewer if no other product is left beside it."""
        linear, products = sp.sift(terms, lambda term: self._is_field(term.operand), binary=True)
        rewritten = []
        for term in products:
            factors = sorted(sp.Mul.make_args(term.operand), key=lambda factor: isinstance(factor, SpatialOperator))
            base, power = factors[0].as_base_exp()
            is_pair = len(factors) == 2 and self._is_field(base) and power.is_Integer and power > 0
            slopes = list(self._terms(factors[-1])) if is_pair and isinstance(factors[1], SpatialOperator) else []
            if len(slopes) != 1 or slopes[0].operand != base:
                return terms
            factor, slope, _ = slopes[0]
            if sum(slope.orders) != 1 or slope.inverses:
                return terms
            coefficient = term.coefficient * factor / (power + 1)
            rewritten.append(Term(coefficient, slope.then(term.operator), base ** (power + 1)))
        return [*linear, *rewritten]

    def _on_slots(self, terms: Sequence[Term]) -> Iterator[tuple[int, Operator, sp.Expr]]:
        """All that is not linear and stands under the same operator makes one product."""
        sums: dict[Operator, list[sp.Expr]] = defaultdict(list)
        for coefficient, operator, operand in terms:
            if self._is_field(operand):
                yield self.names.index(operand.name), operator, coefficient
            else:
                sums[operator].append(coefficient * operand)
        for operator, parts in sums.items():
            factor, formula = self._pointwise(sp.Add(*parts)).as_coeff_Mul()
            yield self._slot_of(formula), operator, factor

    def _slot_of(self, formula: sp.Expr) -> int:
        formulas = [product.formula for product in self.products]
        if formula not in formulas:
            slots = [self.inputs[symbol].slot - len(self.fields) for symbol in formula.atoms(sp.Indexed)]
            level = max((self.products[slot].level + 1 for slot in slots if slot >= 0), default=0)
            self.products.append(Product(formula, level, self._state))
            formulas.append(formula)
        return len(self.fields) + formulas.index(formula)

    def _pointwise(self, expr: sp.Basic) -> sp.Basic:
        if isinstance(expr, SpatialOperator) or self._is_field(expr):
            parts = self._on_slots(list(self._terms(expr)))
            return sp.Add(*(coefficient * self._input(slot, operator) for slot, operator, coefficient in parts))
        arguments = [self._pointwise(argument) for argument in expr.args]
        return expr if arguments == list(expr.args) else expr.func(*arguments)

    def _input(self, slot: int, operator: Operator) -> sp.Indexed:
        for known in self.inputs.values():
            if (known.slot, known.operator) == (slot, operator):
                return known.symbol
        field = self.fields[slot] if slot < len(self.fields) else self._state
        symbol = sp.IndexedBase(sp.Symbol(field.name), real=True)[len(self.inputs)]
        self.inputs[symbol] = Input(symbol, operator, slot)
        return symbol

    def _degree(self, expr: sp.Basic) -> int:
        """A coefficient that varies in space counts as a factor."""
        if not expr.has(sp.Indexed):
            return int(any(name_of(symbol) in self.coordinates for symbol in variables(expr)))
        if isinstance(expr, sp.Indexed):
            return 1
        if isinstance(expr, sp.Add | sp.Mul):
            degrees = [self._degree(argument) for argument in expr.args]
            return max(degrees) if isinstance(expr, sp.Add) else sum(degrees)
        if isinstance(expr, sp.Pow) and expr.exp.is_Integer and expr.exp > 0:
            return int(expr.exp) * self._degree(expr.base)
        return _OTHER_DEGREE
