"""Velocity files in place of a system: their flags, dates and durations, and the default grid over them."""

import argparse
import glob
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

import otdgen
from otdgen.api import tables
from otdgen.cli import numbers
from otdgen.data.dates import duration_in_days, is_date
from otdgen.errors import InputError
from otdgen.runtime.interface import Model

_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".zarr", ".h5", ".hdf5", ".grib", ".grib2", ".grb", ".jld2")
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_TEXT_FLAGS = {
    "u": "the eastward component, if the file does not tell",
    "v": "the northward one",
    "w": "the vertical one",
    "units": 'of the velocity, such as "m/s", in place of the file\'s',
    "time_unit": 'of the time, such as hours or "hours since 1996-01-05"',
    "length_unit": "of the axes of a plane, such as km",
    "positive": "up or down: where the values of the vertical axis grow, if the file is not clear",
}
_USUAL_POINTS = 200_000  # of a default grid, unless that is not twice as fine as the data
_RANGE_OF_DATES = re.compile(r"(.+):(\d{4}-.+):([^:]+)")


def add_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("velocity files")
    for name, meaning in _TEXT_FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar="NAME", help=meaning)
    group.add_argument("--select", action="append", metavar="AXIS=VALUE", help="choose a level, or a member")
    group.add_argument("--degree", help="3 for a cubic spline or 1 for linear; or one for each axis, as in 1,3,3 (3)")
    group.add_argument("--bridge-gaps", action="store_true", default=None, help="interpolate across missing frames")


def _is_data(name: str) -> bool:
    if Path(name).suffix.lower() in _SUFFIXES:
        return True
    path = name if os.path.exists(name) else next(glob.iglob(name), name)
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(4) in _SIGNATURES


def _number_or_text(text: str) -> Any:
    try:
        return text if is_date(text) else numbers.number(text)
    except InputError:
        return text


def system_of(options: argparse.Namespace) -> Any:
    """The name that was given, or the System of the velocity files."""
    names = (*_TEXT_FLAGS, "select", "degree", "bridge_gaps")
    given = {name: value for name in names if (value := getattr(options, name)) is not None}
    if not any(map(_is_data, options.system)):
        if len(options.system) > 1:
            raise InputError(f"Give one system, or velocity files, not {' '.join(options.system[:5])}.")
        for name in given:
            raise InputError(f"--{name.replace('_', '-')} is for velocity files, which {options.system[0]} is not.")
        return options.system[0]
    if options.select:
        given["select"] = numbers.assignments(options.select, "--select", _number_or_text)
    if options.degree:
        degrees = [numbers.number(part) for part in options.degree.split(",")]
        given["degree"] = degrees if len(degrees) > 1 else degrees[0]
    return otdgen.velocity(options.system, **given)


def read_times(system: Any, text: str, name: str) -> Any:
    """As numbers.values, with dates and durations too."""
    if is_date(text):
        match = _RANGE_OF_DATES.fullmatch(text)
        parts = list(match.groups()) if match else [text]
    else:
        parts = text.split(":")
    is_length = name not in ("t0", "times")
    for place, part in enumerate(parts[:2]):
        if is_date(part) or duration_in_days(part) is not None:
            parts[place] = repr(tables.in_numbers(system, part, name, is_length))
    return numbers.values(":".join(parts))


def default_grid(model: Model, fixed: dict[str, Any]) -> dict[str, np.ndarray]:
    """Over the first two free states, if they are the axes of tables and have no domain of their own."""
    axes = dict(tables.axes_of(model))
    free = [name for name in model.description["states"] if name in axes and name not in fixed][:2]
    if len(free) < 2 or model.description["domain"]:
        return {}
    cells = [len(axes[name].edges) - 1 for name in free]
    factor = max(2, round(math.sqrt(_USUAL_POINTS / math.prod(cells))))
    # The middles of equal parts: a point on the very edge of the data would leave at once.
    counts = {name: factor * count for name, count in zip(free, cells, strict=True)}
    return {name: np.linspace(*axes[name].extent, 2 * count + 1)[1::2] for name, count in counts.items()}
