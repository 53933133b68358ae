"""The options of Integrator as keyword arguments: how they show in a signature, and their checks."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from otdgen.api.arguments import choice, number, positive, starting_times, whole
from otdgen.errors import InputError, suggest
from otdgen.execution.options import METHODS, Integrator

Function = TypeVar("Function", bound=Callable[..., Any])

DEFAULTS = vars(Integrator())
LONG_RUN = {"max_steps": 10 * Integrator.max_steps}  # the defaults of an analysis that averages over a long time
_SMALLEST_RTOL = 1e-15


def shows_integrator_options(**defaults: Any) -> Callable[[Function], Function]:
    """Spell out a function's `**integration`, for help() and inspect.signature."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        options = [
            inspect.Parameter(
                option.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=defaults.get(option.name, option.default),
                annotation=option.type,
            )
            for option in fields(Integrator)
            if option.name not in signature.parameters
        ]
        function.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
        return function

    return decorate


def checked_integrator(caller: Callable[..., Any], given: Mapping[str, Any]) -> Integrator:
    """From the keywords that `caller` has no parameter of its own for."""
    for name in given.keys() - DEFAULTS.keys():
        hint = suggest(name, list(inspect.signature(caller).parameters))
        raise TypeError(f"{caller.__name__}() got an unexpected keyword argument {name!r}. {hint}")
    raw = Integrator(**given)
    method = choice(raw.method, "method", METHODS)
    if method == "rk4" and raw.dt is None:
        raise InputError("method='rk4' needs dt, its fixed step.")
    if method != "rk4" and raw.dt is not None:
        raise InputError("dt is the fixed step of method='rk4'. Choose that method, or bound the step with max_step.")
    if not _SMALLEST_RTOL <= number(raw.rtol, "rtol") < 1:
        raise InputError(f"rtol must be at least {_SMALLEST_RTOL} and below 1, not {raw.rtol}.")
    if number(raw.atol, "atol") < 0:
        raise InputError(f"atol cannot be negative, but is {raw.atol}.")
    unbounded = raw.max_step is None or (isinstance(raw.max_step, float) and raw.max_step == math.inf)
    return Integrator(
        t0=starting_times(raw.t0),
        method=method,
        rtol=float(raw.rtol),
        atol=float(raw.atol),
        dt=None if raw.dt is None else positive(raw.dt, "dt (the sign of T gives the direction)"),
        max_step=None if unbounded else positive(raw.max_step, "max_step"),
        max_steps=whole(raw.max_steps, "max_steps"),
    )
