"""A rewriting: a complex state or parameter A becomes the real ones "A.re" and "A.im"."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from otdgen.declare.bands import drop_guards
from otdgen.declare.complex_parts import Parts, Splitter
from otdgen.declare.expressions import VARIABLES, as_expression, mentions, name_of, rewrite, variables, walk
from otdgen.declare.names import key_name
from otdgen.declare.records import Request, changed_throughout
from otdgen.declare.removable import Remover, divisor_of
from otdgen.declare.values import mapping
from otdgen.errors import DeclarationError, suggest

_SUFFIXES = (".re", ".im")
_UNIT = sp.Dummy("I")  # The search for zeros knows only real numbers, and takes this for a parameter.


def split_complex(request: Request) -> Request:
    if not isinstance(request.equations, Mapping):
        return request
    parameters = mapping(request.parameters, "parameters")
    states = _complex_states(request)
    names = states | {key_name(key) for key, value in parameters.items() if _is_complex(value)}
    rates = sp.Tuple(*(rate for rate in request.equations.values() if isinstance(rate, sp.Expr)))
    if not names and not any(node is sp.I for node in walk(rates)):
        return request
    for variable in variables(rates):
        if name_of(variable) in names and variable.is_real:
            raise DeclarationError(
                f"{variable} is complex, but its symbol is declared real, so sympy may have dropped a conjugate. "
                "Make it without real=True or positive=True."
            )
    unit = {_UNIT: (sp.S.Zero, sp.S.One)}
    splitter = Splitter(lambda variable: _halves(variable) if name_of(variable) in names else unit.get(variable))
    mended = _mender(names, parameters)

    equations: dict[Any, sp.Expr] = {}
    for state, value in request.equations.items():
        where = f"The equation for {state}"
        rate = mended(as_expression(value, where))
        if key_name(state) in states:
            equations.update(zip(_halves(state), splitter.parts(rate, where), strict=True))
        else:
            equations[state] = splitter.real(rate, where)

    def split_values(given: Any, label: str) -> dict[Any, Any]:
        values: dict[Any, Any] = {}
        for key, value in mapping(given, label).items():
            where = f"The {label} of {key}"
            if isinstance(key, sp.re | sp.im):
                values[f"{key_name(key.args[0])}.{type(key).__name__}"] = value
            elif key_name(key) not in names:
                values[key] = splitter.real(value, where) if isinstance(value, sp.Expr) else value
            elif label == "domain" and np.shape(value) == (2,):
                values.update(zip(_halves(key), _rectangle(value, splitter, where), strict=True))
            else:
                values.update(zip(_halves(key), _value_parts(value, splitter, where), strict=True))
        return values

    options = replace(request, equations=None, parameters=None, domain=None, start=None, complex_states=None)
    if isinstance(request.metric, Mapping):
        # The weight of a complex state is that of both its parts.
        keys = {key: _halves(key) if key_name(key) in states else [key] for key in request.metric}
        options = replace(options, metric={part: request.metric[key] for key in keys for part in keys[key]})
    return replace(
        changed_throughout(options, lambda expr: splitter.real(expr, "An option")),
        equations=equations,
        parameters=split_values(parameters, "default"),
        domain=split_values(request.domain, "domain"),
        start=split_values(request.start, "start"),
    )


def _mender(names: set[str], parameters: Mapping[Any, Any]) -> Callable[[sp.Expr], sp.Expr]:
    """A complex quotient is mended before it is split, since its parts are 0/0 only where two variables vanish."""
    defaults = {key_name(key): float(value) if isinstance(value, Real) else None for key, value in parameters.items()}

    def is_state(name: str) -> bool:
        return name not in defaults

    remover = Remover(is_state, defaults)

    def mended(rate: sp.Expr) -> sp.Expr:
        divisors = sp.Tuple(*filter(None, map(divisor_of, walk(rate))), sympify=False)
        if not mentions(divisors, names.__contains__) and not any(node is sp.I for node in walk(divisors)):
            return rate
        formal = rewrite(rate, lambda node: _UNIT if node is sp.I else node)
        found = remover(drop_guards(formal, is_state, defaults))
        return rate if found is formal else found

    return mended


def _complex_states(request: Request) -> set[str]:
    given = request.complex_states
    keys = [] if given is None else given if isinstance(given, list | tuple | set) else [given]
    states, found = [key_name(state) for state in request.equations], set()
    for key in keys:
        name = str(key) if str(key) in states else key_name(key)
        # The derivatives of a complex function are complex, and y stands for y[0], y[1] and so on.
        named = {state for state in states if name in (state, state.rstrip("'"), state.partition("[")[0])}
        if not named:
            raise DeclarationError(f"complex_states names {name}, which is not a state. {suggest(name, states)}")
        found |= named
    return found


def _is_complex(value: Any) -> bool:
    if isinstance(value, sp.Expr):
        return bool(value.is_number and value.is_finite and value.is_real is False)
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:
        return False


def _halves(key: Any) -> Parts:
    """The two real variables of a complex one, or the keys for them."""
    names = [key_name(key) + suffix for suffix in _SUFFIXES]
    if isinstance(key, sp.Indexed):
        real, imaginary = (sp.IndexedBase(name, real=True)[key.indices] for name in names)
    elif isinstance(key, sp.IndexedBase):
        real, imaginary = (sp.IndexedBase(name, real=True) for name in names)
    else:
        real, imaginary = (sp.Symbol(name, real=True) if isinstance(key, VARIABLES) else name for name in names)
    return real, imaginary


def _value_parts(value: Any, splitter: Splitter, where: str) -> tuple[Any, Any]:
    if isinstance(value, sp.Expr):
        return splitter.parts(value, where)
    return np.real(value), np.imag(value)


def _rectangle(corners: Any, splitter: Splitter, where: str) -> tuple[Any, Any]:
    """Two complex corners, or two real bounds for both parts."""
    real, imaginary = zip(*(_value_parts(corner, splitter, where) for corner in corners), strict=True)
    return real, real if all(bound == 0 for bound in imaginary) else imaginary
