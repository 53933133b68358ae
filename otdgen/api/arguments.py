"""Checks of the arguments that the public functions share."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from otdgen.errors import InputError, suggest
from otdgen.execution.schedule import Resources
from otdgen.runtime.interface import real_array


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
    if type(T) in (int, float) and T and math.isfinite(T):
        return array
    if array.ndim > 1 or not array.size or not np.isfinite(array).all() or isinstance(T, bool):
        raise InputError(f"T must be a finite number or a sequence of them, not {repr(T)[:60]}.")
    if (array == 0).any():
        raise InputError("T cannot be 0: an exponent is a rate over a span of time. Start a history just after 0.")
    if array.min() < 0 < array.max():
        raise InputError("T mixes forward and backward horizons. Run each direction by itself.")
    return array


def starting_times(t0: Any) -> float | tuple[float, ...]:
    array = None if type(t0) is float else real_array(t0, "t0")
    if array is None or not array.ndim:
        return number(t0, "t0")
    if array.ndim > 1 or not array.size or not np.isfinite(array).all():
        raise InputError(f"t0 must be a finite number or a sequence of them, not {repr(t0)[:60]}.")
    return tuple(array.tolist())


def resources(threads: Any = None, progress: Any = None, client: Any = None) -> Resources:
    if client is not None:
        from otdgen.execution.cluster import check_client

        check_client(client)
    return Resources(
        threads=None if threads is None else whole(threads, "threads"),
        progress=None if progress is None else flag(progress, "progress"),
        client=client,
    )


def instants(times: Any, t0: Any) -> tuple[np.ndarray, float]:
    """The times along one trajectory, and t0, which is the first of them unless it is given."""
    array = real_array(times, "times")
    if array.ndim != 1 or len(array) < (2 if t0 is None else 1) or not np.isfinite(array).all():
        raise InputError("times must be a sequence of finite numbers that starts with the time of `point`, or give t0.")
    start = number(array[0] if t0 is None else t0, "t0")
    ahead = (array - start) * (np.sign(array[-1] - start) or 1)
    if ahead[0] < 0 or (np.diff(ahead) <= 0).any():
        raise InputError("times must move away from t0 in one direction, with none repeated. Sort them.")
    return array, start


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
