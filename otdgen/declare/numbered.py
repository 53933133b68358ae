"""A rewriting: y[0] is a plain state or parameter of that name, and a Sum with no field in reach is written out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from otdgen.declare.events import Event
from otdgen.declare.expressions import name_of, walk
from otdgen.declare.records import Request
from otdgen.declare.subscripts import replaced, substituted
from otdgen.errors import DeclarationError

_MOST_WRITTEN_TERMS = 10_000


def name_numbered(request: Request) -> Request:
    if not isinstance(request.equations, Mapping):
        return request
    fields = {name_of(key) for key in request.equations if isinstance(key, sp.Indexed) and not _is_numbered(key)}
    for key in filter(_is_numbered, request.equations):
        if name_of(key) in fields:
            raise DeclarationError(
                f"{key} has an equation of its own, and is also a site of the field {name_of(key)}. "
                "Give the field one equation, with a Piecewise on its index."
            )
    keys = list(request.equations)
    if not fields and isinstance(request.parameters, Mapping):
        keys += request.parameters
    numbered = {name_of(key) for key in keys if _is_numbered(key)}

    def plain(node: sp.Basic) -> sp.Basic | None:
        if isinstance(node, sp.Sum) and not fields:
            return _written_out(node, plain)
        if _is_numbered(node) and name_of(node) in numbered:
            return sp.Symbol(f"{name_of(node)}[{', '.join(map(str, node.indices))}]")
        return None

    def rewritten(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {rewritten(key): rewritten(item) for key, item in value.items()}
        if isinstance(value, list | tuple) and all(isinstance(item, Event) for item in value):
            return type(value)(map(rewritten, value))
        if isinstance(value, Event):
            return replace(value, expression=rewritten(value.expression), reset=rewritten(value.reset))
        if isinstance(value, sp.MatrixBase):
            return value.applyfunc(rewritten)
        return replaced(value, plain) if isinstance(value, sp.Expr) and not isinstance(value, sp.IndexedBase) else value

    rates = sp.Tuple(*(rate for rate in request.equations.values() if isinstance(rate, sp.Expr)))
    if not numbered and (fields or not any(isinstance(node, sp.Sum) for node in walk(rates))):
        return request
    return replace(request, **{name: rewritten(value) for name, value in vars(request).items() if name != "boundary"})


def _is_numbered(key: Any) -> bool:
    return isinstance(key, sp.Indexed) and all(index.is_Integer for index in key.indices)


def _written_out(total: sp.Sum, plain: Any) -> sp.Expr | None:
    """None if its length is a parameter: it then stays a loop."""
    *inner, (index, low, high) = total.limits
    if not (low.is_Integer and high.is_Integer and -1 <= high - low < _MOST_WRITTEN_TERMS):
        return None
    terms = []
    for value in range(low, high + 1):
        term, *limits = (substituted(part, {name_of(index): sp.Integer(value)}) for part in (total.function, *inner))
        terms.append(replaced(sp.Sum(term, *limits) if limits else term, plain))
    return sp.Add(*terms)
