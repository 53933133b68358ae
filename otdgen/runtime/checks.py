"""Refusing arguments, with otdgen's error if otdgen is installed."""

from typing import Any

import numpy as np


def refusal(message: str) -> ValueError:
    try:
        from otdgen.errors import InputError
    except ImportError:
        return ValueError(message)
    return InputError(message)


def real_array(value: Any, label: str) -> np.ndarray:
    """Contiguous doubles, refusing what NumPy would convert with a loss or by reading text."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" and value is not None:
            doubles = np.asarray(array, float, order="C")
            doubles = doubles if doubles.flags.aligned else doubles.copy()
            return np.where(value.mask, np.nan, doubles) if hasattr(value, "filled") else doubles
    except (TypeError, ValueError, OverflowError):
        pass
    raise refusal(f"{label} must be real numbers in a regular array, not {repr(value)[:60]}.")
