"""A System as text, for `otdgen show`."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from otdgen.declare.expressions import deep_recursion, name_of, text, variables
from otdgen.declare.system import System, declaration_of

_MOST_SHOWN = 20


def describe(system: System) -> str:
    declared = declaration_of(system)
    equations = list(system.equations.items())
    start = {**declared.start, **declared.start_formulas}
    sections = {
        "Equations": [f"{text(state)}' = {text(expr)}" for state, expr in equations[:_MOST_SHOWN]],
        "Parameters": [f"{name} = {_value(value)}" for name, value in system.parameters.items()],
        **(declared.form.sections() if declared.form else {}),
        "Domain": [f"{name} from {low:g} to {high:g}" for name, (low, high) in system.domain.items()],
        "Start": [f"{name} = {_value(value)}" for name, value in start.items()],
        "Jacobian, the entries that are not zero": [
            line for state, expr in equations[:_MOST_SHOWN] for line in _derivatives(system, state, expr)
        ],
    }
    if len(equations) > _MOST_SHOWN:
        sections["Equations"].append(f"… and {len(equations) - _MOST_SHOWN} more")
    return "\n\n".join("\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines)


def _value(value: sp.Expr | np.ndarray | float) -> str:
    return f"an array {value.shape}" if isinstance(value, np.ndarray) else text(sp.sympify(value))


def _derivatives(system: System, state: sp.Basic, expr: sp.Expr) -> Iterator[str]:
    plain = {variable: sp.Symbol(text(variable), real=True) for variable in variables(expr)}
    inputs = [variable for variable in plain if name_of(variable) in system.states]
    inputs.sort(key=lambda variable: system.states.index(name_of(variable)))
    with deep_recursion():
        for symbol in dict.fromkeys(plain[variable] for variable in inputs):
            # The equation is continuous, so its deltas cancel.
            slope = expr.xreplace(plain).diff(symbol).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
            if slope != 0:
                yield f"d {text(state)}' / d {symbol} = {text(slope)}"
