"""The units of lengths, times and speeds, as files spell them."""

import re
from typing import NamedTuple

DAY = 86400.0  # seconds

_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e-2),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e-3),
    **dict.fromkeys(("um", "µm", "micron", "micrometer", "micrometre"), 1e-6),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("mi", "mile"), 1609.344),
    **dict.fromkeys(("nmi", "nautical_mile"), 1852.0),
}
_SECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), DAY),
    "week": 7 * DAY,
}
_NAMED_SPEEDS = {**dict.fromkeys(("knot", "knots", "kt", "kts", "kn"), "nmi/h"), "mph": "mi/h"}
_QUOTIENT = re.compile(r"(\w+)\s*(?:/|\sper\s)\s*(\w+)|(\w+)[\s.*]+([^\W\d]+)\s*(?:\*\*|\^)?[({]?-1[)}]?|([ck]?m)(s)-1")


class Speed(NamedTuple):
    metres: float | None  # None for degrees
    seconds: float


def _known(table: dict[str, float], word: str) -> float | None:
    word = word.strip().lower()
    # "ms" is no plural.
    return table.get(word) or (table.get(word[:-1]) if len(word) > 2 and word.endswith("s") else None)


def length_unit(text: str) -> float | None:
    """In metres."""
    return _known(_METRES, text)


def duration_unit(text: str) -> float | None:
    """In seconds."""
    return _known(_SECONDS, text)


def duration_name(seconds: float | None) -> str:
    """One spelling for each unit, and none for None."""
    return {value: name for name, value in _SECONDS.items()}.get(seconds or 0, "")


def is_degrees(text: str) -> bool:
    return text.strip().lower().startswith(("deg", "°"))


def speed_unit(text: str) -> Speed | None:
    text = text.strip().lower()
    match = _QUOTIENT.fullmatch(_NAMED_SPEEDS.get(text, text))
    if match is None:
        return None
    length, time = filter(None, match.groups())
    metres, seconds = length_unit(length), duration_unit(time)
    return Speed(metres, seconds) if seconds and (metres or is_degrees(length)) else None
