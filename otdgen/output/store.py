"""A Zarr store that is filled a block at a time, and knows which blocks are missing.

A block is one chunk of every array, and a run of consecutive points. Its status is written last, and reads as
PENDING until then. The presence of a chunk's file would say nothing: Zarr omits chunks that are all fill value.
"""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from otdgen.engine.status import Status
from otdgen.errors import InputError, OtdgenError
from otdgen.output import paths
from otdgen.output.record import Record, from_attributes
from otdgen.output.resuming import inherited_options

_SAVED_CHUNK_BYTES = 4 << 20


def _chunk_shape(shape: tuple[int, ...], points: int) -> tuple[int, ...]:
    """At most `points`, consecutive in row-major order."""
    chunk: list[int] = []
    for size in reversed([max(size, 1) for size in shape]):
        pieces = -(-size // max(points, 1))
        chunk.insert(0, -(-size // pieces))
        points //= size
    return tuple(chunk)


def _create(record: Record, path: Path, block_points: int) -> Any:
    axes, own = record.names(for_file=True)
    group = zarr.create_group(str(path), attributes=record.attributes(for_file=True), zarr_format=3)
    labelled: list[tuple[str, np.ndarray, Any]] = [
        (axes[name], values, {"long_name": name}) for name, values in record.axes.items()
    ]
    for name, values, attributes in labelled + [(own[name], x, {}) for name, x in record.coordinates().items()]:
        kind: Any = str if values.dtype == object else values.dtype
        shape, chunks = values.shape, (max(len(values), 1),)
        array = group.create_array(
            name, shape=shape, chunks=chunks, dtype=kind, dimension_names=[name], attributes=attributes
        )
        array[...] = values
    for name, dimensions in record.dimensions.items():
        is_status = name.endswith("status")
        group.create_array(
            own[name],
            shape=(*record.shape, *dimensions.values()),
            chunks=(*_chunk_shape(record.shape, block_points), *dimensions.values()),
            dtype="int8" if is_status else "float64",
            fill_value=int(Status.PENDING) if is_status else math.nan,
            dimension_names=[*axes.values(), *(own[axis] for axis in dimensions)],
            # The digits of an exponent do not compress, and a checksum shows a damaged chunk.
            compressors=[Crc32cCodec()],
        )
    return group


def write_whole(record: Record, path: Path) -> None:
    widest = max(math.prod(dimensions.values()) for dimensions in record.dimensions.values())
    group, own = _create(record, path, _SAVED_CHUNK_BYTES // (8 * widest)), record.names(for_file=True)[1]
    for name in record.dimensions:
        group[own[name]][...] = record.arrays[name]


class _OnDemand(Mapping[str, np.ndarray]):
    """Reads each array whole when it is first asked for, so that a run's memory does not grow with its grid."""

    def __init__(self, store: "Store") -> None:
        self._store = store
        self._loaded: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._loaded:
            array, path = self._store.arrays[name], self._store.path
            if not paths.is_store(path) or Store(path, "r").record.settings != self._store.record.settings:
                raise InputError(f"{path} was moved or replaced after the run. Open it where it is, with open_result.")
            self._loaded[name] = np.asarray(array[...])
        return self._loaded[name]

    def parts(self, name: str) -> Iterator[np.ndarray]:
        return (self._store.read(name, block) for block in self._store.blocks())

    def __contains__(self, name: object) -> bool:
        return name in self._store.arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._store.arrays)

    def __len__(self) -> int:
        return len(self._store.arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Store:
    def __init__(self, path: Path, mode: Any) -> None:
        self.path = path.absolute()
        group: Any = zarr.open_group(str(self.path), mode=mode)
        stored = from_attributes(group.attrs, lambda name: group[name], path)
        self.arrays: Mapping[str, Any] = stored.arrays
        self.inherited: dict[str, Any] = {}
        self.record = replace(stored, arrays=_OnDemand(self))

    @classmethod
    def for_run(cls, path: Path, plan: Record, block_points: int) -> "Store":
        """Open the store of an earlier start of the same run, or make an empty one."""
        if not paths.is_store(path):
            with paths.replacing(path) as private:
                _create(plan, private, block_points)
        try:
            stored = cls(path, "r").record.settings
        except (OSError, KeyError, json.JSONDecodeError) as error:
            raise InputError(f"The store {path} is damaged ({error}). Delete it, or choose another name.") from None
        inherited = inherited_options(stored, plan.settings, path)
        store = cls(path, "r+")
        store.inherited = inherited
        return store

    def blocks(self) -> Iterator[range]:
        shape = self.record.shape
        chunk = self.arrays["status"].chunks
        cut = max((axis for axis, size in enumerate(shape) if chunk[axis] < size), default=None)
        line = math.prod(shape[cut or 0 :])
        step = line if cut is None else math.prod(chunk[cut:])
        for first in range(0, math.prod(shape), max(line, 1)):
            for offset in range(0, line, step):
                yield range(first + offset, first + min(offset + step, line))

    def _region(self, block: range) -> tuple[slice, ...]:
        if not self.record.shape:
            return ()
        first, last = (np.unravel_index(point, self.record.shape) for point in (block[0], block[-1]))
        return tuple(slice(int(low), int(high) + 1) for low, high in zip(first, last, strict=True))

    def read(self, name: str, block: range) -> np.ndarray:
        values = np.asarray(self.arrays[name][self._region(block)])
        return values.reshape(len(block), *self.record.dimensions[name].values())

    def finished_status(self, block: range) -> np.ndarray | None:
        """None unless the block is whole. A crash of the machine can cut short a chunk that was already renamed."""
        with contextlib.suppress(ValueError):
            status = self.read("status", block)
            if (status != Status.PENDING).all():
                for name in self.arrays.keys() - {"status"}:
                    self.read(name, block)
                return status
        return None

    def write(self, block: range, arrays: Mapping[str, np.ndarray]) -> None:
        region = self._region(block)
        shape = [piece.stop - piece.start for piece in region]
        try:
            for name in sorted(self.arrays, key=lambda name: name == "status"):
                self.arrays[name][region] = arrays[name].reshape((*shape, *arrays[name].shape[1:]))
        except OSError as error:
            raise OtdgenError(
                f"Cannot write to {self.path}: {error}. The finished blocks are kept: repeat the run to go on."
            ) from error
