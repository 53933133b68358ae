"""What every result is made of, whether it is in memory or in a file."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.engine.status import Status
from otdgen.errors import InputError
from otdgen.output.times import calendar_of

FORMAT_VERSION = 2
_PLAIN_SETTINGS = ("system", "T", "t0", "rank", "method", "rtol", "atol", "dt")
_LONG_NAMES = {
    "exponents": "Lyapunov exponents",
    "error": "error of each exponent",
    "uncertainty": "uncertainty of the leading exponent",
    "state": "state reached",
    "elapsed": "time for which the trajectory ran",
    "points": "starting point",
    "dimension": "Kaplan-Yorke dimension",
    "right_vectors": "right Cauchy-Green vectors",
    "left_vectors": "left Cauchy-Green vectors",
    "vectors": "covariant Lyapunov vectors",
    "angles": "angles between the vectors, in radians",
    "T": "horizon",
    "index": "number of the exponent or mode",
    "component": "name of the state",
}


@dataclass(frozen=True)
class Record:
    """Every array has the axes of the points first, and then those that `dimensions` names for it."""

    arrays: Mapping[str, np.ndarray]
    dimensions: Mapping[str, Mapping[str, int]]
    axes: Mapping[str, np.ndarray]
    settings: Mapping[str, Any]  # as JSON holds them

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def parts(self, name: str) -> Iterable[np.ndarray]:
        """An array in pieces that each fit in memory."""
        return self.arrays.parts(name) if hasattr(self.arrays, "parts") else [self.arrays[name]]

    def time_axes(self) -> list[str]:
        """Which of t0 and T are sequences. An axis over a parameter may have one of these names too."""
        return [name for name in ("t0", "T") if isinstance(self.settings.get(name), list)]

    def at(self, time_axis: str, position: int) -> "Record":
        """At one starting time, which is the first axis of the points, or at one horizon, the first after them."""
        settings = {**self.settings, time_axis: self.settings[time_axis][position]}
        if time_axis == "t0":
            axes = {name: values for name, values in self.axes.items() if name != "t0"}
            return Record(_Selected(self, dict.fromkeys(self.dimensions, position)), self.dimensions, axes, settings)
        selection = (*[slice(None)] * len(self.axes), position)
        arrays = _Selected(self, {name: selection for name, inner in self.dimensions.items() if "T" in inner})
        dimensions = {
            name: {axis: size for axis, size in inner.items() if axis != "T"} for name, inner in self.dimensions.items()
        }
        return Record(arrays, dimensions, self.axes, settings)

    def coordinates(self) -> dict[str, np.ndarray]:
        """For the axes that follow those of the points."""
        coordinates = {}
        for name, size in {name: size for axes in self.dimensions.values() for name, size in axes.items()}.items():
            if name in ("T", "time"):
                coordinates[name] = np.array(self.settings["T" if name == "T" else "times"], float)
            elif name == "observed" and len(self.settings["components"]) == size:
                coordinates[name] = np.array(self.settings["components"], object)
            elif name != "component":
                coordinates[name] = np.arange(1, size + 1)
            elif not self.settings["fields"]:
                coordinates[name] = np.array(self.settings["states"], object)
        return coordinates

    def state_names(self) -> list[str]:
        fields = self.settings["fields"]
        if not fields:
            return list(self.settings["states"])
        return [
            f"{name}[{', '.join(map(str, site))}]" if site else name
            for name in fields
            for site in np.ndindex(*fields[name])
        ]

    def names(self, for_file: bool) -> tuple[dict[str, str], dict[str, str]]:
        """What the axes, and what the arrays and other dimensions, are called in a dataset.

        An axis keeps its name if the format allows it, and a name of ours gives way with a trailing underscore.
        """
        taken: set[str] = set()

        def free(name: str) -> str:
            # Some file systems would take two of a store's folders for one if they differed only in case.
            while (name.lower() if for_file else name) in taken:
                name += "_"
            taken.add(name.lower() if for_file else name)
            return name

        axes = {name: free(_storable(name) if for_file else name) for name in self.axes}
        own = dict.fromkeys([*self.dimensions, *(name for axes in self.dimensions.values() for name in axes)])
        return axes, {name: free(name) for name in own}

    def attributes(self, for_file: bool) -> dict[str, Any]:
        """`layout` and `settings` are what is read back. The others are for people and for other tools."""
        axes, own = self.names(for_file)
        layout = {"axes": axes, "names": own, "dimensions": self.dimensions}
        return {
            "Conventions": "CF-1.9",
            "title": f"{self.settings['kind']} of {self.settings['system']}",
            "history": f"computed by otdgen {self.settings['version']}",
            "format_version": FORMAT_VERSION,
            "otdgen_version": self.settings["version"],
            **{key: self.settings[key] for key in _PLAIN_SETTINGS if self.settings.get(key) is not None},
            "equations": "\n".join(self.settings["equations"]),
            "parameters": json.dumps(self.settings["parameters"]),
            "status_codes": " ".join(f"{status.value}={status.name}" for status in Status),
            "settings": json.dumps(self.settings),
            "layout": json.dumps(layout),
        }

    def descriptions(self, for_file: bool) -> dict[str, dict[str, Any]]:
        """The CF attributes of each variable and coordinate, by its name in a dataset."""
        axes, own = self.names(for_file)
        described: dict[str, dict[str, Any]] = {stored: {"long_name": name} for name, stored in axes.items()}
        for name, unit in self.settings.get("units", {}).items():
            if unit and name in axes:
                described[axes[name]]["units"] = unit
        time_unit, calendar = self.settings.get("time_unit"), calendar_of(self.settings)
        length = {"units": time_unit} if time_unit else {}
        instant = {"standard_name": "time", "units": calendar.units, "calendar": calendar.name} if calendar else length
        if "t0" in self.time_axes():
            described[axes["t0"]] |= instant
        for name, stored in own.items():
            label, plain = split_label(name)
            described[stored] = {
                "long_name": _LONG_NAMES.get(plain, plain.replace("_", " ")) + (label and f", {label}")
            }
            described[stored] |= {"time": instant, "T": length, "elapsed": length}.get(plain, {})
            if plain in ("exponents", "uncertainty") and time_unit:
                described[stored]["units"] = f"{time_unit}-1"
            if plain == "status":
                described[stored]["flag_values"] = [status.value for status in Status]
                described[stored]["flag_meanings"] = " ".join(status.name for status in Status)
        return described


class _Selected(Mapping[str, np.ndarray]):
    """Parts of a record's arrays, taken when they are asked for, so that a store is not read whole."""

    def __init__(self, record: Record, selections: Mapping[str, Any]) -> None:
        self._arrays, self._selections = record.arrays, selections

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self._arrays[name][self._selections.get(name, ...)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def split_label(name: str) -> tuple[str, str]:
    """A comparison puts the label of a run before the name of each of its arrays. Other results have none."""
    match = re.fullmatch(r"(full|refined|r\d+)_(.+)", name)
    return (match[1], match[2]) if match else ("", name)


def status_name(name: str) -> str:
    """Of the status that goes with an array."""
    return name.removesuffix(split_label(name)[1]) + "status"


def _storable(name: str) -> str:
    """A name that NetCDF, Zarr and NPZ all accept, and that cannot be a path."""
    name = "".join(letter if letter.isalnum() else "_" for letter in name)[:60].strip("_")
    return name or "axis"


def read_layout(attributes: Mapping[str, Any], path: object) -> dict[str, Any]:
    """The stored names of the `axes`, the other stored `names`, and the `dimensions` of each array."""
    if "format_version" not in attributes or "layout" not in attributes:
        raise InputError(f"{path} was not written by otdgen: it has no format version. Open it with xarray or NumPy.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and this otdgen reads up to {FORMAT_VERSION}. "
            "Upgrade otdgen."
        )
    return json.loads(attributes["layout"])


def to_dataset(record: Record, for_file: bool = False) -> Any:
    import xarray

    axes, own = record.names(for_file)
    coordinates = {axes[name]: (axes[name], values) for name, values in record.axes.items()}
    coordinates |= {own[name]: (own[name], values) for name, values in record.coordinates().items()}
    variables = {
        own[name]: ([*axes.values(), *(own[axis] for axis in dimensions)], record.arrays[name])
        for name, dimensions in record.dimensions.items()
    }
    dataset = xarray.Dataset(variables, coordinates, record.attributes(for_file))
    for name, attributes in record.descriptions(for_file).items():
        if name in dataset.variables:
            dataset[name].attrs.update(attributes)
    return dataset
