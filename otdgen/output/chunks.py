"""Tells a chunk that a store has lost from one that was never needed. Zarr reads both as the fill value.

From format 2 every chunk is written, so any that is absent is lost. Format 1, and xarray when it writes a copy, leave
out a chunk that is all fill value. There a chunk is lost if the rest of the store says that it held numbers.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from otdgen.engine.status import APPROXIMATE, Status
from otdgen.errors import InputError
from otdgen.output.record import read_layout, status_name

# Arrays that may be NaN at a point that went well.
_MAY_BE_NAN = ("uncertainty",)


def has_every_chunk(attributes: Mapping[str, Any], array: Any) -> bool:
    """xarray marks the arrays that it writes with a _FillValue."""
    return attributes["format_version"] >= 2 and "_FillValue" not in array.attrs


def should_have_numbers(name: str, read: Callable[[str], Any]) -> Any:
    """The points at which an array cannot be NaN. `read` gives another array, with any index last."""
    if name == "dimension":
        return read("exponents").sum(axis=-1) < 0
    if name.endswith(_MAY_BE_NAN):
        return np.zeros((), bool)
    status = read(status_name(name))
    return np.isin(status, [Status.OK, *(APPROXIMATE if name.endswith(("exponents", "state")) else ())])


def absent_chunks(path: Path, array: Any) -> np.ndarray:
    """For each file that the array could have, whether it is absent."""
    counts = [-(-size // chunk) for size, chunk in zip(array.shape, array.shards or array.chunks, strict=True)]
    keys = map(array.metadata.encode_chunk_key, np.ndindex(*counts))
    return np.array([not (path / array.path / key).exists() for key in keys], bool).reshape(counts)


def with_losses_marked(dataset: Any, path: Path) -> Any:
    """The dataset of a store, with PENDING as the status of each point that has lost a chunk."""
    group: Any = zarr.open_group(str(path), mode="r", use_consolidated=False)
    layout = read_layout(dataset.attrs, path)
    dataset = _with_axes_checked(dataset, group, layout, path)
    names = {name: layout["names"][name] for name in layout["dimensions"] if layout["names"][name] in dataset}
    axes = [axis for axis in layout["axes"].values() if axis in dataset.dims]
    statuses = [name for name in names if name.endswith("status")]

    def read(name: str) -> np.ndarray:
        return dataset[names.get(name, names[statuses[0]])].transpose(*axes, ...).values

    for name in names.keys() - statuses:
        array, variable = group[names[name]], dataset[names[name]].variable
        absent = absent_chunks(path, array)
        if not absent.any():
            continue
        per_file = array.shards or array.chunks
        places = (np.arange(size) // chunk for size, chunk in zip(array.shape, per_file, strict=True))
        lost = variable.copy(data=absent[np.ix_(*places)]).any(set(variable.dims) - set(axes)).transpose(*axes)
        if not has_every_chunk(dataset.attrs, array):
            lost = lost & should_have_numbers(name, read)
        for status in [status_name(name)] if status_name(name) in names else statuses:
            dataset[names[status]] = dataset[names[status]].variable.where(~lost, np.int8(Status.PENDING))
    return dataset


def _with_axes_checked(dataset: Any, group: Any, layout: Mapping[str, Any], path: Path) -> Any:
    for name in list(dataset.coords):
        if not absent_chunks(path, group[name]).any():
            continue
        if name not in layout["axes"].values():
            # Horizons, indices and the names of the states are in the settings too.
            dataset = dataset.drop_vars(name)
        elif dataset[name].dtype.kind == "i":
            dataset = dataset.assign_coords({name: np.arange(dataset[name].size)}) if dataset[name].ndim else dataset
        elif has_every_chunk(dataset.attrs, group[name]) or not _may_be_zero(dataset, name, layout):
            raise InputError(f"The store {path} has lost the values of its axis {name}. Repeat the run to mend it.")
    return dataset


def _may_be_zero(dataset: Any, name: str, layout: Mapping[str, Any]) -> bool:
    """By the checksum of the points as format 1 takes it, where the settings hold all that went into it."""
    settings, axes = json.loads(dataset.attrs["settings"]), [dataset[axis].values for axis in layout["axes"].values()]
    if dataset[name].values.any():
        return False
    if not settings["start"] or None in settings["start"]:
        return bool(dataset[name].size == 1)
    checksum = hashlib.sha256(json.dumps([list(layout["axes"]), [axis.size for axis in axes]]).encode())
    for values in (settings["start"], *axes):
        checksum.update(np.ascontiguousarray(values, "<f8").data)
    # A reduced run may have been given modes, which are in the checksum but not in the store.
    return checksum.hexdigest()[:32] == settings["points"] or (settings["rank"] is not None and dataset[name].size == 1)
