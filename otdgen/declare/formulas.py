"""From a sympy expression to a Formula."""

from collections.abc import Container
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from otdgen.declare.expressions import is_constant, name_of, text, to_double
from otdgen.errors import DeclarationError
from otdgen.formula import OPERATIONS, Formula

_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_UNCHANGED = (sp.re, sp.conjugate, sp.UnevaluatedExpr)  # for real numbers


def variable_name(node: Any, known: Container[str]) -> str | None:
    """What a node is called among the states and parameters, however it is spelled: x, q(t), q'(t), re(A), z[3]."""
    if isinstance(node, sp.Indexed) and all(index.is_Integer for index in node.indices):
        return f"{name_of(node)}[{', '.join(map(str, node.indices))}]"
    if isinstance(node, sp.Symbol | sp.Indexed | sp.Idx):
        return name_of(node)
    if isinstance(node, sp.Derivative) and isinstance(node.expr, AppliedUndef):
        return str(node.expr.name) + "'" * int(node.derivative_count)
    if isinstance(node, AppliedUndef) and node.name in known:
        return str(node.name)
    if isinstance(node, sp.re | sp.im):
        part = f"{variable_name(node.args[0], known)}.{type(node).__name__}"
        return part if part in known else None
    return None


def key_text(key: Any) -> str:
    """The name that a key of a dict stands for."""
    if isinstance(key, sp.re | sp.im):
        return f"{key_text(key.args[0])}.{type(key).__name__}"
    return variable_name(key, ()) or str(getattr(key, "name", key))


def with_plain_symbols(expr: sp.Basic, known: Container[str]) -> sp.Basic:
    """Each variable as a real Symbol of its name, and a complex one by its two parts."""
    if (name := variable_name(expr, known)) is not None:
        if name not in known and f"{name}.im" in known:
            return sp.Symbol(f"{name}.re", real=True) + sp.I * sp.Symbol(f"{name}.im", real=True)
        return sp.Symbol(name, real=True)
    return expr.func(*(with_plain_symbols(operand, known) for operand in expr.args)) if expr.args else expr


def as_formula(expr: sp.Basic, where: str) -> Formula:
    """Of an expression in plain symbols."""
    expr = sp.expand(expr) if expr.has(sp.I) else expr  # as in A conjugate(A)
    return Formula(text(expr), _tree(expr, where))


def _tree(node: sp.Basic, where: str) -> Any:
    if isinstance(node, sp.Symbol):
        return node.name
    if node in (sp.true, sp.false):
        return float(bool(node))
    if is_constant(node):
        try:
            return to_double(node)
        except (TypeError, OverflowError):
            raise DeclarationError(f"{where} has {text(node, 60)}, which is not a real number. Change it.") from None
    if isinstance(node, _UNCHANGED):
        return _tree(node.args[0], where)
    if isinstance(node, sp.im | sp.DiracDelta):
        return 0.0
    name = type(node).__name__
    parts = [part for pair in node.args for part in pair.args] if isinstance(node, sp.Piecewise) else node.args
    operands = [_tree(part, where) for part in parts]
    if name in _RECIPROCALS:
        return ["Pow", [_RECIPROCALS[name], *operands], -1.0]
    if name.startswith("a") and name[1:] in _RECIPROCALS:
        return ["a" + _RECIPROCALS[name[1:]], ["Pow", *operands, -1.0]]
    if name not in OPERATIONS:
        raise DeclarationError(f"{where} uses {name}, which it cannot. Write it with the elementary functions.")
    return [name, *operands]
