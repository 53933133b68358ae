"""Lays out a Record as a Zarr store, empty or filled."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from otdgen.engine.status import Status
from otdgen.output.record import Record

_SAVED_CHUNK_BYTES = 4 << 20
EVERY_CHUNK: Any = {"write_empty_chunks": True}


def chunk_shape(shape: tuple[int, ...], points: int) -> tuple[int, ...]:
    """At most `points`, consecutive in row-major order."""
    chunk: list[int] = []
    for size in reversed([max(size, 1) for size in shape]):
        pieces = -(-size // max(points, 1))
        chunk.insert(0, -(-size // pieces))
        points //= size
    return tuple(chunk)


def create_store(record: Record, path: Path, block_points: int) -> dict[str, Any]:
    """The store's arrays, still empty, by the names that the record has for them."""
    axes, own = record.names(for_file=True)
    group = zarr.create_group(str(path), attributes=record.attributes(for_file=True), zarr_format=3)
    described = record.descriptions(for_file=True)

    def create(name: str, **form: Any) -> Any:
        # The digits of an exponent do not compress, and a checksum shows a damaged chunk.
        return group.create_array(
            name, attributes=described[name], compressors=[Crc32cCodec()], config=EVERY_CHUNK, **form
        )

    for name, values in labels_of(record, axes, own).items():
        kind = str if values.dtype == object else values.dtype
        array = create(name, shape=values.shape, chunks=(max(len(values), 1),), dtype=kind, dimension_names=[name])
        array[...] = values
    arrays = {}
    for name, dimensions in record.dimensions.items():
        is_status = name.endswith("status")
        arrays[name] = create(
            own[name],
            shape=(*record.shape, *dimensions.values()),
            chunks=(*chunk_shape(record.shape, block_points), *dimensions.values()),
            dtype="int8" if is_status else "float64",
            fill_value=int(Status.PENDING) if is_status else math.nan,
            dimension_names=[*axes.values(), *(own[axis] for axis in dimensions)],
        )
    consolidate(group.store)
    return arrays


def labels_of(record: Record, axes: Mapping[str, str], own: Mapping[str, str]) -> dict[str, np.ndarray]:
    """All coordinates, by their stored names."""
    labels = {axes[name]: values for name, values in record.axes.items()}
    return labels | {own[name]: values for name, values in record.coordinates().items() if name in own}


def consolidate(store: Any) -> None:
    """xarray warns of a store without this summary, and Zarr warns that its standard does not have one yet."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        zarr.consolidate_metadata(store)


def write_whole(record: Record, path: Path) -> None:
    widest = max(math.prod(dimensions.values()) for dimensions in record.dimensions.values())
    for name, array in create_store(record, path, _SAVED_CHUNK_BYTES // (8 * widest)).items():
        array[...] = record.arrays[name]
