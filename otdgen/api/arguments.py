"""Checks of the arguments that the public functions share."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from otdgen.engine.integrator import Integrator
from otdgen.errors import InputError, suggest
from otdgen.runtime.interface import real_array

MAX_STEPS = 10_000_000
_SMALLEST_RTOL = 1e-15


def number(value: Any, name: str) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    array = real_array(value, name)
    if array.ndim or isinstance(value, bool) or not np.isfinite(array):
        raise InputError(f"{name} must be one finite number, not {repr(value)[:60]}.")
    return float(array)


def positive(value: Any, name: str) -> float:
    if (checked := number(value, name)) <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return checked


def whole(value: Any, name: str, most: int | None = None) -> int:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        checked = int(float(value))
        if checked == float(value) and 1 <= checked <= (most or checked):
            return checked
    raise InputError(f"{name} must be a whole number {f'from 1 to {most}' if most else 'of 1 or more'}, not {value!r}.")


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")
    return value.lower()


def horizons(T: Any) -> np.ndarray:
    """One horizon or a sequence, all forward or all backward."""
    array = real_array(T, "T")
    if array.ndim > 1 or not array.size or not np.isfinite(array).all() or isinstance(T, bool):
        raise InputError(f"T must be a finite number or a sequence of them, not {repr(T)[:60]}.")
    if (array == 0).any():
        raise InputError("T cannot be 0: an exponent is a rate over a span of time. Start a history just after 0.")
    if array.min() < 0 < array.max():
        raise InputError("T mixes forward and backward horizons. Run each direction by itself.")
    return array


def orthonormal_modes(modes: Any, n: int, rank: int | None, batch_shape: tuple[int, ...]) -> np.ndarray:
    """(1 or count, r, n), from (n, r), or from (…, n, r) with the shape of the points."""
    array = real_array(modes, "modes")
    array = array[:, None] if array.ndim == 1 else array
    if (
        array.ndim < 2
        or array.shape[:-2] not in ((), batch_shape)
        or array.shape[-2] != n
        or rank not in (None, array.shape[-1])
    ):
        raise InputError(
            f"modes has the shape {np.shape(modes)}. Give (n, rank) = ({n}, {rank or 'r'}), or one such per point."
        )
    if not 1 <= array.shape[-1] <= n or not np.isfinite(array).all():
        raise InputError(f"modes must be from 1 to {n} columns of finite numbers.")
    array = array.reshape(-1, *array.shape[-2:])
    basis, triangle = np.linalg.qr(array / np.maximum(np.abs(array).max(axis=1, keepdims=True), 1e-300))
    diagonal = np.diagonal(triangle, axis1=1, axis2=2)
    if (np.abs(diagonal) < 1e-10).any():
        raise InputError("The columns of modes are not independent. Give columns that span `rank` directions.")
    return np.ascontiguousarray((basis * np.sign(diagonal)[:, None]).transpose(0, 2, 1))


def integrator(t0: Any, method: Any, rtol: Any, atol: Any, dt: Any, max_step: Any, max_steps: Any) -> Integrator:
    method = choice(method, "method", ("dop853", "rk4"))
    if method == "rk4" and dt is None:
        raise InputError("method='rk4' needs dt, its fixed step.")
    if method != "rk4" and dt is not None:
        raise InputError("dt is the fixed step of method='rk4'. Choose that method, or bound the step with max_step.")
    if not _SMALLEST_RTOL <= number(rtol, "rtol") < 1:
        raise InputError(f"rtol must be at least {_SMALLEST_RTOL} and below 1, not {rtol}.")
    if number(atol, "atol") < 0:
        raise InputError(f"atol cannot be negative, but is {atol}.")
    unbounded = max_step is None or (isinstance(max_step, float) and max_step == math.inf)
    return Integrator(
        t0=number(t0, "t0"),
        method=method,
        rtol=float(rtol),
        atol=float(atol),
        dt=None if dt is None else positive(dt, "dt (the sign of T gives the direction)"),
        max_step=None if unbounded else positive(max_step, "max_step"),
        max_steps=whole(max_steps, "max_steps"),
    )
