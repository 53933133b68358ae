"""From one right-hand side as it was written to the expression that is compiled."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from otdgen.declare import expressions
from otdgen.declare.continuity import check_continuity, check_quotients
from otdgen.declare.expressions import COMPARISONS, COMPLEX_PARTS, JUMPS
from otdgen.declare.guards import mend_guards
from otdgen.declare.names import Names


def checked_rate(expr: sp.Expr, where: str, state: sp.Basic, names: Names, defaults: Mapping[str, Any]) -> sp.Expr:
    nodes = names.check(expr, where, state)
    if any(isinstance(node, (*COMPLEX_PARTS, sp.UnevaluatedExpr)) for node in nodes):
        expr = expr.replace(lambda node: isinstance(node, sp.im), lambda node: sp.S.Zero)
        expr = expr.replace(lambda node: isinstance(node, (*COMPLEX_PARTS, sp.UnevaluatedExpr)), _argument)
        nodes = expressions.walk(expr)
    if has_switches := any(isinstance(node, JUMPS + COMPARISONS) for node in nodes):
        check_continuity(expr, where, names.is_state, defaults)
    check_quotients(expr, nodes, where, names.is_state, defaults)
    return mend_guards(expr, where, names.is_state) if has_switches else expr


def _argument(node: sp.Basic) -> sp.Basic:
    return node.args[0]
