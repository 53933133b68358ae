"""The transforms of a PDE, on memory that the compiled code owns. They are ducc0's if it is installed, else NumPy's."""

import ctypes
import functools
import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

Call = Callable[[], object]

_PLANS_KEPT = 256


def library() -> Any:
    """ducc0's module of transforms, or None for NumPy's."""
    if os.environ.get("OTDGEN_FFT") == "numpy":
        return None
    try:
        import ducc0
    except ImportError:
        return None
    return ducc0.fft


def fast_size(least: int) -> int:
    """The first size from `least` on with no prime factor above 5."""
    size = least
    while pow(30, size.bit_length(), size):
        size += 1
    return size


class Transform:
    """Unscaled, between real fields of one shape and their half spectra, of whose last axis `kept` entries matter.

    The fields come in runs of `run` that touch, and the runs start `stride` doubles apart.
    """

    def __init__(self, shape: Sequence[int], kept: int, run: int, stride: int) -> None:
        self.shape, self.kept, self.run, self.stride = tuple(shape), kept, run, stride
        self.half = (*shape[:-1], shape[-1] // 2 + 1)
        self._plan = functools.lru_cache(_PLANS_KEPT)(self._calls)

    def __call__(self, forward: bool, values: int, spectra: int, runs: int) -> None:
        """`values` and `spectra` are addresses. The way back spoils the spectra."""
        for call in self._plan(forward, values, spectra, runs):
            call()

    def _calls(self, forward: bool, values_at: int, spectra_at: int, runs: int) -> list[Call]:
        points = math.prod(self.shape)
        values = _doubles(values_at, runs * self.stride).reshape(runs, -1)[:, : self.run * points]
        values = values.reshape(runs, self.run, *self.shape)
        spectra = _doubles(spectra_at, 2 * runs * self.run * math.prod(self.half)).view(complex)
        spectra = spectra.reshape(runs, self.run, *self.half)
        last = values.ndim - 1
        others = [_complex(spectra[..., : self.kept], axis, forward) for axis in range(2, last)]
        if forward:
            return [_from_real(values, spectra, last), *others]
        return [*others, _to_real(spectra, values, last)]


def _doubles(address: int, count: int) -> np.ndarray:
    return np.frombuffer(memoryview((ctypes.c_double * count).from_address(address)))


def _from_real(values: np.ndarray, spectra: np.ndarray, axis: int) -> Call:
    if ducc := library():
        return partial(ducc.r2c, values, (axis,), out=spectra)
    return partial(np.fft.rfft, values, axis=axis, out=spectra)


def _to_real(spectra: np.ndarray, values: np.ndarray, axis: int) -> Call:
    if ducc := library():
        return partial(ducc.c2r, spectra, (axis,), values.shape[axis], forward=False, out=values)
    return partial(np.fft.irfft, spectra, values.shape[axis], axis, "forward", out=values)


def _complex(spectra: np.ndarray, axis: int, forward: bool) -> Call:
    if ducc := library():
        return partial(ducc.c2c, spectra, (axis,), forward, out=spectra)
    if forward:
        return partial(np.fft.fft, spectra, axis=axis, out=spectra)
    return partial(np.fft.ifft, spectra, axis=axis, norm="forward", out=spectra)
