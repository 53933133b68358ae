"""Tables in the generated code: the calls into runtime/spline.h, and what the engine must know about each."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from otdgen.data.table import Table
from otdgen.declare.expressions import name_of, variables, walk
from otdgen.declare.lookups import Lookup, lookups_in
from otdgen.declare.records import Declaration
from otdgen.errors import DeclarationError
from otdgen.generate.graph import Reading
from otdgen.generate.parts import Part, Scope
from otdgen.package import render

_MOST_DERIVATIVES = 16  # in one call: OTD_MOST_WANTED of spline.h


def table_part(declaration: Declaration, scope: Scope) -> Part:
    """A C function for each kind of call that has been printed."""
    lookups = lookups_in(declaration.equations.values())
    certain = _unconditional(list(declaration.equations.values()))
    described = [_uses(declaration, table, lookups, certain) for table in scope.tables]
    extents = {
        (state, axis.extent)
        for table, uses in zip(scope.tables, described, strict=True)
        for axis, state in zip(table.axes, uses["arguments"], strict=True)
    }
    smoothness = [_smoothness(declaration, lookup) for lookup in lookups]
    return Part(
        render("lookups.pyx.jinja", calls=[_call(name, readings) for readings, name in scope.printer.lookups.items()]),
        members={"kinks": 1} if 0 in smoothness else {},
        description={
            "tables": described,
            # Where the data end is no part of the code.
            "domain": {name: ends for name, ends in declaration.domain.items() if (name, ends) not in extents},
        },
    )


def _call(name: str, readings: Sequence[Reading]) -> dict[str, Any]:
    first = readings[0]
    orders = list(dict.fromkeys(reading.orders for reading in readings if reading.kind == "value"))
    if len(orders) > _MOST_DERIVATIVES:
        raise DeclarationError(
            f"The equations and their Jacobian need over {_MOST_DERIVATIVES} derivatives of one table. "
            "Make a table of each derivative that the equations use."
        )
    results = [
        f"values[{orders.index(reading.orders) * first.components + reading.which}]"
        if reading.kind == "value"
        else f"positions[{reading.which}]"
        if reading.kind == "position"
        else "ending"
        for reading in readings
    ]
    orders = orders or [(0,) * len(first.degrees)]
    return {
        "name": name,
        "degrees": first.degrees,
        "components": first.components,
        "orders": orders,
        "results": results,
    }


def _uses(declaration: Declaration, table: Table, lookups: list[Lookup], certain: list[Lookup]) -> dict[str, Any]:
    """For each axis, the variable that is its argument in every call; and whether some call is always made."""
    calls = [lookup for lookup in lookups if lookup.func.table.key == table.key]
    arguments = [{lookup.args[axis] for lookup in calls} for axis in range(len(table.axes))]
    names = {declaration.time, *declaration.states}
    alone = [found.pop() if len(found) == 1 else None for found in arguments]
    return {
        "arguments": [x.name if isinstance(x, sp.Symbol) and x.name in names else None for x in alone],
        "always": any(lookup in certain for lookup in calls),
    }


def _unconditional(expressions: list[sp.Expr]) -> list[Lookup]:
    guarded = {node: sp.Dummy() for node in walk(sp.Tuple(*expressions)) if isinstance(node, sp.Piecewise)}
    return lookups_in(expr.xreplace(guarded) for expr in expressions)


def _smoothness(declaration: Declaration, lookup: Lookup) -> int:
    """How many continuous derivatives a call has with respect to the state."""
    found = 2
    for axis, order, argument in zip(lookup.func.table.axes, lookup.func.orders, lookup.args, strict=True):
        names = set(map(name_of, variables(argument)))
        if order >= axis.degree and names & {declaration.time, *declaration.states}:
            raise DeclarationError(
                f"{lookup.func.__name__} jumps from cell to cell, since the spline has the degree {axis.degree} along "
                f"{axis.name}. Use degree=3, or make a table of the derivative itself."
            )
        if names & set(declaration.states):
            found = min(found, axis.degree - 1 - order)
    return found
