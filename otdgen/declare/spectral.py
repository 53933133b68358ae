"""A PDE on a periodic box: its checks, and the record of its parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from otdgen.declare import values
from otdgen.declare.expressions import as_expression, is_constant, name_of, plain, text, to_double
from otdgen.declare.lookups import Lookup
from otdgen.declare.names import Names, Role
from otdgen.declare.rates import checked_rate
from otdgen.declare.records import Declaration, Request
from otdgen.declare.space import SpatialOperator, coordinates_of, diff, inverse_laplacian
from otdgen.declare.splitting import Input, Links, Operator, Product, Splitter
from otdgen.declare.traversal import rewrite
from otdgen.errors import DeclarationError
from otdgen.runtime.spectral import FEWEST_POINTS


@dataclass(frozen=True)
class Monomial:
    """A number times powers of parameters, which Python can evaluate with no sympy."""

    factor: float
    powers: dict[str, float]

    def at(self, parameters: Mapping[str, Any]) -> Any:
        return math.prod((parameters[name] ** power for name, power in self.powers.items()), start=self.factor)


@dataclass(frozen=True)
class Axis:
    length: Monomial
    points: Monomial
    written: tuple[sp.Expr, sp.Expr]  # the two, as they were given


@dataclass(frozen=True)
class Spectral:
    axes: dict[str, Axis]
    fields: tuple[sp.Symbol, ...]
    inputs: tuple[Input, ...]
    products: tuple[Product, ...]
    links: Links
    degree: int  # of the products

    def sections(self) -> dict[str, list[str]]:
        box = [
            f"{name} from 0 to {text(a.written[0])}, on {text(a.written[1])} points" for name, a in self.axes.items()
        ]
        parts: list[dict[sp.Symbol, sp.Expr]] = [{}, {}]
        for (field, slot), link in self.links.items():
            part, key = parts[slot >= len(self.fields)], self.fields[field]
            terms = (coefficient * self._written(operator, slot) for operator, coefficient in link.items())
            part[key] = part.get(key, sp.S.Zero) + sp.Add(*terms)
        linear, rest = ([f"{text(field)}: {text(expr)}" for field, expr in part.items()] for part in parts)
        return {"Periodic box": box, "Linear part, which is integrated exactly": linear, "The rest": rest}

    def _written(self, operator: Operator, slot: int) -> sp.Expr:
        if slot < len(self.fields):
            expr = self.fields[slot]
        else:
            expr = self.products[slot - len(self.fields)].formula
            used = [each for each in self.inputs if expr.has(each.symbol)]
            expr = expr.xreplace({each.symbol: self._written(each.operator, each.slot) for each in used})
        axes = [sp.Symbol(name) for name, order in zip(self.axes, operator.orders, strict=True) for _ in range(order)]
        expr = diff(expr, *axes) if axes else expr
        for _ in range(operator.inverses):
            expr = inverse_laplacian(expr)
        return expr


def declare_spectral(request: Request) -> Declaration:
    """From equations for plain symbols, as `hide_space` and the later rewritings leave them."""
    if not isinstance(request.equations, Mapping) or not request.equations:
        raise DeclarationError("A PDE needs a list of equations, such as [sympy.Eq(u.diff(t), u.diff(x, 2))].")
    names, fields = Names(), list(request.equations)
    states = tuple(names.declare(field, Role.FIELD) for field in fields)
    coordinates = [names.declare(name, Role.COORDINATE) for name in coordinates_of(request.space)]
    time = None if request.time is None else names.declare(request.time, Role.TIME)
    defaults = values.read_parameters(request.parameters, names)
    for name in names.having(Role.ARRAY):
        raise DeclarationError(
            f"A PDE cannot have the array parameter {name}. Write it as a formula in the coordinates."
        )
    axes = {name: _axis(name, given, defaults) for name, given in zip(coordinates, request.space.values(), strict=True)}

    equations = {field: as_expression(rate, _where(field)) for field, rate in request.equations.items()}
    splitter = Splitter(fields, coordinates, defaults)
    for index, (field, rate) in enumerate(equations.items()):
        for indexed in rate.atoms(sp.Indexed):
            raise DeclarationError(f"{_where(field)} uses {indexed}, but a PDE has no indices. Use a coordinate.")
        if rate.has(Lookup):
            raise DeclarationError(
                f"{_where(field)} uses interpolate, which does not work with space=. Give a formula."
            )
        splitter.add_equation(index, rewrite(rate, _real, evaluate=True))

    def checked(expr: sp.Expr, state: sp.Symbol) -> sp.Expr:
        return checked_rate(expr, _where(state), state, names, defaults)

    products = tuple(replace(each, formula=checked(each.formula, each.state)) for each in splitter.products)
    links = {
        (field, slot): {operator: checked(coefficient, fields[field]) for operator, coefficient in link.items()}
        for (field, slot), link in splitter.links.items()
    }
    form = Spectral(axes, tuple(fields), tuple(splitter.inputs.values()), products, links, splitter.degree())
    rates = tuple(product.formula for product in products)
    start = _start(request.start, states, defaults, names)
    return Declaration("system", states, equations, rates, defaults, time, {}, start, form=form)


def _where(field: sp.Symbol) -> str:
    return f"The equation for {field}"


def _real(node: sp.Basic) -> sp.Basic:
    """Before the split, or a linear term would hide inside `re`."""
    return sp.S.Zero if isinstance(node, sp.im) and not is_constant(node) else plain(node)


def _axis(name: str, given: Any, defaults: Mapping[str, Any]) -> Axis:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise DeclarationError(f"space gives {given!r} for {name}. Give a pair (length, points).")
    labels = (f"The length along {name}", f"The number of points along {name}")
    length, points = map(as_expression, given, labels)
    axis = Axis(_monomial(length, labels[0], defaults), _monomial(points, labels[1], defaults), (length, points))
    count = axis.points.at(defaults)
    if count < FEWEST_POINTS or abs(count - round(count)) > 1e-6:
        raise DeclarationError(f"{labels[1]} is {count:g}. Give (length, points), with {FEWEST_POINTS} points or more.")
    return axis


def _monomial(expr: sp.Expr, label: str, defaults: Mapping[str, Any]) -> Monomial:
    constants, others = sp.sift(sp.Mul.make_args(expr), is_constant, binary=True)
    powers = {}
    for base, power in (factor.as_base_exp() for factor in others):
        if not isinstance(base, sp.Symbol) or not (is_constant(power) and power.is_real):
            raise DeclarationError(f"{label} is {text(expr, 60)}. Write it as a product of parameters, such as 2*pi/a.")
        if name_of(base) not in defaults:
            raise DeclarationError(f"{label} uses {base}, which needs a default in parameters=.")
        if defaults[base.name] <= 0:
            raise DeclarationError(f"{label} uses {base} = {defaults[base.name]:g}. Give it a positive default.")
        powers[base.name] = to_double(power)
    factor = values.numbers(sp.Mul(*constants), label)
    if factor <= 0:
        raise DeclarationError(f"{label} is {text(expr, 60)}. Make it positive.")
    return Monomial(factor, powers)


def _start(given: Any, states: tuple[str, ...], defaults: Mapping[str, Any], names: Names) -> dict[str, Any]:
    # As for the fields of a lattice: numbers, or a formula.
    keys = [sp.IndexedBase(sp.Symbol(name))[0] for name in states]
    for value in values.mapping(given, "start").values():
        if isinstance(value, sp.Expr) and value.has(SpatialOperator):
            raise DeclarationError(f"A start is {text(value, 60)}. Use only coordinates, parameters and numbers.")
    start = values.read_start(given, keys, defaults, names)[0]
    return {name: rewrite(value, _real) if isinstance(value, sp.Expr) else value for name, value in start.items()}
