"""Cuts a large lattice into patches: the Patches of parts.pxd.

Every state has a position on a ring: its share of the way through its field. A patch owns the vectors in one arc, so
in two dimensions it is a strip. Around them lies a halo, wide enough that nothing beyond it can reach them. The cut
depends on the lattice alone, and never on the number of threads.
"""

import math
import threading
import weakref
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otdgen.runtime.interface import Layout, Model
from otdgen.runtime.tables import pack

FEWEST_STATES = 8000  # the stages of a smaller lattice stay in the cache anyway
PATCH_STATES = 1500  # with two columns, the stages of this many take half a megabyte
_WIDEST_HALO = 0.25  # on both sides together, as a share of what a patch owns
_FEW_PATCHES = 16


class Patches(NamedTuple):
    record: np.ndarray
    tables: list[np.ndarray]  # what it points to


@dataclass(frozen=True)
class _Loop:
    """The tables of runtime/tables.py."""

    at: np.ndarray
    scattered: np.ndarray
    site: np.ndarray

    def listed(self, heads: np.ndarray, lanes: int) -> np.ndarray:
        """The element in each lane, for entries of `at` that are negative."""
        return self.scattered.ravel()[~heads[:, None] + np.arange(lanes)]

    def elements(self, column: int, lanes: int) -> np.ndarray:
        heads = self.at[:, column]
        elements = heads[:, None] + np.arange(lanes, dtype=np.int32)
        elements[heads < 0] = self.listed(heads[heads < 0], lanes)
        return elements


class _Members(NamedTuple):
    """The chunks of one loop in each patch: those that it owns, and then those of its halo."""

    patch: np.ndarray
    chunk: np.ndarray
    owned: np.ndarray  # how many, for each patch


_lock = threading.Lock()
_known: dict[int, dict[int, Patches | None]] = {}  # for each layout that is alive, by depth


def patches_of(model: Model, layout: Layout, depth: int) -> Patches | None:
    """For `depth` evaluations in a row. None where the lattice is small, or its equations reach too far."""
    if layout.n < FEWEST_STATES or model.description["form"] != "lattice":
        return None
    with _lock:
        key = id(layout.shape)
        if key not in _known:
            _known[key] = {}
            weakref.finalize(layout.shape, _known.pop, key)
        if depth not in _known[key]:
            _known[key][depth] = _Cut(model, layout).patches(depth)
        return _known[key][depth]


