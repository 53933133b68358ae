"""The weights of a sum as the Matrix of sums.h, and as its transpose."""

import math
from typing import Any

import numpy as np

from otdgen.runtime.arrays import Sparse, shape_of
from otdgen.runtime.checks import refusal
from otdgen.runtime.sites import Sites

# As in sums.h.
CONSTANT, DENSE, SPARSE = range(3)
PANEL_VECTORS = 3
# Below this share of entries, skipping the zeros is the faster. Either way the sums have the same bits.
_SPARSE_SHARE = 0.06
_MAX_DENSE = 400_000_000


class Matrix:
    """The stage `target` += weights @ `source`, for each of a batch."""

    def __init__(self, stage: dict[str, Any], sites: Sites, lanes: int) -> None:
        self.lanes, indices, weights = lanes, stage["indices"], stage["weights"]
        shape = sites.shape(indices)
        self.batch = math.prod(sites.shape(stage["batch"]))
        self.size = (math.prod(shape[:-1]), shape[-1])
        values = [sites.values[name] for name, _ in weights]
        if not any(map(shape_of, values)) and all(sites.offsets(weight, indices) is not None for weight in weights):
            self.kind, self.entries = CONSTANT, np.array([math.prod(values)])
        elif any(isinstance(value, Sparse) for value in values):
            known = sites.terms(indices, weights)
            rows = np.ravel_multi_index([known[index] for index in indices[:-1]], shape[:-1])
            self.kind, self.places = SPARSE, (rows, known[indices[-1]])
            self.entries = np.prod([sites.entries(weight, known) for weight in weights], axis=0)
        else:
            if math.prod(shape) > _MAX_DENSE:
                raise refusal(f"The weights {weights[0][0]} would be a dense {self.size} matrix. Give a sparse one.")
            grid = dict(zip(indices, np.indices(shape, sparse=True), strict=True))
            product = math.prod(sites.entries(weight, grid) for weight in weights)
            self.kind, self.entries = DENSE, np.broadcast_to(product, shape).reshape(self.size)
        self._choose_storage()

    def _choose_storage(self) -> None:
        is_sparse = np.count_nonzero(self.entries) < _SPARSE_SHARE * math.prod(self.size)
        if self.kind == DENSE and is_sparse:
            rows, columns = np.nonzero(self.entries)
            self.kind, self.places, self.entries = SPARSE, (rows, columns), self.entries[rows, columns]
        elif self.kind == SPARSE and not is_sparse:
            dense = np.zeros(self.size)
            dense[self.places] = self.entries
            self.kind, self.entries = DENSE, dense

    def packed(self, source: int, target: int, transposed: bool) -> list[np.ndarray]:
        """The struct, and then what it points to."""
        rows, columns = self.size[::-1] if transposed else self.size
        entries, starts, reads = self.entries, np.zeros(0, np.int64), np.zeros(0, np.int32)
        if self.kind == DENSE:
            entries = _panels(entries.T if transposed else entries, PANEL_VECTORS * self.lanes)
        elif self.kind == SPARSE:
            row, column = self.places[::-1] if transposed else self.places
            order = np.lexsort((column, row))
            entries, reads = entries[order], column[order].astype(np.int32)
            starts = np.searchsorted(row[order], np.arange(rows + 1)).astype(np.int64)
        tables = [entries, starts, reads]
        struct = [self.kind, rows, columns, self.batch, source, target, *(table.ctypes.data for table in tables)]
        return [np.array(struct, np.int64), *tables]


def _panels(matrix: np.ndarray, height: int) -> np.ndarray:
    """Strips of `height` rows, each column by column, from the start of a cache line."""
    rows, columns = matrix.shape
    strips = -(-rows // height)
    room = np.zeros(strips * columns * height + 8)
    first = -room.ctypes.data % 64 // 8
    panels = room[first : first + strips * columns * height].reshape(strips, columns, height)
    for strip in range(strips):
        part = matrix[strip * height : (strip + 1) * height]
        panels[strip, :, : len(part)] = part.T
    return panels.reshape(-1)
