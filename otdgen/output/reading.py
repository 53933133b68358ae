"""A Record from a dataset, by the names of its variables and axes: the user may have transposed or sliced it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from otdgen.engine.status import Status
from otdgen.errors import InputError
from otdgen.output.record import Record, read_layout
from otdgen.output.times import as_in_the_run

# A coordinate that was packed into single precision still names its horizon.
_SINGLE_PRECISION = 1e-6


class _Changed(Exception):
    """What makes a dataset no longer a result."""


def from_dataset(dataset: Any, path: object) -> Record:
    layout, settings = read_layout(dataset.attrs, path), json.loads(dataset.attrs["settings"])
    names = layout["names"]
    as_written = Record({}, layout["dimensions"], {}, settings)
    try:
        axes = _grid_axes(dataset, layout["axes"], settings)
        sizes = {axis: size for inner in as_written.dimensions.values() for axis, size in inner.items()}
        labels = as_written.coordinates()
        for axis, size in sizes.items():
            dataset = _in_order(dataset, axis, names[axis], size, labels.get(axis), settings)
        arrays, dimensions = {}, {}
        for name, inner in as_written.dimensions.items():
            dimensions[name] = {axis: dataset.sizes[names[axis]] for axis in inner if names[axis] in dataset.dims}
            order = [*(layout["axes"][axis] for axis in axes), *(names[axis] for axis in dimensions[name])]
            values = _values(dataset, names[name], order)
            arrays[name] = _as_status(values) if name.endswith("status") else values.astype(float, copy=False)
    except _Changed as change:
        raise InputError(f"{path} is no longer a whole result: {change}. Open it with xarray.") from None
    return Record(arrays, dimensions, axes, settings)


def _grid_axes(dataset: Any, stored_names: Mapping[str, str], settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """An axis of which one value was selected becomes a setting."""
    axes = {}
    for name, stored in stored_names.items():
        if stored not in dataset.variables:
            raise _Changed(f"it has no values for the axis {stored}")
        values = dataset[stored].values
        is_start_time = name == "t0" and isinstance(settings["t0"], list)
        if is_start_time:
            values = as_in_the_run(dataset[stored].variable, settings["t0"], settings)
            settings["t0"] = values.tolist()
        if values.ndim:
            axes[name] = values.astype(float) if values.dtype.kind == "f" else values
        elif name in settings["states"]:
            if settings["start"]:
                settings["start"][settings["states"].index(name)] = values.item()
        elif not is_start_time and values.dtype.kind == "f":
            settings["parameters"][name] = values.item()
    return axes


def _in_order(dataset: Any, axis: str, stored: str, size: int, labels: Any, settings: dict[str, Any]) -> Any:
    """For an axis after those of the points. Times may be chosen freely, and the settings then follow."""
    if labels is None or stored not in dataset.coords:
        if dataset.sizes.get(stored) != size:
            raise _Changed(f"only a part of {stored} is left")
        return dataset
    if axis != "T" and not dataset[stored].ndim:
        having = [name for name, variable in dataset.data_vars.items() if _had(dataset, name, stored)]
        dataset = dataset.drop_vars(stored).assign({name: dataset[name].expand_dims(stored) for name in having})
    found = as_in_the_run(dataset[stored].variable, labels, settings) if axis == "time" else dataset[stored].values
    if axis in ("T", "time"):
        settings["T" if axis == "T" else "times"] = _among(found, labels, stored).tolist()
        return dataset
    # The leading exponents can stand without the rest. The states cannot.
    needed = labels[: len(found)] if axis.endswith("index") or axis == "column" else labels
    if not len(found) or sorted(found.tolist()) != sorted(needed.tolist()):
        raise _Changed(f"{stored} no longer runs from {labels[0]} {'to its end' if needed is labels else 'upward'}")
    return dataset if found.tolist() == needed.tolist() else dataset.sel({stored: needed})


def _had(dataset: Any, variable: str, dimension: str) -> bool:
    layout = json.loads(dataset.attrs["layout"])
    names = layout["names"]
    return any(
        names[name] == variable and dimension in map(names.get, inner) for name, inner in layout["dimensions"].items()
    )


def _among(found: np.ndarray, times: np.ndarray, stored: str) -> np.ndarray:
    if np.array_equal(found, times):
        return times
    if found.dtype.kind in "fiu" and found.size:
        nearest = times[np.array([np.abs(times - time).argmin() for time in found.flat]).reshape(found.shape)]
        if np.allclose(found, nearest, rtol=_SINGLE_PRECISION, atol=0):
            return np.asarray(nearest)
    raise _Changed(f"{stored} has values that the run did not have")


def _values(dataset: Any, name: str, order: list[str]) -> np.ndarray:
    if name not in dataset.data_vars:
        raise _Changed(f"it has no variable {name}")
    variable = dataset[name].variable
    if set(variable.dims) != set(order):
        raise _Changed(f"{name} is over ({', '.join(variable.dims)}), not ({', '.join(order)})")
    return np.asarray(variable.transpose(*order).values, order="C")


def _as_status(values: np.ndarray) -> np.ndarray:
    """A point that was masked has no result."""
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), Status.PENDING, values)
    if not np.isin(values, list(Status)).all():
        raise _Changed("its status has values that are no Status")
    return values.astype(np.int8, copy=False)
