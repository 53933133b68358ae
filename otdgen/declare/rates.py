"""From one right-hand side as it was written to the expression that is compiled."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from otdgen.declare.bands import drop_guards
from otdgen.declare.continuity import check_continuity, check_quotients
from otdgen.declare.expressions import COMPARISONS, JUMPS, plain, rewrite, walk
from otdgen.declare.guards import mend_guards
from otdgen.declare.jumps import Holder, Jumps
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
    jumps: Jumps = Jumps.REFUSED,
) -> sp.Expr:
    """The result is accurate, with its slope, at guards and removable singularities.

    Equations that share parts should share a `remover`.
    """
    names.check(expr, where, state)
    is_state = names.is_state
    (expr,) = shared([rewrite(expr, plain)])
    remover = remover or Remover(is_state, defaults)
    has_switches = any(isinstance(node, JUMPS + COMPARISONS) for node in walk(expr))
    if has_switches:
        expr = drop_guards(expr, is_state, defaults)
    if jumps is Jumps.ORDINARY:
        return remover(expr)
    holder, can_locate = Holder(), jumps is Jumps.LOCATED
    if has_switches:
        expr = holder.hold(expr, check_continuity(expr, where, is_state, defaults, can_locate))
    expr = holder.hold(expr, check_quotients(expr, where, is_state, defaults, can_locate))
    if any(isinstance(node, sp.Piecewise) for node in walk(expr)):
        expr = mend_guards(expr, where, is_state)
    return holder.release(remover(expr))
