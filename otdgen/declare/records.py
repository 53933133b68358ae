"""What goes into this stage, and what comes out of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import sympy as sp


@dataclass(frozen=True)
class Request:
    """The arguments of System, unchecked. A rewriting returns another one, in plainer terms."""

    equations: Any
    parameters: Any = None
    time: Any = None
    domain: Any = None
    start: Any = None
    boundary: Any = None


class Form(Protocol):
    """A frozen record of what a form of system knows beyond its equations."""

    def sections(self) -> dict[str, list[str]]:
        """Its lines in `otdgen show`, by title."""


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

    @property
    def keys(self) -> tuple[sp.Basic, ...]:
        return tuple(self.equations)
