"""What the CF conventions, and common practice, say that the variables of a file are."""

import enum
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from otdgen.data.units import duration_unit, is_frames, speed_unit
from otdgen.errors import InputError, suggest


class Role(enum.Enum):
    """In the order of a table's axes."""

    TIME = "T"
    VERTICAL = "Z"
    NORTH = "Y"
    EAST = "X"


_STANDARD_NAMES = {
    "u": re.compile(r"(^|_)(eastward|x)_(\w+_)?(velocity|wind)($|_assuming)"),
    "v": re.compile(r"(^|_)(northward|y)_(\w+_)?(velocity|wind)($|_assuming)"),
    "w": re.compile(r"(^|_)(upward|downward)_(air|sea_water)_velocity$"),
}
# What tells the components apart in their names.
_MARKS = (
    {"u": "eastward", "v": "northward", "w": "upward"},
    {"u": "east", "v": "north", "w": "up"},
    {"u": "zonal", "v": "meridional", "w": "vertical"},
    {"u": "u", "v": "v", "w": "w"},
    {"u": "U", "v": "V", "w": "W"},
    {"u": "x", "v": "y", "w": "z"},
)
_LONGITUDE = re.compile(r"(\w+_)?lon(g|gitude)?s?(_\w+|\d)?|degrees?_?e(ast)?")
_LATITUDE = re.compile(r"(\w+_)?lat(itude)?s?(_\w+|\d)?|degrees?_?n(orth)?")
_LEAD = re.compile(r"step|lead(_?time)?|forecast_(period|hour)|prediction_timedelta")
_MEMBER = re.compile(r"number|realization|ens(emble)?|(ensemble_)?member(_id)?")
_AXIS_NAMES = {
    Role.EAST: re.compile(r"x|easting|projection_x_coordinate"),
    Role.NORTH: re.compile(r"y|northing|projection_y_coordinate"),
    Role.VERTICAL: re.compile(r"z|depth\w*|height|altitude|lev|level|plev|isobaric\w*|(air_)?pressure\w*"),
    Role.TIME: re.compile(r"t|time\w*|\w+_time"),
}


def attribute(variable: Any, name: str) -> str:
    found = {str(key).lower(): value for key, value in variable.attrs.items()}.get(name, "")
    return (found.decode() if isinstance(found, bytes) else str(found)).strip()


def unit_of(variable: Any) -> str:
    """Empty for none."""
    unit = attribute(variable, "units") or attribute(variable, "unit")
    return "" if unit.lower() in ("1", "-", "none", "dimensionless", "nondimensional") else unit


def _labels(variable: Any) -> list[str]:
    return [text.lower() for text in (str(variable.name), attribute(variable, "standard_name"), unit_of(variable))]


def is_longitude(variable: Any) -> bool:
    return any(map(_LONGITUDE.fullmatch, _labels(variable)))


def is_latitude(variable: Any) -> bool:
    return any(map(_LATITUDE.fullmatch, _labels(variable)))


def is_rotated(variable: Any) -> bool:
    return bool({"grid_longitude", "grid_latitude", "rlon", "rlat"} & set(_labels(variable)))


def has_dates(variable: Any) -> bool:
    first = np.ravel(variable.values)[0] if variable.dtype.kind == "O" and variable.size else None
    return bool(variable.dtype.kind == "M" or hasattr(first, "year"))


def is_dated(variable: Any) -> bool:
    """Whether decoded or not."""
    return has_dates(variable) or " since " in unit_of(variable)


def is_lead(variable: Any) -> bool:
    """The time since a forecast began."""
    return role_of(variable) is Role.TIME and not is_dated(variable) and any(map(_LEAD.fullmatch, _labels(variable)))


def is_member(variable: Any) -> bool:
    """Of an ensemble."""
    return any(map(_MEMBER.fullmatch, _labels(variable)[:2]))


def role_of(coordinate: Any) -> Role | None:
    unit = unit_of(coordinate)
    if is_dated(coordinate) or coordinate.dtype.kind == "m" or duration_unit(unit) or is_frames(unit):
        return Role.TIME
    if is_longitude(coordinate) or is_latitude(coordinate):
        return Role.EAST if is_longitude(coordinate) else Role.NORTH
    declared = (attribute(coordinate, "axis") or attribute(coordinate, "cartesian_axis")).upper()
    if declared in ("T", "Z", "Y", "X"):
        return Role(declared)
    if attribute(coordinate, "positive"):
        return Role.VERTICAL
    names = _labels(coordinate)[:2]
    return next((role for role, pattern in _AXIS_NAMES.items() if any(map(pattern.fullmatch, names))), None)


def _description(variable: Any) -> str:
    return " ".join([*_labels(variable)[:2], attribute(variable, "long_name").lower()])


