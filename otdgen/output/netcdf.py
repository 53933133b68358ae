"""A Record as a NetCDF file that follows the CF conventions, with its leading exponent laid out for viewers."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.output.record import Record, split_label, to_dataset


def write(record: Record, path: Path) -> None:
    dataset = to_dataset(record, for_file=True)
    as_recorded = set(dataset.variables)
    for name in record.dimensions:
        if split_label(name)[1] == "exponents" and record.axes:
            dataset = _with_leading_exponent(dataset, record, name)
    layout = json.loads(dataset.attrs["layout"]) | {"derived": sorted(set(dataset.variables) - as_recorded)}
    dataset.attrs["layout"] = json.dumps(layout)
    for name, variable in dataset.variables.items():
        if "flag_values" in variable.attrs:
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
        if name in dataset.coords:
            # CF wants labels as characters, and no fill value in a coordinate.
            variable.encoding = {"dtype": "S1"} if variable.dtype.kind in "OUT" else {"_FillValue": None}
    dataset.to_netcdf(path, engine="netcdf4")


def _with_leading_exponent(dataset: Any, record: Record, name: str) -> Any:
    """Over (time, z, y, x): the starting time or else the horizon, and then the grid's axes from last to first."""
    axes, own = record.names(for_file=True)
    label, inner = split_label(name)[0], [own[axis] for axis in record.dimensions[name]]
    starts = [axes["t0"]] if "t0" in record.time_axes() else []
    space = [stored for stored in axes.values() if stored not in starts]
    if set(space) <= {"x", "y", "z"}:
        space.sort()
    times = starts + inner[:-1]
    leading = dataset[own[name]].variable.isel({inner[-1]: 0}).transpose(*times, *reversed(space))
    if times:
        dataset, leading = _with_time_first(dataset, leading, record, by_length=not starts)
    # VTK shows the variable whose name sorts first, and capitals come before small letters.
    title = ("Lyapunov" if record.settings["kind"] == "spectrum" else "FTLE") + (label and f"_{label}")
    leading.attrs = {**leading.attrs, "long_name": "leading exponent" + (label and f", {label}")}
    return dataset.assign({_free(title, dataset): leading})


def _with_time_first(dataset: Any, leading: Any, record: Record, by_length: bool) -> tuple[Any, Any]:
    """VTK needs increasing times. Where they do not, as in a backward history, a sorted axis stands in."""
    stored = leading.dims[0]
    coordinate = dataset[stored].variable
    if (np.diff(coordinate.values) > 0).all():
        dataset[stored].attrs["axis"] = "T"
        return dataset, leading
    values, first = np.unique(np.abs(coordinate.values) if by_length else coordinate.values, return_index=True)
    time = _free("time", [name for names in record.names(for_file=True) for name in names.values()])
    attributes = {**coordinate.attrs, "axis": "T"} | ({"long_name": "length of the horizon"} if by_length else {})
    leading = leading.isel({stored: first})
    leading.dims = (time, *leading.dims[1:])
    return dataset.assign_coords({time: (time, values, attributes)}), leading


def _free(name: str, taken: Any) -> str:
    while name in taken:
        name += "_"
    return name


def contents(path: Path) -> tuple[dict[str, Any], set[str]]:
    """A file's attributes, and the names of its variables and groups."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        return {name: file.getncattr(name) for name in file.ncattrs()}, {*file.variables, *file.groups}
