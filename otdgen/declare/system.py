"""System: the public face of a checked declaration of z' = f(z, t)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import sympy as sp

from otdgen.declare.events import Event
from otdgen.declare.expressions import deep_recursion
from otdgen.declare.mechanics import equations_of_motion
from otdgen.declare.printing import as_latex
from otdgen.declare.records import Declaration, Request
from otdgen.declare.steps import declare
from otdgen.errors import DeclarationError

_EQUATIONS_SHOWN = 12


class System:
    """An ODE, as a mapping from each state to its time derivative, in state order.

    The states are sympy symbols, functions of time or, for a lattice, indexed fields such as z[i]. Symbols are matched
    by name and taken as real. The equations may also be a list of Eq of any order, in functions of time.

    parameters: defaults, which a run may change with no rebuild.
    time: the symbol for time, if the equations use it.
    domain: (low, high) for some states. The first two span the default section.
    start: the default point, and the states that a grid leaves out. A formula follows the parameters of a run.
    boundary: for a lattice, "periodic", "zero" or "zero-flux", or a mapping from each index to one of them.
    mass: a matrix M, if the equations are the right-hand sides of M z' = f.
    complex_states: those that are complex. Each A becomes the real states "A.re" and "A.im".
    metric: the g of the norm |δ|² = δᵀ g(z) δ, as a matrix, or as a dict from some states or fields to weights.
    space: for a PDE on a periodic box, (length, points) along each coordinate. The states are then functions of these.
    discrete: the equations are a map, and give each state's next value. Time then counts iterations.
    events: a list of Event, for resets and stops.
    name: what results and the compiled module are called. A system file is named by its stem.
    """

    def __init__(
        self,
        equations: Mapping[Any, Any] | Sequence[Any],
        parameters: Mapping[Any, Any] | None = None,
        *,
        time: sp.Symbol | None = None,
        domain: Mapping[Any, Any] | None = None,
        start: Mapping[Any, Any] | None = None,
        boundary: str | Mapping[Any, str] | None = None,
        mass: Any = None,
        complex_states: Sequence[Any] | None = None,
        metric: Any = None,
        discrete: bool = False,
        events: Sequence[Event] | None = None,
        space: Mapping[Any, Any] | None = None,
        name: str | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise DeclarationError(f"name must be a string, not {name!r}.")
        self.name = name or "system"
        request = Request(
            equations=equations,
            parameters=parameters,
            time=time,
            domain=domain,
            start=start,
            boundary=boundary,
            metric=metric,
            discrete=discrete,
            events=events,
            mass=mass,
            complex_states=complex_states,
            space=space,
        )
        self._declared = declare(request)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.name = state["name"]
        self._declared = state["_declared"] if "_declared" in state else _from_first_pickle(state)

    @classmethod
    def from_mechanics(cls, method: Any, parameters: Mapping[Any, Any] | None = None, **options: Any) -> "System":
        """From a KanesMethod or LagrangesMethod of sympy's. The states are the coordinates, then the speeds."""
        equations, mass = equations_of_motion(method)
        return cls(equations, parameters, mass=mass, **options)

    # Read-only, because a change would escape the checks and the compiled module would not follow it.
    states = property(lambda self: self._declared.states, doc="The names of the states or of a lattice's fields.")
    time = property(lambda self: self._declared.time, doc="The name of the time, or None.")
    equations = property(lambda self: MappingProxyType(self._declared.equations))
    parameters = property(lambda self: MappingProxyType(self._declared.parameters))
    domain = property(lambda self: MappingProxyType(self._declared.domain))
    start = property(lambda self: MappingProxyType(self._declared.start))

    def __repr__(self) -> str:
        kind = "fields" if any(isinstance(state, sp.Indexed) for state in self.equations) else "states"
        return f"<System {self.name}: {kind} {_few(self.states)}; parameters {_few(tuple(self.parameters))}>"

    def _repr_latex_(self) -> str:
        form = r"{} &\mapsto {}" if self._declared.discrete else r"\dot{{{}}} &= {}"
        with deep_recursion():
            lines = [
                form.format(sp.latex(state), as_latex(expr))
                for state, expr in list(self.equations.items())[:_EQUATIONS_SHOWN]
            ]
        if len(self.equations) > _EQUATIONS_SHOWN:
            lines.append(r"&\;\vdots")
        return "$$\\begin{aligned}" + r" \\ ".join(lines) + "\\end{aligned}$$"


def declaration_of(system: System) -> Declaration:
    """The record that later stages read."""
    return replace(system._declared, name=system.name)


def _from_first_pickle(state: dict[str, Any]) -> Declaration:
    """The first release pickled the checked arguments, with the parameters by name."""
    lattice = state["_lattice"]
    arrays = {name for name, role in state["_roles"].items() if role == "an array parameter"}
    return System(
        state["_equations"],
        {sp.IndexedBase(name) if name in arrays else name: value for name, value in state["_parameters"].items()},
        time=state["_time"],
        domain=state["_domain"],
        start=state["_start"],
        boundary=lattice and {index: kind for index, kind in lattice.boundaries.items() if kind},
    )._declared


def _few(names: tuple[str, ...]) -> str:
    return (", ".join(names[:8]) + (f", … ({len(names)})" if len(names) > 8 else "")) or "none"
