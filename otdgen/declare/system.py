"""System: a checked declaration of z' = f(z, t)."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from otdgen.declare import expressions
from otdgen.declare.continuity import check_continuity, check_quotients
from otdgen.declare.expressions import COMPARISONS, COMPLEX_PARTS, JUMPS, VARIABLES, as_expression, name_of, text
from otdgen.declare.guards import mend_guards
from otdgen.declare.lattice import Lattice, read_lattice
from otdgen.errors import DeclarationError, suggest

_EQUATIONS_SHOWN = 12


class System:
    """An ODE, as a mapping from each state to its time derivative, in state order.

    The states are sympy symbols or, for a lattice, indexed fields such as z[i]. Symbols are matched by name and
    taken as real.

    parameters: defaults, which a run may change with no rebuild.
    time: the symbol for time, if the equations use it.
    domain: (low, high) for some states. The first two span the default section.
    start: the default point, and the states that a grid leaves out.
    boundary: for a lattice, "periodic", "zero" or "zero-flux", or a mapping from each index to one of them.
    name: what results and the compiled module are called. A system file is named by its stem.
    """

    def __init__(
        self,
        equations: Mapping[Any, Any],
        parameters: Mapping[Any, Any] | None = None,
        *,
        time: sp.Symbol | None = None,
        domain: Mapping[Any, Any] | None = None,
        start: Mapping[Any, Any] | None = None,
        boundary: str | Mapping[Any, str] | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(equations, Mapping) or not equations:
            raise DeclarationError("A System needs a dict from each state to its derivative, such as {x: v, v: -x}.")
        if name is not None and not isinstance(name, str):
            raise DeclarationError(f"name must be a string, not {name!r}.")
        self.name = name or "system"
        self._roles: dict[str, str] = {}
        self._keys = [self._declare_state(state) for state in equations]
        self._is_lattice = isinstance(self._keys[0], sp.Indexed)
        if any(isinstance(state, sp.Indexed) != self._is_lattice for state in self._keys):
            raise DeclarationError("The states mix fields and plain symbols. Index them all, or write them all out.")
        self._states = tuple(map(name_of, self._keys))
        self._time = None if time is None else self._declare(time, "the time")
        self._parameters: dict[str, Any] = {}
        for key, value in _mapping(parameters, "parameters").items():
            self._declare_parameter(key, value)
        self._accesses: list[tuple[str, sp.Indexed, sp.Basic]] = []
        self._equations: dict[sp.Basic, sp.Expr] = {}
        # What is compiled: the equations, with the guards of their Piecewise branches made differentiable.
        self._mended: list[sp.Expr] = []
        with expressions.deep_recursion():
            for state, value in zip(self._keys, equations.values(), strict=True):
                self._declare_equation(state, value)
        self._domain = self._per_state(domain, "domain", self._bounds)
        self._start = self._per_state(start, "start", self._start_value)
        self._lattice: Lattice | None = None
        if self._is_lattice:
            arrays = [key for key in self._parameters if self._roles[key] == "an array parameter"]
            self._lattice = read_lattice(self._keys, self._accesses, self._parameters, arrays, boundary)
        elif boundary is not None:
            raise DeclarationError("boundary= is for lattices, whose states are indexed like z[i]. Remove it.")

    # Read-only, because a change would escape the checks and the compiled module would not follow it.
    states = property(lambda self: self._states, doc="The names of the states or, for a lattice, of the fields.")
    time = property(lambda self: self._time, doc="The name of the time, or None.")
    equations = property(lambda self: MappingProxyType(self._equations))
    parameters = property(lambda self: MappingProxyType(self._parameters))
    domain = property(lambda self: MappingProxyType(self._domain))
    start = property(lambda self: MappingProxyType(self._start))

    def _is_state(self, name: str) -> bool:
        return self._roles.get(name) in ("a state", "a field")

    def _declare(self, key: Any, role: str) -> str:
        if not isinstance(key, (*VARIABLES, sp.IndexedBase, str)):
            raise DeclarationError(f"{key!r} cannot be {role}. Use a sympy Symbol.")
        name = _key_name(key)
        if name in self._roles:
            raise DeclarationError(f"The name {name} is used twice, as {self._roles[name]} and as {role}. Rename one.")
        self._roles[name] = role
        return name

    def _declare_state(self, state: Any) -> sp.Basic:
        if not isinstance(state, sp.Symbol | sp.Indexed):
            raise DeclarationError(f"{state!r} cannot be a state. Use a sympy Symbol, or z[i] for a lattice.")
        self._declare(state, "a field" if isinstance(state, sp.Indexed) else "a state")
        for index in getattr(state, "indices", ()):
            if isinstance(index, sp.Idx) and self._roles.get(name_of(index)) != "an index":
                self._declare(index, "an index")
        return state

    def _declare_parameter(self, key: Any, value: Any) -> None:
        is_array = isinstance(key, sp.Indexed | sp.IndexedBase)
        name = self._declare(key, "an array parameter" if is_array else "a parameter")
        if is_array and not self._is_lattice:
            raise DeclarationError(f"The array parameter {name} needs a lattice. Give each of its values a symbol.")
        self._parameters[name] = _numbers(value, f"The default of {name}", allow_array=is_array)

    def _declare_equation(self, state: sp.Basic, value: Any) -> None:
        where = f"The equation for {state}"
        expr = self._equations[state] = as_expression(value, where)
        nodes = self._check(expr, where, state)
        if any(isinstance(node, (*COMPLEX_PARTS, sp.UnevaluatedExpr)) for node in nodes):
            expr = expr.replace(lambda node: isinstance(node, sp.im), lambda node: sp.S.Zero)
            expr = expr.replace(lambda node: isinstance(node, (*COMPLEX_PARTS, sp.UnevaluatedExpr)), _argument)
            nodes = expressions.walk(expr)
        if has_switches := any(isinstance(node, JUMPS + COMPARISONS) for node in nodes):
            check_continuity(expr, where, self._is_state, self._parameters)
        check_quotients(expr, nodes, where, self._is_state, self._parameters)
        self._mended.append(mend_guards(expr, where, self._is_state) if has_switches else expr)

    def _check(self, expr: sp.Expr, where: str, state: sp.Basic) -> list[sp.Basic]:
        nodes = expressions.check(expr, where)
        for variable in (node for node in nodes if isinstance(node, VARIABLES)):
            name = name_of(variable)
            role = self._roles.get(name)
            if role is None:
                raise DeclarationError(
                    f"{where} uses {name}, which is not declared. Give it an equation, a default in parameters=, "
                    "or pass it as time=."
                )
            if isinstance(variable, sp.Indexed) != (role in ("a field", "an array parameter")):
                raise DeclarationError(
                    f"The name {name} is used twice: {where[0].lower()}{where[1:]} has {variable}, but it is declared "
                    f"as {role}. Rename one, or declare an array parameter by its IndexedBase."
                )
            if isinstance(variable, sp.Indexed) or role == "an index":
                self._accesses.append((where, state, variable))
        return nodes

    def _per_state(self, given: Any, label: str, read: Callable[[Any, str, str], Any]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in _mapping(given, label).items():
            name = _key_name(key)
            if not self._is_state(name):
                raise DeclarationError(f"{label} names {name}, which is not a state. {suggest(name, self.states)}")
            if name in values or (isinstance(key, sp.Indexed) and key not in self._keys):
                raise DeclarationError(f"{label} must name {name} once, as it stands among the equations' keys.")
            values[name] = read(value, f"The {label} of {name}", name)
        return values

    def _bounds(self, value: Any, where: str, name: str) -> tuple[float, float]:
        if np.shape(value) != (2,):
            raise DeclarationError(f"{where} is {value!r}. Give a pair (low, high).")
        low, high = (_numbers(self._at_defaults(bound), where) for bound in value)
        if not low < high:
            raise DeclarationError(f"{where} is ({low}, {high}). Give the lower bound first.")
        return low, high

    def _start_value(self, value: Any, where: str, name: str) -> Any:
        if not self._is_lattice:
            return _numbers(self._at_defaults(value), where)
        if not isinstance(value, sp.Expr):
            return _numbers(value, where, allow_array=True)
        self._check(value, where, self._keys[self.states.index(name)])
        if expressions.mentions(value, lambda other: self._is_state(other) or other == self.time):
            raise DeclarationError(f"{where} is {text(value, 60)}. Use only indices, parameters and numbers.")
        return value

    def _at_defaults(self, value: Any) -> Any:
        if not isinstance(value, sp.Expr):
            return value
        scalars = {name: number for name, number in self._parameters.items() if isinstance(number, float)}
        return value.xreplace({symbol: scalars.get(symbol.name, symbol) for symbol in value.atoms(sp.Symbol)})

    def __repr__(self) -> str:
        kind = "fields" if self._is_lattice else "states"
        return f"<System {self.name}: {kind} {_few(self.states)}; parameters {_few(tuple(self._parameters))}>"

    def _repr_latex_(self) -> str:
        with expressions.deep_recursion():
            lines = [
                rf"\dot{{{sp.latex(state)}}} &= {sp.latex(expr)}"
                for state, expr in list(self._equations.items())[:_EQUATIONS_SHOWN]
            ]
        if len(self._equations) > _EQUATIONS_SHOWN:
            lines.append(r"&\;\vdots")
        return "$$\\begin{aligned}" + r" \\ ".join(lines) + "\\end{aligned}$$"


def _argument(node: sp.Basic) -> sp.Basic:
    return node.args[0]


def _few(names: tuple[str, ...]) -> str:
    return (", ".join(names[:8]) + (f", … ({len(names)})" if len(names) > 8 else "")) or "none"


def _key_name(key: Any) -> str:
    return name_of(key) if isinstance(key, VARIABLES) else str(key)


def _mapping(value: Any, label: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise DeclarationError(f"{label} must be a dict keyed by symbols, not a {type(value).__name__}.")
    return value or {}


def _numbers(value: Any, where: str, allow_array: bool = False) -> Any:
    """A finite float or, where allowed, an array of them."""
    try:
        if np.iscomplexobj(value):
            raise DeclarationError(f"{where} is complex. Give a real number.")
        numbers = np.array(expressions.to_double(value) if isinstance(value, sp.Expr) else value)
        numbers = np.array(math.nan) if numbers.dtype.kind in "SU" else numbers.astype(float)
    except DeclarationError:
        raise
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(math.nan)
    if not np.isfinite(numbers).all():
        raise DeclarationError(f"{where} is {value!r}. Give a finite real number, not a complex one or a symbol.")
    if numbers.ndim and not allow_array:
        raise DeclarationError(f"{where} is an array. Give one number; a lattice takes arrays for an IndexedBase.")
    numbers.flags.writeable = False
    return numbers if numbers.ndim else float(numbers)
