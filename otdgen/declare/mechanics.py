"""Reads the equations of motion from Kane's and Lagrange's methods in sympy.physics.mechanics."""

from typing import Any

import sympy as sp

from otdgen.declare.expressions import rewrite
from otdgen.errors import DeclarationError


def equations_of_motion(source: Any) -> tuple[dict[sp.Expr, sp.Expr], sp.Matrix]:
    """The right-hand side for each coordinate and then each speed, and the mass matrix."""
    from sympy.physics.mechanics import KanesMethod, LagrangesMethod

    method = getattr(source, "eom_method", source)
    if not isinstance(method, KanesMethod | LagrangesMethod):
        raise DeclarationError(
            f"from_mechanics takes a KanesMethod, a LagrangesMethod, or a mechanics System after form_eoms(), "
            f"not this {type(source).__name__}."
        )
    is_lagrange = isinstance(method, LagrangesMethod)
    if is_lagrange and method.eom is None:
        method.form_lagranges_equations()
    # KanesMethod does not publish its dependent coordinates and speeds.
    if method.lam_vec if is_lagrange else (method._qdep or method._udep):
        raise DeclarationError(
            "The mechanism has constraints, which make a DAE, and otdgen takes only ODEs. "
            "Use independent coordinates and speeds."
        )
    try:
        mass, forcing = method.mass_matrix_full, method.forcing_full
    except (ValueError, TypeError, AttributeError) as error:
        raise DeclarationError(
            "The KanesMethod has no equations of motion yet. Give it kd_eqs, and call kanes_equations(bodies, loads)."
        ) from error
    # A load may have been written with q' where a speed was meant.
    speeds = {} if is_lagrange else method.kindiffdict()
    sides = rewrite(sp.Tuple(*forcing), lambda node: speeds.get(node, node))
    return dict(zip([*method.q, *method.u], sides, strict=True)), mass
