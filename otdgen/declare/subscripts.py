"""Subscripts and sizes: whole-number formulas that the runtime evaluates, and tools for the indices inside them."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from otdgen.declare.expressions import VARIABLES, name_of, text, variables, walk
from otdgen.errors import DeclarationError

# A number, a name, or a list of an operation of runtime/sites.py and its arguments.
Formula = Any
_OPERATIONS = {sp.Add: "+", sp.Mul: "*", sp.Mod: "%", sp.Min: "min", sp.Max: "max", sp.Abs: "abs"}


def formula(expr: sp.Expr, where: str) -> Formula:
    def read(part: sp.Expr) -> Formula:
        if part.is_Integer:
            return int(part)
        if isinstance(part, sp.Indexed):
            return ["at", name_of(part), *map(read, part.indices)]
        if isinstance(part, VARIABLES):
            return name_of(part)
        if isinstance(part, sp.floor):
            return ["//", *map(read, sp.together(part.args[0]).as_numer_denom())]
        if type(part) in _OPERATIONS:
            return [_OPERATIONS[type(part)], *map(read, part.args)]
        raise DeclarationError(
            f"{where} has the index {text(expr, 40)}. Use whole multiples of indices and sizes, such as i + 1 or "
            "n - 1 - i, or a quotient such as i // 2; the boundary takes care of wrapping."
        )

    return read(sp.expand(expr))


def leaves(expr: sp.Basic) -> list[sp.Basic]:
    """The variables of an expression, and those in their subscripts."""
    found = variables(expr)
    nested = [leaf for variable in found if isinstance(variable, sp.Indexed) for leaf in _subscript_leaves(variable)]
    return list(dict.fromkeys(found + nested))


def _subscript_leaves(variable: sp.Indexed) -> list[sp.Basic]:
    return leaves(sp.Tuple(*variable.indices))


def replaced(expr: sp.Basic, replacement: Callable[[sp.Basic], sp.Basic | None]) -> sp.Basic:
    """With each node, from the leaves up, exchanged for its replacement if it has one. Shared parts are met once."""
    done: dict[int, sp.Basic] = {}
    for node in walk(expr):
        new = node
        if not isinstance(node, VARIABLES) and any(done[id(part)] is not part for part in node.args):
            new = node.func(*(done[id(part)] for part in node.args))
        other = replacement(new)
        done[id(node)] = new if other is None else other
    return done[id(expr)]


def substituted(expr: sp.Basic, values: Mapping[str, sp.Expr]) -> sp.Basic:
    """With these indices given values, in subscripts too."""

    def replacement(node: sp.Basic) -> sp.Basic | None:
        if isinstance(node, sp.Indexed):
            return node.base[tuple(substituted(index, values) for index in node.indices)]
        return values.get(name_of(node)) if isinstance(node, VARIABLES) else None

    return replaced(expr, replacement)
