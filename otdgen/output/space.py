"""The states, modes and vectors of a PDE as fields with coordinates, and their pictures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from otdgen.errors import InputError, suggest
from otdgen.output.plots.fields import add_colour_bar, draw_field, remove_colour_bar
from otdgen.output.plots.figures import label_axes
from otdgen.output.plots.style import Style, scale_of
from otdgen.output.plots.views import View
from otdgen.output.record import Record

_STATE_AXES = {"component", "observed"}
_TIME_AXES = ("time", "T")


def to_fields(record: Record, name: str) -> Any:
    import xarray

    settings = record.settings
    if "space" not in settings:
        raise InputError(f"{settings['system']} is no PDE, so it has no fields in space. Use to_xarray().")
    choices = [other for other, axes in record.dimensions.items() if _STATE_AXES & axes.keys()]
    if name not in choices:
        fix = "Run with vectors=True." if name in ("right_vectors", "left_vectors") else suggest(str(name), choices)
        raise InputError(f"This result has no {name!r} that holds fields. {fix}")
    inner = list(record.dimensions[name])
    (own,) = _STATE_AXES.intersection(inner)
    names = list(settings["components" if own == "observed" else "fields"])
    if not set(names) <= settings["fields"].keys():
        raise InputError(f"The {name} of this run hold single points, not whole fields. Use result.{name}.")
    shape = settings["fields"][names[0]]
    values = np.moveaxis(record.arrays[name], len(record.axes) + inner.index(own), -1)
    values = np.moveaxis(values.reshape(*values.shape[:-1], len(names), *shape), -1 - len(shape), 0)

    coordinates = dict(record.axes)
    along = [(axis, record.coordinates()[axis]) for axis in inner if axis != own]
    for (axis, length), size in zip(settings["space"].items(), shape, strict=True):
        along.append((axis if length else f"{axis} / length", np.arange(size) * (length or 1) / size))
    for axis, places in along:
        coordinates[axis + "_" * (axis in coordinates)] = places
    fields = _joined(dict(zip(names, values, strict=True)))
    variables = {key + "_" * (key in coordinates): (list(coordinates), field) for key, field in fields.items()}
    return xarray.Dataset(variables, coordinates)


def _joined(parts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With each pair A.re and A.im as the complex field A."""
    fields = {}
    for name, values in parts.items():
        stem = name[: -len(".re")]
        if name.endswith((".re", ".im")) and {f"{stem}.re", f"{stem}.im"} <= parts.keys():
            fields[stem] = parts[f"{stem}.re"] + 1j * parts[f"{stem}.im"]
        else:
            fields[name] = values
    return fields


def draw_in_space(ax: Any, record: Record, name: str, field: Any, at: Mapping[str, Any] | None, style: Style) -> None:
    dataset = to_fields(record, name)
    label = next(iter(dataset)) if field is None else str(getattr(field, "name", field))
    if label not in dataset:
        raise InputError(f"There is no field {label!r}. {suggest(label, list(dataset))}")
    values = _shown(dataset[label], len(record.settings["space"]), at or {}, style.index)
    if np.iscomplexobj(values):
        values, label = abs(values), f"|{label}|"
    fixed = [f"{axis} = {float(place):g}" for axis, place in values.coords.items() if not place.ndim]
    title = ", ".join([f"{record.settings['system']}: {name.replace('_', ' ')}", *fixed])
    remove_colour_bar(ax)
    if values.ndim == 1:
        ax.plot(values[values.dims[0]], values)
        ax.set_ylim(style.vmin, style.vmax)
        label_axes(ax, values.dims[0], label, title)
        return
    scale = scale_of(values, style.vmin, style.vmax, robust=False)
    colours = style.colours()
    if scale.low < 0 < scale.high and style.cmap is None and style.vmin is None and style.vmax is None:
        reach = max(-scale.low, scale.high)
        scale, colours = scale_of(values, -reach, reach), Style(cmap="RdBu_r").colours()
    view = View(list(values.dims), [values[axis].values for axis in values.dims], ())
    image = draw_field(ax, view, values.values, colours, scale)
    label_axes(ax, view.labels[0], view.labels[1], title)
    if style.colorbar:
        add_colour_bar([ax], image, label.replace("$", r"\$"), scale.extend)


def _shown(values: Any, dimension: int, at: Mapping[str, Any], index: int) -> Any:
    """One or two axes: those of space first, and then time. Of any other, the last time, or the middle."""
    space = values.dims[-dimension:]
    for key, place in at.items():
        if str(key) not in values.dims:
            raise InputError(f"at names {key}, which is not an axis. {suggest(str(key), list(values.dims))}")
        try:
            place = float(place)
        except (TypeError, ValueError):
            raise InputError(f"at must give a number for {key}, not {place!r:.60}.") from None
        values = values.isel({str(key): int(np.abs(values[str(key)].values - place).argmin())})
    if "index" in values.dims:
        if not -values.sizes["index"] <= index < values.sizes["index"]:
            raise InputError(f"index is {index}, but there are {values.sizes['index']} vectors, counted from 0.")
        values = values.isel(index=index)
    kept = [axis for axis in (*space, *_TIME_AXES) if values.sizes.get(axis, 0) > 1][:2]
    if not kept:
        raise InputError("at leaves nothing to draw. Leave a coordinate out of it.")
    others = {axis: -1 if axis in _TIME_AXES else size // 2 for axis, size in values.sizes.items() if axis not in kept}
    return values.isel(others).transpose(*kept).sortby(kept)
