"""From one right-hand side as it was written to the expression that is compiled."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from otdgen.declare.bands import drop_guards
from otdgen.declare.continuity import check_continuity, check_quotients
from otdgen.declare.expressions import COMPARISONS, JUMPS, plain, rewrite, walk
from otdgen.declare.guards import mend_guards
from otdgen.declare.names import Names
from otdgen.declare.removable import Remover
from otdgen.declare.traversal import shared


def checked_rate(
    expr: sp.Expr,
    where: str,
    state: sp.Basic,
    names: Names,
    defaults: Mapping[str, Any],
    remover: Remover | None = None,
) -> sp.Expr:
    """Refuses a jump in the state. The result is accurate, with its slope, at guards and removable singularities.

    Equations that share parts should share a `remover`.
    """
    names.check(expr, where, state)
    is_state = names.is_state
    (expr,) = shared([rewrite(expr, plain)])
    if any(isinstance(node, JUMPS + COMPARISONS) for node in walk(expr)):
        expr = drop_guards(expr, is_state, defaults)
        check_continuity(expr, where, is_state, defaults)
    nodes = walk(expr)
    check_quotients(expr, nodes, where, is_state, defaults)
    if any(isinstance(node, sp.Piecewise) for node in nodes):
        expr = mend_guards(expr, where, is_state)
    return (remover or Remover(is_state, defaults))(expr)
