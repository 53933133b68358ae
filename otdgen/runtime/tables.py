"""Index tables in the form that the loops of lanes.h read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


def _chunks(columns: list[np.ndarray], lanes: int, **padding: Any) -> Iterator[np.ndarray]:
    return (np.pad(column, (0, -len(column) % lanes), **padding).reshape(-1, lanes) for column in columns)


def _with_runs(index: np.ndarray) -> np.ndarray:
    """Rows of one element per lane, each followed by the two runs that cover it."""
    lane, starts, bits, uncovered = np.arange(index.shape[1]), [], 0, index >= 0
    for shift in (0, 8):
        starts.append(np.take_along_axis(index - lane, uncovered.argmax(axis=1)[:, None], axis=1))
        covered = uncovered & (index - lane == starts[-1])
        bits, uncovered = bits + covered @ (1 << (lane + shift)), uncovered & ~covered
    return np.column_stack([index, *starts, bits * ~uncovered.any(axis=1)])


def pack(at: list[np.ndarray], site: list[np.ndarray], lanes: int, uniform: Sequence[int] = ()) -> list[np.ndarray]:
    """The `at`, `scattered` and `site` of a Loop, in the form that lanes.h describes.

    The `uniform` columns point to the same element at every site.
    """
    if not len(at[0]):
        return [np.zeros(0, kind) for kind in ("i4", "i4", "f8")]
    index = np.stack(list(_chunks(at, lanes, constant_values=-1)), axis=1)
    consecutive = (index[..., 0] >= 0) & (np.diff(index) == 1).all(axis=-1)
    consecutive[:, list(uniform)] = True
    heads = index[..., 0].copy()
    scattered = _with_runs(index[~consecutive])
    heads[~consecutive] = ~(scattered.shape[1] * np.arange(len(scattered)))
    numbers = np.stack(list(_chunks(site, lanes, mode="edge")), axis=1) if site else np.zeros(0)
    return [np.ascontiguousarray(*pair) for pair in ((heads, "i4"), (scattered, "i4"), (numbers, "f8"))]
