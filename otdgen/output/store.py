"""A Zarr store that is filled a block at a time, and knows which blocks are missing.

A block is one chunk of every array, and a run of consecutive points. Its status is written last, and reads as
PENDING until then.
"""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import zarr
from zarr.storage import MemoryStore

from otdgen.engine.status import Status
from otdgen.errors import InputError, OtdgenError
from otdgen.output import chunks, paths
from otdgen.output.folder import Folder
from otdgen.output.new_store import EVERY_CHUNK, chunk_shape, consolidate, create_store, labels_of
from otdgen.output.record import Record, read_layout
from otdgen.output.resuming import inherited_options


class Store:
    """The store of the run that `plan` describes. It may lack arrays of the plan, if it is an older one."""

    def __init__(self, folder: Folder, plan: Record) -> None:
        self._folder = folder
        self._group: Any = zarr.open_group(MemoryStore(folder), mode="r+", zarr_format=3, use_consolidated=False)
        layout = read_layout(self._group.attrs, folder.path)
        settings = json.loads(str(self._group.attrs["settings"]))
        version = cast(int, self._group.attrs["format_version"])
        self.inherited = inherited_options(settings, plan.settings, folder.path, version)
        self._arrays = {name: self._array(layout["names"][name]) for name in layout["dimensions"]}
        self._labels = labels_of(plan, layout["axes"], layout["names"])
        empty = Record({}, layout["dimensions"], plan.axes, settings)
        self.record = replace(empty, arrays=_OnDemand(folder.path, empty))
        self._lost_labels = [name for name in self._labels if self._is_lost_label(name)]
        if not self._fits(plan, layout):
            raise InputError(
                f"The store {folder.path} was rewritten by another tool, so a run cannot go on in it. "
                "It is unchanged. Read it with open_result, or choose another name."
            )

    def _array(self, name: str) -> Any:
        found = self._group[name]
        return zarr.Array(zarr.AsyncArray(found.metadata, found.store_path, config=EVERY_CHUNK))

    def _is_lost_label(self, name: str) -> bool:
        array, expected = self._array(name), self._labels[name]
        try:
            if f"{name}/c/0" in self._folder:
                array[...]
                return False
        except (ValueError, RuntimeError):
            return True
        return bool(expected.size) and (
            chunks.has_every_chunk(self._group.attrs, array) or not np.array_equal(array[...], expected)
        )

    def _fits(self, plan: Record, layout: Mapping[str, Any]) -> bool:
        """Whether the arrays still have the order, the precision and the chunks that they were given."""
        for name, expected in self._labels.items():
            if name not in self._lost_labels:
                found = self._array(name)[...]
                if found.shape != expected.shape or ((found != expected) & (expected == expected)).any():
                    return False
        block = chunk_shape(plan.shape, math.prod(self._arrays["status"].chunks))
        for name, array in self._arrays.items():
            inner = plan.dimensions.get(name, {})
            order = (*layout["axes"].values(), *map(layout["names"].get, inner))
            found = (array.shape, array.chunks, array.metadata.dimension_names or (), array.dtype, array.shards)
            kind = "int8" if name == "status" else "float64"
            if found != ((*plan.shape, *inner.values()), (*block, *inner.values()), order, kind, None):
                return False
        return bool(self._arrays["status"].fill_value == Status.PENDING)

    def begin_writing(self) -> None:
        """Take the store for this run alone. A run that only reads a finished one does not."""
        self._folder.lock()
        with self._writing():
            if "consolidated_metadata" not in json.loads(self._folder["zarr.json"].to_bytes()):
                consolidate(self._group.store)

    def mend_axes(self) -> None:
        with self._writing():
            for name in self._lost_labels:
                self._array(name)[...] = self._labels[name]

    def blocks(self) -> Iterator[range]:
        shape = self.record.shape
        chunk = self._arrays["status"].chunks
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
        """Raises ValueError if the chunk is lost or damaged."""
        array, region = self._arrays[name], self._region(block)
        place = [piece.start // size for piece, size in zip(region, array.chunks, strict=False)]
        key = array.metadata.encode_chunk_key((*place, *[0] * (array.ndim - len(place))))
        if f"{array.path}/{key}" not in self._folder and (
            name == "status"
            or chunks.has_every_chunk(self._group.attrs, array)
            or chunks.should_have_numbers(name, lambda other: self.read(other, block)).any()
        ):
            raise ValueError(f"{array.path}/{key} is missing")
        return np.asarray(array[region]).reshape(len(block), *self.record.dimensions[name].values())

    def finished_status(self, block: range) -> np.ndarray | None:
        """None unless the block is whole. A crash of the machine can cut short a chunk that was already renamed."""
        with contextlib.suppress(ValueError):
            status = self.read("status", block)
            if (status != Status.PENDING).all():
                for name in self._arrays.keys() - {"status"}:
                    self.read(name, block)
                return status
        return None

    def write(self, block: range, arrays: Mapping[str, np.ndarray]) -> None:
        region = self._region(block)
        shape = [piece.stop - piece.start for piece in region]
        with self._writing():
            for name in sorted(self._arrays, key=lambda name: name == "status"):
                self._arrays[name][region] = arrays[name].reshape((*shape, *arrays[name].shape[1:]))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        path = self._folder.path
        try:
            yield
        except OSError as error:
            if self._folder.is_in_place() and "zarr.json" in self._folder:
                raise OtdgenError(
                    f"Cannot write to {path}: {error}. The finished blocks are kept: repeat the run to go on."
                ) from error
        if not self._folder.is_in_place() or "zarr.json" not in self._folder:
            raise OtdgenError(f"The store {path} was deleted, moved or replaced during the run, which has stopped.")


@contextlib.contextmanager
def open_for_run(path: Path, plan: Record, block_points: int) -> Iterator[Store]:
    """The store of an earlier start of the same run, or an empty one."""
    if not paths.is_store(path):
        # Of two runs that start together one makes the store, and the other finds it there.
        with paths.replacing(path, only_if_free=True) as private:
            create_store(plan, private, block_points)
    with contextlib.ExitStack() as stack:
        try:
            store = Store(stack.enter_context(contextlib.closing(Folder(path))), plan)
        except InputError:
            raise
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"The store {path} is damaged ({error}). Delete it, or choose another name.") from None
        store.mend_axes()
        yield store


