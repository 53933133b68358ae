"""What goes into this stage, and what comes out of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, Protocol

import sympy as sp

from otdgen.declare.expressions import text
from otdgen.formula import Formula


@dataclass(frozen=True)
class Request:
    """The arguments of System, unchecked. A rewriting returns another one, in plainer terms."""

    equations: Any
    parameters: Any = None
    time: Any = None
    domain: Any = None
    start: Any = None
    boundary: Any = None
    metric: Any = None
    mass: Any = None
    complex_states: Any = None
    discrete: Any = False
    events: Any = None
    space: Any = None


def changed_throughout(value: Any, change: Callable[[Any], Any]) -> Any:
    """With every sympy object changed, also inside dicts, lists, matrices and records such as a Request."""
    if isinstance(value, sp.MatrixBase):
        return sp.Matrix(*value.shape, [change(entry) for entry in value])
    if isinstance(value, sp.Basic):
        return change(value)
    if isinstance(value, Mapping):
        return dict(changed_throughout(item, change) for item in value.items())
    if type(value) in (list, tuple, set):
        return type(value)(changed_throughout(item, change) for item in value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **changed_throughout(vars(value), change))
    return value


class Form(Protocol):
    """A frozen record of what a form of system knows beyond its equations."""

    def sections(self) -> dict[str, list[str]]:
        """Its lines in `otdgen show`, by title."""


@dataclass(frozen=True)
class MetricEntry:
    """Of two states or, for a field, the weight of each of its sites. An entry left out is that of the identity."""

    row: str
    column: str
    value: Formula
    slopes: dict[str, Formula]  # its derivative by each state that it uses


@dataclass(frozen=True)
class CheckedEvent:
    surface: sp.Expr
    direction: int
    reset: Mapping[str, sp.Expr]  # empty for a stop
    label: str  # all of it as text


@dataclass(frozen=True)
class Declaration:
    """A checked system: all that `generate` reads."""

    name: str
    states: tuple[str, ...]  # the names of the states or, for a lattice, of the fields
    equations: Mapping[sp.Basic, sp.Expr]  # as declared, in state order
    rates: tuple[sp.Expr, ...]  # what is compiled: the same, with the guards of their branches made differentiable
    parameters: Mapping[str, Any]
    time: str | None
    domain: Mapping[str, tuple[float, float]]
    start: Mapping[str, Any]  # numbers at the default parameters or, for a field, a formula
    start_formulas: Mapping[str, sp.Expr] = field(default_factory=dict)  # of the numbers that follow a parameter
    form: Form | None = None  # None if the equations say everything
    metric: tuple[MetricEntry, ...] = ()
    discrete: bool = False  # whether the equations give the next state, and not its rate
    events: tuple[CheckedEvent, ...] = ()

    @property
    def keys(self) -> tuple[sp.Basic, ...]:
        return tuple(self.equations)

    def label(self, state: sp.Basic) -> str:
        """The left-hand side of its equation."""
        return f"next {text(state)}" if self.discrete else f"{text(state)}'"
