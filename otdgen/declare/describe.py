"""A System as text, for `otdgen show`."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from otdgen.declare.expressions import KernelFunction, deep_recursion, name_of, text, variables
from otdgen.declare.lattice import Lattice
from otdgen.declare.printing import in_full
from otdgen.declare.spectral import Spectral
from otdgen.declare.system import System, declaration_of
from otdgen.declare.traversal import is_tangled, walk, written_size

_MOST_SHOWN = 20
_LARGEST_DIFFERENTIATED = 1000  # nodes, written out
_LARGEST_OF_FORMAT_1 = 1_000_000


def describe(system: System) -> str:
    declared = declaration_of(system)
    equations = list(system.equations.items())
    start = {**declared.start, **declared.start_formulas}
    differentiated = [(declared.label(state), expr) for state, expr in equations]
    moving = list(system.states)
    if isinstance(declared.form, Lattice) and declared.form.stages:
        # In terms of the sums, which have a section of their own.
        differentiated = [(label, rate) for (label, _), rate in zip(differentiated, declared.rates, strict=True)]
        moving += [name_of(stage.target) for stage in declared.form.stages if stage.moves]
    if isinstance(declared.form, Spectral):
        differentiated = []  # its Jacobian has no zeros
    sections = {
        "Equations": [f"{declared.label(state)} = {text(expr)}" for state, expr in equations[:_MOST_SHOWN]],
        "Events": [event.label for event in declared.events[:_MOST_SHOWN]],
        "Parameters": [f"{name} = {_value(value)}" for name, value in system.parameters.items()],
        **(declared.form.sections() if declared.form else {}),
        "Metric": [f"g[{g.row}, {g.column}] = {g.value.text}" for g in declared.metric[:_MOST_SHOWN]],
        "Domain": [f"{name} from {low:g} to {high:g}" for name, (low, high) in system.domain.items()],
        "Start": [f"{name} = {_value(value)}" for name, value in start.items()],
        "Jacobian, the entries that are not zero": [
            line for label, expr in differentiated[:_MOST_SHOWN] for line in _derivatives(moving, label, expr)
        ],
    }
    if len(equations) > _MOST_SHOWN:
        sections["Equations"].append(f"… and {len(equations) - _MOST_SHOWN} more")
    return "\n\n".join("\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines)


def _value(value: sp.Expr | np.ndarray | float) -> str:
    return text(sp.sympify(value)) if isinstance(value, sp.Expr | float) else f"an array {value.shape}"


def _derivatives(moving: list[str], label: str, expr: sp.Expr) -> Iterator[str]:
    plain = {variable: sp.Symbol(text(variable), real=True) for variable in variables(expr)}
    inputs = [variable for variable in plain if name_of(variable) in moving]
    inputs.sort(key=lambda variable: moving.index(name_of(variable)))
    if not inputs:
        return
    nodes = walk(expr)
    if written_size(nodes) > _LARGEST_DIFFERENTIATED or any(isinstance(node, KernelFunction) for node in nodes):
        yield f"d {label} / d {', '.join(map(text, inputs))}: exact in the compiled code, and too long to show"
        return
    with deep_recursion():
        real = expr.xreplace(plain)
        for symbol in dict.fromkeys(plain[variable] for variable in inputs):
            # A jump is no part of the Jacobian.
            slope = real.diff(symbol).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
            if slope != 0:
                yield f"d {label} / d {symbol} = {text(slope)}"


def equations_of_format_1(system: System) -> list[str] | None:
    """Format 1 gave no names to shared parts. None if that makes no difference, or if it could not hold them."""
    declared = declaration_of(system)
    rates = declared.equations.values()
    if not any(map(is_tangled, rates)) or max(written_size(walk(rate)) for rate in rates) > _LARGEST_OF_FORMAT_1:
        return None
    with deep_recursion():
        return [f"{declared.label(state)} = {in_full(rate)}" for state, rate in declared.equations.items()]
