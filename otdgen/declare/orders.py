"""A rewriting: functions of time become symbols, and equations of any order a system of the first.

The function q(t) is the state "q", and its derivatives below the highest are "q'", "q''" and so on.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from otdgen.declare.expressions import as_expression, name_of, text
from otdgen.declare.mass import DAE_ADVICE, Row, is_zero, solved_rates
from otdgen.declare.records import Request, changed_throughout
from otdgen.declare.traversal import children, is_tangled, rewrite, walk
from otdgen.errors import DeclarationError

_UNKNOWNS = (AppliedUndef, sp.Derivative)


def reduce_order(request: Request) -> Request:
    given = request.equations
    is_list = not isinstance(given, Mapping)
    residuals = _residuals(given) if is_list else []
    if not (residuals or (not is_list and any(isinstance(key, _UNKNOWNS) for key in given))):
        return request
    nodes = walk(sp.Tuple(*(residuals or (key for key in given if isinstance(key, sp.Basic)))))
    time = _time(nodes, request.time, is_list)
    functions = _Functions(time, request.parameters)
    if is_list:
        if request.mass is not None:
            raise DeclarationError("A list of Eq holds its own mass matrix. Remove mass=, or give a dict.")
        functions.orders = _highest_orders(residuals := [functions.expanded(residual) for residual in residuals])
        functions.orders = {name: order for name, order in functions.orders.items() if name not in functions.given}
        equations = _first_order(list(map(functions.as_symbols, residuals)), functions.orders)
    else:
        functions.orders = _orders_of_keys(given)
        equations = changed_throughout(given, functions.as_symbols)
    options = replace(request, equations=None, parameters=functions.parameters)
    return replace(changed_throughout(options, functions.as_symbols), equations=equations, time=time)


def primed(name: str, order: int) -> sp.Symbol:
    return sp.Symbol(name + "'" * order)


def _residuals(given: Any) -> list[sp.Expr]:
    """What each equation sets to zero. Empty if this is no list of equations."""
    if isinstance(given, sp.Eq):
        given = [given]
    residuals = []
    for number, equation in enumerate(given if isinstance(given, list | tuple | sp.MatrixBase) else (), 1):
        if equation in (True, False) and not isinstance(equation, sp.Expr):
            raise DeclarationError(f"Equation {number} is {equation} already. Write it as sympy.Eq(left, right).")
        difference = equation.lhs - equation.rhs if isinstance(equation, sp.Eq) else equation
        parts = difference if isinstance(difference, sp.MatrixBase) else [difference]
        residuals += [as_expression(part, f"Equation {number}") for part in parts]
    return residuals if any(isinstance(node, _UNKNOWNS) for node in walk(sp.Tuple(*residuals))) else []


def _time(nodes: Sequence[sp.Basic], declared: Any, is_list: bool) -> sp.Symbol:
    found = [variable for node in nodes if isinstance(node, sp.Derivative) for variable in node.variables]
    if not is_list:
        found += [argument for node in nodes if isinstance(node, AppliedUndef) for argument in node.args]
    # A delayed derivative is taken by a Dummy.
    times = {str(time): time for time in found if not isinstance(time, sp.Dummy)}
    if not times:
        raise DeclarationError("The equations have no derivative. Write one as q.diff(t), with q = Function('q')(t).")
    if len(times) > 1 or not all(time.is_Symbol for time in times.values()):
        raise DeclarationError(
            f"The states are functions of {' and '.join(times)}, but an ODE has one time. For a PDE, pass space=."
        )
    ((name, time),) = times.items()
    if declared is not None and str(declared) != name:
        raise DeclarationError(f"time is {declared}, but the states are functions of {name}. Remove time=.")
    return time


def _highest_orders(residuals: Sequence[sp.Expr]) -> dict[str, int]:
    """In the order in which the equations bring in each function's highest derivative."""
    found = [
        [(node.expr.name, node.derivative_count) for node in walk(residual) if _is_plain_derivative(node)]
        for residual in residuals
    ]
    orders: dict[str, int] = {}
    for name, order in (pair for pairs in found for pair in pairs):
        orders[name] = max(int(order), orders.get(name, 0))
    return {name: int(order) for pairs in found for name, order in sorted(pairs) if order == orders[name]}


def _is_plain_derivative(node: sp.Basic) -> bool:
    return isinstance(node, sp.Derivative) and isinstance(node.expr, AppliedUndef)


def _orders_of_keys(keys: Collection[Any]) -> dict[str, int]:
    """A dict has the derivative of each key, so its keys stop one short of the order."""
    orders = {key.name: 1 for key in keys if isinstance(key, AppliedUndef)}
    for key in sorted(filter(_is_plain_derivative, keys), key=lambda key: key.derivative_count):
        if orders.get(key.expr.name) != key.derivative_count:
            raise DeclarationError(
                f"{key} is a key, but what it is the derivative of is not. A dict maps each state to its derivative, "
                f"as in {{{key.expr}: ...}}. Or give a list of Eq."
            )
        orders[key.expr.name] += 1
    return orders