class _Cut:
    def __init__(self, model: Model, layout: Layout) -> None:
        self.layout, self.lanes, self.description = layout, model.lanes, model.description
        self.rows = -(-layout.n // self.lanes)
        self.loops = [_Loop(*layout.tables[3 * i : 3 * i + 3]) for i in range(len(self.description["loops"]))]
        self.sizes = [math.prod(shape) for _, shape in layout.fields.values()]
        self.position = np.concatenate([np.arange(size) / size for size in self.sizes])

    def patches(self, depth: int) -> Patches | None:
        # A vector counts as lying where its first lane does.
        halo = depth * self._reach() + self.lanes / min(self.sizes)
        count = min(self.layout.n // PATCH_STATES, int(_WIDEST_HALO / (2 * halo)))
        if count < 2:
            return None
        if count < _FEW_PATCHES:
            count = 1 << count.bit_length() - 1  # which the usual numbers of cores divide
        members = [self._members(loop, count, halo) for loop in self.loops]
        # Vector v of patch p has the key p * rows + v. A patch holds its vectors in the order of their keys.
        keys = np.sort(np.concatenate([self._touched(*pair) for pair in zip(self.loops, members, strict=True)]))
        keys = keys[np.diff(keys, prepend=-1) != 0]
        first_keys = np.searchsorted(keys, self.rows * np.arange(count + 1))
        loops = [self._local_loop(*pair, keys, first_keys) for pair in zip(self.loops, members, strict=True)]
        shapes, marks = self._shapes(loops, members, np.diff(first_keys))
        spans, first_spans = self._spans(keys, first_keys)
        each = np.arange(count)
        patches = np.column_stack(
            [
                _addresses(shapes, each),
                _addresses(spans, first_spans[:-1]),
                np.diff(first_spans),
                _addresses(marks, each),
            ]
        )
        largest = shapes.max(axis=0)
        record = np.array([count, len(loops), largest.ctypes.data, patches.ctypes.data], np.int64)
        tables = [table for loop in loops for table in (loop.at, loop.scattered, loop.site)]
        return Patches(record, [patches, largest, shapes, marks, spans, *tables])

    def _reach(self) -> float:
        """The furthest that any equation looks, around the ring."""
        reach = 0.0
        for loop in self.loops:
            own = self.position[loop.elements(0, self.lanes)]
            for column in range(1, loop.at.shape[1]):
                elements = loop.elements(column, self.lanes)
                gap = self.position[elements] - own
                gap -= np.rint(gap)
                reach = max(reach, np.abs(gap).max(where=elements >= 0, initial=0))
        return reach

    def _members(self, loop: _Loop, count: int, halo: float) -> _Members:
        position = self.position[loop.elements(0, self.lanes)[:, 0]]
        home, before, after = (np.floor((position + shift) * count).astype(np.int64) for shift in (0, -halo, halo))
        neighbour = np.where(before != home, before, after)
        shared = np.flatnonzero(neighbour != home)
        patch = np.concatenate([home, neighbour[shared] % count])
        order = np.argsort(patch, kind="stable")
        chunk = np.concatenate([np.arange(len(home)), shared])
        return _Members(patch[order], chunk[order], np.bincount(home, minlength=count))

    def _reads(self, loop: _Loop, members: _Members) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The members' entries of `at`, their patches, which of them are listed, and the elements of those."""
        heads = loop.at[members.chunk]
        is_listed = heads < 0
        patch = np.broadcast_to(members.patch[:, None], heads.shape)
        return heads, patch, is_listed, loop.listed(heads[is_listed], self.lanes)

    def _touched(self, loop: _Loop, members: _Members) -> np.ndarray:
        heads, patch, is_listed, listed = self._reads(loop, members)
        ends = [(patch * self.rows + (heads + lane) // self.lanes)[~is_listed] for lane in (0, self.lanes - 1)]
        return np.concatenate([*ends, (patch[is_listed][:, None] * self.rows + listed // self.lanes)[listed >= 0]])

    def _local_loop(self, loop: _Loop, members: _Members, keys: np.ndarray, first_keys: np.ndarray) -> _Loop:
        """The tables of all patches, one after another."""

        def local(elements: np.ndarray, patch: np.ndarray) -> np.ndarray:
            vector = np.searchsorted(keys, patch * self.rows + elements // self.lanes) - first_keys[patch]
            return np.where(elements < 0, -1, vector * self.lanes + elements % self.lanes).astype(np.int32)

        heads, patch, is_listed, listed = self._reads(loop, members)
        at = local(heads, patch)
        listed_heads, scattered, _ = pack([local(listed, patch[is_listed][:, None]).ravel()], [], self.lanes)
        at[is_listed] = listed_heads.ravel()
        return _Loop(at, scattered, loop.site[members.chunk] if loop.site.size else loop.site)

    def _shapes(self, loops: list[_Loop], members: list[_Members], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each patch's Shape, and the Marks of its loops."""
        chunks = np.column_stack([np.bincount(each.patch) for each in members])
        marks_of_chunk = np.array(self.description["landmarks"])
        landmarks = chunks * marks_of_chunk
        entries = chunks @ self.description["entries"] + 2 * landmarks.sum(axis=1)
        columns: list[Any] = [rows * self.lanes, rows, entries, landmarks.sum(axis=1)]
        columns += list(self.layout.shape[len(columns) : -4 * len(loops)])
        for loop, counts in zip(loops, chunks.T, strict=True):
            first = np.cumsum(counts) - counts
            columns += [counts, _addresses(loop.at, first), loop.scattered.ctypes.data, _addresses(loop.site, first)]
        # `flow` writes the landmarks backward from the end of L.
        ends = entries[:, None] - 2 * (np.cumsum(landmarks, axis=1) - landmarks)
        owned = np.column_stack([each.owned for each in members]) * marks_of_chunk
        return np.column_stack(np.broadcast_arrays(*columns)), np.stack([ends, owned], axis=-1)

    def _spans(self, keys: np.ndarray, first_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Spans of all patches, and where each patch's start."""
        count = len(first_keys) - 1
        patch, vector = np.divmod(keys, self.rows)
        owned = np.floor(self.position[vector * self.lanes] * count) == patch
        breaks = (np.diff(vector) != 1) | (np.diff(patch) != 0) | np.diff(owned)
        starts = np.flatnonzero(np.concatenate([[True], breaks]))
        lengths = np.diff(starts, append=len(keys))
        spans = np.column_stack([vector[starts], starts - first_keys[patch[starts]], lengths, owned[starts]])
        return spans, np.searchsorted(starts, first_keys)


def _addresses(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return table.ctypes.data + rows * table.strides[0]
