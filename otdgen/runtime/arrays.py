"""The values of array parameters: a number for every entry, a dense array, or the entries of a sparse one."""

import io
import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from otdgen.runtime.checks import real_array, refusal

# A sparse array is a SimpleNamespace, which pickles whichever copy of this file made it. It has the `shape`, the
# ascending row-major `positions` of the entries that are not zero, and their `data`.
Sparse = SimpleNamespace
# In an exported module, the defaults follow the machine code. Then come their length, and this mark.
_MARK = b"otdgen arrays"


def read_array(given: Any, name: str) -> Any:
    """A float, or a read-only copy."""
    label = f"The parameter {name}"
    if isinstance(given, Sparse):
        return given
    if hasattr(given, "tocoo"):
        entries = given.tocoo()
        positions, merged = np.unique(np.ravel_multi_index(entries.coords, entries.shape), return_inverse=True)
        data = np.bincount(merged, real_array(entries.data, label), len(positions)).astype(float)
        value: Any = Sparse(shape=tuple(map(int, entries.shape)), positions=positions[data != 0], data=data[data != 0])
        data = value.data
    else:
        value = data = real_array(given, label).copy()
    if not np.isfinite(data).all():
        raise refusal(f"{label} is {repr(given)[:60]}. Give a finite value.")
    data.flags.writeable = False
    return value if value.shape else float(value)


def shape_of(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def nonzero(value: Any) -> tuple[np.ndarray, np.ndarray]:
    """The positions and the data of a dense or a sparse array."""
    if isinstance(value, Sparse):
        return value.positions, value.data
    positions = np.flatnonzero(value)
    return positions, value.ravel()[positions]


def entries_at(value: Any, positions: np.ndarray) -> np.ndarray:
    """Zero where a position is -1."""
    if isinstance(value, Sparse):
        found = np.searchsorted(value.positions, positions)
        is_entry = np.append(value.positions, -2)[found] == positions
        return np.where(is_entry, np.append(value.data, 0.0)[found], 0.0)
    return np.where(positions < 0, 0.0, value.ravel()[positions])


def are_equal(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return all(a is b or _is_equal(a, b) for a, b in zip(first, second, strict=True))


def _is_equal(a: Any, b: Any) -> bool:
    if isinstance(a, Sparse) and isinstance(b, Sparse):
        return bool(a.shape == b.shape and np.array_equal(a.positions, b.positions) and np.array_equal(a.data, b.data))
    return type(a) is type(b) and np.array_equal(a, b)


def to_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Equal arrays give equal bytes."""
    file = io.BytesIO()
    for name, value in arrays.items():
        is_sparse = isinstance(value, Sparse)
        parts = (np.array(value.shape), value.positions, value.data) if is_sparse else (value,)
        for part in (np.frombuffer(name.encode(), np.uint8), np.array(is_sparse), *parts):
            np.save(file, part)
    return file.getvalue()


def from_bytes(data: bytes) -> dict[str, Any]:
    file, arrays = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, is_sparse, value = np.load(file).tobytes().decode(), np.load(file), np.load(file)
        value.flags.writeable = False
        if is_sparse:
            value = Sparse(shape=tuple(value.tolist()), positions=np.load(file), data=np.load(file))
        arrays[name] = value
    return arrays


def trailer(data: bytes) -> bytes:
    return data + len(data).to_bytes(8, "little") + _MARK if data else b""


def read_trailer(path: str) -> bytes:
    with open(path, "rb") as file:
        content = file.read()
    if not content.endswith(_MARK):
        return b""
    end = len(content) - len(_MARK) - 8
    return content[end - int.from_bytes(content[end : end + 8], "little") : end]


def size_of(value: Any) -> int:
    return math.prod(shape_of(value))
