"""The units of lengths, times and speeds, as files spell them."""

import re
import unicodedata
from typing import NamedTuple

DAY = 86400.0  # seconds

_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e-2),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e-3),
    **dict.fromkeys(("um", "μm", "micron", "micrometer", "micrometre"), 1e-6),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("mi", "mile"), 1609.344),
    **dict.fromkeys(("nmi", "nautical_mile"), 1852.0),
}
_SECONDS = {
    **dict.fromkeys(("ns", "nsec", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "μs", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), DAY),
    "week": 7 * DAY,
    **dict.fromkeys(("yr", "year"), 365.25 * DAY),
}
_NAMED_SPEEDS = {**dict.fromkeys(("knot", "knots", "kt", "kts", "kn"), "nmi/h"), "mph": "mi/h"}
_INVERSE = r"\s*(?:\*\*|\^)?[({]?[-\N{MINUS SIGN}]1[)}]?"
_QUOTIENT = re.compile(r"(\w+)\s*(?:/|\sper\s)\s*(\w+)|(?:(\w+)[\s.*·⋅]+([^\W\d]+)|([ckmuμ]?m)(s))" + _INVERSE)


class Speed(NamedTuple):
    metres: float | None  # None for degrees
    seconds: float
    # A camera's units count as 1, and convert to no others.
    in_pixels: bool = False
    per_frame: bool = False


def _plain(text: str) -> str:
    """Superscripts become digits, and the micro sign the Greek letter."""
    return unicodedata.normalize("NFKC", text).strip().lower()


def _known(table: dict[str, float], word: str) -> float | None:
    word = _plain(word)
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


def is_pixels(text: str) -> bool:
    return _plain(text) in ("px", "pix", "pixel", "pixels")


def is_frames(text: str) -> bool:
    return _plain(text) in ("frame", "frames")


def speed_unit(text: str) -> Speed | None:
    text = _plain(text)
    match = _QUOTIENT.fullmatch(_NAMED_SPEEDS.get(text, text))
    if match is None:
        return None
    length, time = filter(None, match.groups())
    in_pixels, per_frame = is_pixels(length), is_frames(time)
    metres, seconds = 1.0 if in_pixels else length_unit(length), 1.0 if per_frame else duration_unit(time)
    return Speed(metres, seconds, in_pixels, per_frame) if seconds and (metres or is_degrees(length)) else None
