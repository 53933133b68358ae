"""What every result is made of, whether it is in memory or in a file."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.engine.status import Status
from otdgen.errors import InputError

FORMAT_VERSION = 1
_PLAIN_SETTINGS = ("system", "T", "t0", "rank", "method", "rtol", "atol", "dt")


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

    def coordinates(self) -> dict[str, np.ndarray]:
        """For the axes that follow those of the points."""
        coordinates = {}
        for name, size in {name: size for axes in self.dimensions.values() for name, size in axes.items()}.items():
            if name in ("T", "time"):
                coordinates[name] = np.array(self.settings["T" if name == "T" else "times"], float)
            elif name != "component":
                coordinates[name] = np.arange(1, size + 1)
            elif not self.settings["fields"]:
                coordinates[name] = np.array(self.settings["states"], object)
        return coordinates

    def state_names(self) -> list[str]:
        fields = self.settings["fields"]
        if not fields:
            return list(self.settings["states"])
        return [f"{name}[{', '.join(map(str, site))}]" for name in fields for site in np.ndindex(*fields[name])]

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
            "format_version": FORMAT_VERSION,
            "otdgen_version": self.settings["version"],
            **{key: self.settings[key] for key in _PLAIN_SETTINGS if self.settings.get(key) is not None},
            "equations": "\n".join(self.settings["equations"]),
            "parameters": json.dumps(self.settings["parameters"]),
            "status_codes": " ".join(f"{status.value}={status.name}" for status in Status),
            "settings": json.dumps(self.settings),
            "layout": json.dumps(layout),
        }


def _storable(name: str) -> str:
    """A name that NetCDF, Zarr and NPZ all accept, and that cannot be a path."""
    name = "".join(letter if letter.isalnum() else "_" for letter in name)[:60].strip("_")
    return name or "axis"


def from_attributes(attributes: Mapping[str, Any], read: Any, path: object) -> Record:
    """`read` gives the array that a file holds under a name."""
    if "format_version" not in attributes or "layout" not in attributes:
        raise InputError(f"{path} was not written by otdgen: it has no format version. Open it with xarray or NumPy.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and this otdgen reads up to {FORMAT_VERSION}. "
            "Upgrade otdgen."
        )
    layout = json.loads(attributes["layout"])
    arrays = {name: read(layout["names"][name]) for name in layout["dimensions"]}
    axes = {name: np.asarray(read(stored)) for name, stored in layout["axes"].items()}
    return Record(arrays, layout["dimensions"], axes, json.loads(attributes["settings"]))


def to_dataset(record: Record, for_file: bool = False) -> Any:
    import xarray

    axes, own = record.names(for_file)
    coordinates = {axes[name]: (axes[name], values, {"long_name": name}) for name, values in record.axes.items()}
    coordinates |= {own[name]: (own[name], values, {}) for name, values in record.coordinates().items()}
    variables = {
        own[name]: ([*axes.values(), *(own[axis] for axis in dimensions)], record.arrays[name])
        for name, dimensions in record.dimensions.items()
    }
    return xarray.Dataset(variables, coordinates, record.attributes(for_file))