class _OnDemand(Mapping[str, np.ndarray]):
    """Reads each array whole when it is first asked for, so that a run's memory does not grow with its grid."""

    def __init__(self, path: Path, record: Record) -> None:
        self._path, self._record = path, record
        self._loaded: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._loaded:
            shape, inner = self._record.shape, tuple(self._record.dimensions[name].values())
            whole, filled = np.empty((math.prod(shape), *inner), np.int8 if name == "status" else float), 0
            for part in self.parts(name):
                whole[filled : filled + len(part)] = part
                filled += len(part)
            self._loaded[name] = whole.reshape((*shape, *inner))
        return self._loaded[name]

    def parts(self, name: str) -> Iterator[np.ndarray]:
        with contextlib.ExitStack() as stack:
            try:
                store = Store(stack.enter_context(contextlib.closing(Folder(self._path))), self._record)
            except (OSError, KeyError, ValueError):
                store = None
            if store is None or store.inherited:
                raise InputError(
                    f"{self._path} was moved or replaced after the run. Open it where it is, with open_result."
                )
            try:
                yield from (store.read(name, block) for block in store.blocks())
            except ValueError as error:
                raise InputError(f"The store {self._path} is damaged ({error}). Repeat the run to mend it.") from None

    def __contains__(self, name: object) -> bool:
        return name in self._record.dimensions

    def __iter__(self) -> Iterator[str]:
        return iter(self._record.dimensions)

    def __len__(self) -> int:
        return len(self._record.dimensions)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
