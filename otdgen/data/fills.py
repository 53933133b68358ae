"""Finds a fill value that a file does not declare: one number, repeated, far beyond all the others."""

import re
from typing import NamedTuple

import numpy as np

from otdgen.errors import InputError

# Ratios to the next largest value, so that no unit matters. A row of nines, such as -999.9, needs less of a lead.
_FAR, _FAR_FOR_NINES = 50, 3
_SAME = 1 - 1e-6  # within single precision


class Peak(NamedTuple):
    """Of one component in one frame, in the file's numbers."""

    size: float  # the largest magnitude
    repeats: int
    rest: float  # the largest of the other magnitudes
    name: str
    source: str


def peak_of(values: np.ndarray, scale: float, name: str, source: str) -> Peak:
    sizes = np.abs(values[np.isfinite(values)] / scale)
    size = sizes.max(initial=0)
    others = sizes[sizes < _SAME * size]
    return Peak(size, sizes.size - others.size, others.max(initial=0), name, source)


def refuse_fill(peaks: list[Peak]) -> None:
    """Over all the frames of a run, since one may be all fill, or have a single bad vector."""
    size = max((peak.size for peak in peaks), default=0)
    suspects = [peak for peak in peaks if peak.size >= _SAME * size and peak.repeats]
    rests = [(peak.name, peak.rest if peak.size >= _SAME * size else peak.size) for peak in peaks]
    # A component that has no other value but zero is a uniform stream, perhaps between walls.
    varying = {name for name, rest in rests if rest}
    far = _FAR_FOR_NINES if re.match(r"9\.99+0*e", f"{size:.5e}") else _FAR
    rest = max((rest for _, rest in rests), default=0)
    if sum(peak.repeats for peak in suspects) < 2 or size <= far * rest:
        return
    for peak in (peak for peak in suspects if peak.name in varying):
        raise InputError(
            f"{peak.name} in {peak.source} repeats a value of size {size:g}, while no other exceeds {rest:.3g}. That "
            f"looks like a fill value. Declare it as _FillValue, or mask it in a Dataset: "
            f"data.where(abs(data[{peak.name!r}]) < {size / 2:.3g}). If it is real, give {peak.name} a valid_range."
        )
