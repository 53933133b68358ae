"""The numbers of a declaration: defaults, the domain and the start."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from otdgen.declare import expressions
from otdgen.declare.expressions import name_of, text
from otdgen.declare.names import Names, Role, key_name
from otdgen.errors import DeclarationError, suggest
from otdgen.runtime.arrays import shape_of


def mapping(value: Any, label: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise DeclarationError(f"{label} must be a dict keyed by symbols, not a {type(value).__name__}.")
    return value or {}


def numbers(value: Any, where: str, allow_array: bool = False) -> Any:
    """A finite float or, where allowed, an array of them."""
    try:
        if np.iscomplexobj(value):
            raise DeclarationError(f"{where} is complex. Give a real number.")
        array = np.array(expressions.to_double(value) if isinstance(value, sp.Expr) else value)
        array = np.array(math.nan) if array.dtype.kind in "SU" else array.astype(float)
    except DeclarationError:
        raise
    except (TypeError, ValueError, OverflowError):
        array = np.array(math.nan)
    if not np.isfinite(array).all():
        raise DeclarationError(f"{where} is {value!r}. Give a finite real number, not a complex one or a symbol.")
    if array.ndim and not allow_array:
        raise DeclarationError(f"{where} is an array. Give one number; an array parameter is an IndexedBase.")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def read_parameters(given: Any, names: Names) -> dict[str, Any]:
    defaults = {}
    for key, value in mapping(given, "parameters").items():
        is_array = isinstance(key, sp.Indexed | sp.IndexedBase)
        is_array |= isinstance(key, str) and bool(shape_of(value))
        name = names.declare(key, Role.ARRAY if is_array else Role.PARAMETER)
        if is_array and hasattr(value, "tocoo"):
            numbers(value.tocoo().data, f"The default of {name}", allow_array=True)
            defaults[name] = value.copy()
        else:
            defaults[name] = numbers(value, f"The default of {name}", allow_array=is_array)
    return defaults


def samples(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """For the checks that try values: a sparse array as a plain one with the same entries."""
    sparse = {name: np.append(value.tocoo().data, 0.0) for name, value in defaults.items() if hasattr(value, "tocoo")}
    return {**defaults, **sparse}


def read_domain(given: Any, keys: Sequence[sp.Basic], defaults: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    domain = {}
    for state, value, where in _per_state(given, "domain", keys):
        if np.shape(value) != (2,):
            raise DeclarationError(f"{where} is {value!r}. Give a pair (low, high).")
        low, high = (numbers(_at_defaults(bound, defaults), where) for bound in value)
        if not low < high:
            raise DeclarationError(f"{where} is ({low}, {high}). Give the lower bound first.")
        domain[name_of(state)] = (low, high)
    return domain


def read_start(
    given: Any, keys: Sequence[sp.Basic], defaults: Mapping[str, Any], names: Names
) -> tuple[dict[str, Any], dict[str, sp.Expr]]:
    """The `start` and `start_formulas` of a Declaration."""
    start, formulas = {}, {}
    for state, value, where in _per_state(given, "start", keys):
        name = name_of(state)
        if not isinstance(state, sp.Indexed):
            start[name] = numbers(_at_defaults(value, defaults), where)
            if isinstance(value, sp.Expr) and value.free_symbols:
                formulas[name] = value
        elif isinstance(value, sp.Expr):
            names.check(value, where, state)
            if expressions.mentions(value, lambda other: names.is_state(other) or names.roles[other] is Role.TIME):
                raise DeclarationError(f"{where} is {text(value, 60)}. Use only indices, parameters and numbers.")
            start[name] = value
        else:
            start[name] = numbers(value, where, allow_array=True)
    return start, formulas


def _per_state(given: Any, label: str, keys: Sequence[sp.Basic]) -> Iterator[tuple[sp.Basic, Any, str]]:
    """Each state that is named, its value, and a label for messages."""
    states, seen = {name_of(key): key for key in keys}, set()
    for key, value in mapping(given, label).items():
        name = key_name(key)
        if name not in states:
            raise DeclarationError(f"{label} names {name}, which is not a state. {suggest(name, list(states))}")
        if name in seen or (isinstance(key, sp.Indexed) and key != states[name]):
            raise DeclarationError(f"{label} must name {name} once, as it stands among the equations' keys.")
        seen.add(name)
        yield states[name], value, f"The {label} of {name}"


def _at_defaults(value: Any, defaults: Mapping[str, Any]) -> Any:
    if not isinstance(value, sp.Expr):
        return value
    scalars = {name: number for name, number in defaults.items() if isinstance(number, float)}
    return value.xreplace({symbol: scalars.get(symbol.name, symbol) for symbol in value.atoms(sp.Symbol)})