def direction_of(w: Any) -> str:
    """Where a positive vertical velocity points, "up" or "down". Empty if it does not say."""
    said = re.search(r"(up|down)ward|positive\W+(up|down)", _description(w))
    return attribute(w, "positive").lower().removesuffix("ward") or (said[1] or said[2] if said else "")


def growing_direction(axis: Any, w: Any, is_geographic: bool) -> str:
    """Where the values of a vertical axis grow, "up" or "down". Empty unless the file is clear."""
    words, positive = _description(axis), attribute(axis, "positive").lower()
    is_depth, is_height = (bool(re.search(x, words)) for x in ("depth|below", "height|altitude|elevation|above"))
    is_negative, is_positive = axis.values.max() <= 0, axis.values.min() >= 0
    if positive in ("up", "down"):
        # Some models write the attribute whatever the sign. Taken at its word, it puts their sea in the air.
        is_doubtful = is_negative if positive == "down" else is_positive and is_depth and not is_height
        return "" if is_doubtful else positive
    if is_depth and is_height:
        return ""
    if is_height or is_negative:
        return "up"
    if is_depth:
        return "down" if is_positive else ""
    # Where nothing speaks of up or down, w is the rate of z.
    return "up" if not (is_geographic or direction_of(w)) or "upward_air" in _description(w) else ""


def _partners(name: str, of: str, wanted: str, fields: Mapping[str, Any]) -> list[str]:
    """The names that differ from this one as one component's does from another's."""
    found = [
        name[: place.start()] + marks[wanted] + name[place.end() :]
        for marks in _MARKS
        for place in re.finditer(marks[of], name)
    ]
    return [other for other in dict.fromkeys(found) if other in fields]


def _by_standard_name(component: str, fields: Mapping[str, Any]) -> list[str]:
    pattern = _STANDARD_NAMES[component]
    return [name for name, field in fields.items() if pattern.search(attribute(field, "standard_name"))]


def _is_ice(field: Any) -> bool:
    return "_ice_" in attribute(field, "standard_name")


def _rivals(name: str, fields: Mapping[str, Any]) -> list[str]:
    """Other eastward speeds. Ice and wind ride along in files of currents, so their standard names settle nothing."""
    standard = attribute(fields[name], "standard_name")
    if not standard or "sea_water" in standard:
        return []
    return [
        other
        for other, field in fields.items()
        if other != name
        and _partners(other, "u", "v", fields)
        and not (_is_axis(field) or re.search("err|std|uncert", other))
        and (_is_ice(fields[name]) or not attribute(field, "standard_name"))
        and (not unit_of(field) or speed_unit(unit_of(field)))
    ]


def components(fields: Mapping[str, Any], given: Mapping[str, str | None]) -> dict[str, str]:
    """The names of "u", of "v" and, if there is one, of "w". `fields` have two axes or more."""
    names = {component: name for component, name in given.items() if name is not None}
    for component, name in names.items():
        if not isinstance(name, str) or name not in fields:
            raise InputError(f"{component}={name!r} is no field of the data. {suggest(str(name), fields)}")
    for component, other in ("uv", "vu"):
        if component in names:
            continue
        partners = _partners(names[other], other, component, fields) if other in names else []
        found = partners or _by_standard_name(component, fields)
        if not found and other not in names and component in fields:
            found = [component]
        if not found and other not in names:
            found = [
                name for name in fields if _partners(name, component, other, fields) and not _is_axis(fields[name])
            ]
        # Beside ubar and uice, u is the velocity itself.
        found = [component] if component in found else found
        if other in names:
            found = [
                name for name in found if name in partners or _is_ice(fields[name]) == _is_ice(fields[names[other]])
            ]
        elif len(found) == 1:
            found += _rivals(found[0], fields)
        if not found and other in names:
            raise InputError(
                f"{names[other]} has no {_MARKS[0][component]} partner. Give its file too, or name it with "
                f"{component}= (--{component})."
            )
        if len(found) != 1:
            choices = ", ".join(list(found or fields)[:20]) or "none with two axes"
            raise InputError(
                f"Cannot tell which fields are the velocity. Name them with u= and v= (--u, --v), among: {choices}."
            )
        names[component] = found[0]
    if names["u"] == names["v"]:
        raise InputError(f"u and v are both {names['u']}. Name the eastward component as u, and the northward as v.")
    if "w" not in names:
        found = _partners(names["u"], "u", "w", fields) or _by_standard_name("w", fields)
        names |= {"w": found[0]} if len(found) == 1 else {}
    return {component: names[component] for component in "uvw" if component in names}


def _is_axis(field: Any) -> bool:
    return is_longitude(field) or is_latitude(field) or str(field.name).lower().startswith("mask")
