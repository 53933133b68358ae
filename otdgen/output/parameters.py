"""Parameters as `settings` holds them. A large array is known by a digest of its values, however it is stored."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from otdgen.runtime.arrays import entries_at, nonzero, shape_of, size_of

_LARGEST_LISTED = 10_000


def recorded_parameters(values: Mapping[str, Any]) -> dict[str, Any]:
    """Also brings up to date those of an earlier version, which listed every array."""
    return {name: _recorded(np.array(value) if isinstance(value, list) else value) for name, value in values.items()}


def _recorded(value: Any) -> Any:
    shape = shape_of(value)
    if not shape:
        return value
    if size_of(value) <= _LARGEST_LISTED:
        return entries_at(value, np.arange(size_of(value)).reshape(shape)).tolist()
    positions, data = nonzero(value)
    digest = hashlib.sha256(positions.astype("<i8").tobytes())
    digest.update(data.astype("<f8").tobytes())
    return {"shape": list(shape), "sha256": digest.hexdigest()}