class _Functions:
    """The functions of time: states, and those that parameters= gives as a number or a formula."""

    def __init__(self, time: sp.Symbol, parameters: Any) -> None:
        self.time, self.parameters = time, parameters
        self.orders: dict[str, int] = {}
        self.given: dict[str, sp.Expr] = {}
        if not isinstance(parameters, Mapping):
            return
        self.parameters = {}
        for key, value in parameters.items():
            is_formula = isinstance(key, AppliedUndef) and isinstance(value, sp.Expr) and not value.is_number
            if isinstance(key, AppliedUndef):
                self.given[key.name] = value if is_formula else sp.Symbol(key.name)
            if not is_formula:
                self.parameters[sp.Symbol(key.name) if isinstance(key, AppliedUndef) else key] = value

    def expanded(self, expr: sp.Basic) -> sp.Basic:
        """With formulas for the given functions, and with derivatives of nothing but single functions."""

        def expand(node: sp.Basic) -> sp.Basic:
            if isinstance(node, AppliedUndef) and node.name in self.given:
                return self.given[node.name].xreplace({self.time: node.args[0]})
            if isinstance(node, sp.Derivative) and not _is_plain_derivative(node):
                return node.doit()
            return node.doit() if isinstance(node, sp.Subs) else node

        return rewrite(expr, expand, evaluate=not is_tangled(expr))

    def as_symbols(self, expr: sp.Basic) -> sp.Basic:
        expr = self.expanded(expr)
        symbols = {}
        for node in walk(expr):
            function = node
            while isinstance(function, sp.Derivative | sp.Subs):
                function = function.expr
            if not (isinstance(function, AppliedUndef) and function.name in self.orders):
                continue
            if isinstance(node, sp.Subs) or list(map(str, function.args)) != [self.time.name]:
                raise DeclarationError(
                    f"The equations use {function.name} at another time than {self.time}, as in {text(node, 60)}. "
                    "That is a delay, and otdgen takes only ODEs. Approximate it by a chain of first-order lags."
                )
            symbols[id(node)] = primed(function.name, 0 if node is function else int(node.derivative_count))
        return _substituted(expr, symbols)


def _substituted(expr: sp.Basic, symbols: Mapping[int, sp.Symbol]) -> sp.Basic:
    def below(node: sp.Basic) -> tuple[sp.Basic, ...]:
        return () if id(node) in symbols else children(node)

    return rewrite(expr, lambda node: symbols.get(id(node), node), not is_tangled(expr), below)


def _first_order(residuals: Sequence[sp.Expr], orders: Mapping[str, int]) -> dict[sp.Symbol, sp.Expr]:
    highest = [primed(name, order) for name, order in orders.items()]
    left = sorted({node.name for node in walk(sp.Tuple(*residuals)) if isinstance(node, AppliedUndef)})
    if len(residuals) > len(highest):
        cause = f"{left[0]} has no derivative" if left else f"{len(highest)} functions have {len(residuals)} equations"
        raise DeclarationError(f"{cause}. A constraint makes a DAE, and otdgen takes only ODEs. {DAE_ADVICE}")
    if left:
        raise DeclarationError(f"The equations use the undefined function {left[0]}. Give its formula in parameters=.")
    if len(residuals) < len(highest):
        raise DeclarationError(
            f"There are {len(residuals)} equations for {', '.join(orders)}. Give one for each, or give a known "
            "function its formula in parameters=."
        )
    rows, sides = [], []
    for number, residual in enumerate(residuals, 1):
        row, rest = linear_parts(residual, highest, f"Equation {number}")
        if not row:
            raise DeclarationError(
                f"Equation {number} has none of the highest derivatives, {', '.join(map(name_of, highest))}. "
                f"So it is a constraint, which makes a DAE, and otdgen takes only ODEs. {DAE_ADVICE}"
            )
        rows.append(row)
        sides.append(-rest)
    equations: dict[sp.Symbol, sp.Expr] = {}
    for (name, order), rate in zip(orders.items(), solved_rates(rows, sides, list(orders)), strict=True):
        equations |= {primed(name, lower): primed(name, lower + 1) for lower in range(order - 1)}
        equations[primed(name, order - 1)] = rate
    return equations


def linear_parts(expr: sp.Expr, unknowns: Iterable[sp.Expr], where: str) -> tuple[Row, sp.Expr]:
    """The coefficient of each unknown, by its position, and the rest."""
    rest = -1  # the key of what multiplies no unknown
    positions = {unknown: position for position, unknown in enumerate(unknowns)}
    parts: dict[int, Row] = {}  # of the nodes that have an unknown
    for node in walk(expr):
        inner = [child for child in children(node) if id(child) in parts]
        if node in positions:
            parts[id(node)] = {positions[node]: sp.S.One}
        elif inner and node.is_Add:
            terms = [parts.get(id(term), {rest: term}) for term in node.args]
            keys = dict.fromkeys(key for term in terms for key in term)
            parts[id(node)] = {key: sp.Add(*(term[key] for term in terms if key in term)) for key in keys}
        elif len(inner) == 1 and node.is_Mul:
            others = [factor for factor in node.args if factor is not inner[0]]
            parts[id(node)] = {key: sp.Mul(*others, value) for key, value in parts[id(inner[0])].items()}
        elif inner:
            raise DeclarationError(
                f"{where} is not linear in its highest derivatives: it has {text(node, 60)}. Solve it for them."
            )
    row = parts.get(id(expr), {rest: expr})
    return {key: value for key, value in row.items() if key != rest and not is_zero(value)}, row.get(rest, sp.S.Zero)
