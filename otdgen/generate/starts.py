"""The start of a plain state as a function of the parameters."""

from typing import Any

import sympy as sp

from otdgen.declare import expressions
from otdgen.declare.expressions import COMPLEX_PARTS, text
from otdgen.declare.records import Declaration
from otdgen.errors import DeclarationError
from otdgen.generate.graph import Node
from otdgen.generate.lower import Lowering
from otdgen.generate.parts import Part, Scope
from otdgen.generate.printer import comment
from otdgen.package import render


def start_part(declaration: Declaration, scope: Scope) -> Part:
    lower = Lowering(scope.graph, scope.shared)
    statements: list[tuple[str, Node, str]] = []
    described: dict[str, dict[str, Any]] = {}
    for name, formula in {**declaration.start, **declaration.start_formulas}.items():
        if not isinstance(formula, sp.Expr):
            continue
        uses = sorted({symbol.name for symbol in formula.atoms(sp.Symbol)} & set(scope.scalars))
        described[name] = {"formula": text(formula), "parameters": uses, "row": None}
        if name in declaration.start_formulas and _compiles(formula):
            described[name]["row"] = len(statements)
            statements.append((f"pack(z, {len(statements)}, ALONG, {{}})", lower(formula), comment(name)))
    code = render("start.pyx.jinja", code=scope.printer.code(statements, hoist=None)) if statements else ""
    return Part(code, description={"start_formulas": described})


def _compiles(formula: sp.Expr) -> bool:
    """A start may use any function of sympy's, since its value at the defaults is sympy's."""
    try:
        nodes = expressions.check(formula, "The start")
    except DeclarationError:
        return False
    return not any(isinstance(node, (*COMPLEX_PARTS, sp.UnevaluatedExpr)) for node in nodes)
