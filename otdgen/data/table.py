"""A table of samples, which are read and fitted only as far as a run needs them."""

import hashlib
import itertools
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from otdgen.data.axes import Axis
from otdgen.data.dates import Calendar
from otdgen.data.spline import Spline, fit, room_for
from otdgen.errors import InputError, warn

# A frame's effect on a cubic spline falls 3.7 times with each frame between, so that these leave about 1e-6 of it.
SPARE_FRAMES = 10
# A record counts as even, with gaps, if this share of its steps are equal.
_MOSTLY = 0.75

_serial = itertools.count()


@dataclass(frozen=True, eq=False)
class Table:
    """Its frames lie along the first axis. Samples that are NaN are land, and count as zero."""

    components: tuple[str, ...]  # their names
    axes: tuple[Axis, ...]
    # Yields consecutive frames for those places on the first axis, as arrays (frames, …, components).
    read: Callable[[range], Iterator[np.ndarray]]
    is_record: bool = False  # whether the first axis is the time of files, which may be long and have gaps
    bridge_gaps: bool = False
    # A steady flow has no axis of time to tell these.
    time_unit: str = ""
    calendar: Calendar | None = None
    origin: Mapping[str, Any] = field(default_factory=dict)  # the options that it was read with, as JSON holds them
    # Orders the terms of an equation by when their tables were made, so that the code does not depend on the data.
    key: tuple[int, str] = field(default_factory=lambda: (next(_serial), uuid.uuid4().hex))
    _latest: dict[tuple[range, range], Spline] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}

    def spline(self, span: tuple[float, float] | None = None) -> Spline:
        """For that span of a record's time, or else for all of the table."""
        time = self.axes[0]
        needed = frames = range(len(time.nodes))
        if span is not None and self.is_record:
            first = min(max(int(np.searchsorted(time.nodes, span[0], "right")) - 1, 0), len(frames) - 2)
            last = min(max(int(np.searchsorted(time.nodes, span[1])), first + 1), len(frames) - 1)
            spare = SPARE_FRAMES if time.degree == 3 else 2 * self.bridge_gaps
            needed, frames = frames[first : last + 1], frames[max(first - spare, 0) : last + 1 + spare]
        if self.is_record and not self.bridge_gaps:
            _warn_of_gaps(time, needed)
        spline = self._latest.get((frames, needed))
        if spline is None:
            self._latest.clear()
            spline = self._latest[frames, needed] = self._fitted(frames, needed)
        return spline

    def _fitted(self, frames: range, needed: range) -> Spline:
        axes = (replace(self.axes[0], nodes=self.axes[0].nodes[frames.start : frames.stop]), *self.axes[1:])
        storage, samples = room_for(axes, len(self.components))
        land = np.zeros(samples.shape[:-1], bool)
        is_present = np.ones((len(frames), len(self.components)), bool)
        digest = hashlib.sha256(repr([(axis.degree, axis.period, axis.closed) for axis in axes]).encode())
        done = 0
        for piece in self.read(frames):
            digest.update(np.ascontiguousarray(np.where(np.isfinite(piece), piece, np.nan), "<f8").data)
            here, missing = slice(done, done + len(piece)), ~np.isfinite(piece)
            samples[here] = np.where(missing, 0, piece)
            land[here] = missing.any(axis=-1)
            is_present[here] = ~missing.reshape(len(piece), -1, piece.shape[-1]).all(axis=1)
            done = here.stop
        if self.is_record and not is_present.all():
            kept = self._without_missing(frames, needed, is_present)
            axes = (replace(axes[0], nodes=axes[0].nodes[kept]), *axes[1:])
            storage, fewer = room_for(axes, len(self.components))
            for place, frame in enumerate(kept):
                fewer[place] = samples[frame]
            land = land[kept]
        if self.is_record:
            # A hole in one frame spoils the time up to the frames beside it.
            holes = land.copy()
            land[1:] |= holes[:-1]
            land[:-1] |= holes[1:]
        for axis in axes:
            digest.update(np.ascontiguousarray(axis.nodes, "<f8").data)
        summary = {"variables": list(self.components), "degree": [axis.degree for axis in axes], **self.origin}
        summary["digest"] = digest.hexdigest()[:32]
        spline = Spline(axes, storage, land if land.any() else None, summary, self.time_unit, self.calendar)
        fit(spline)
        return spline

    def _without_missing(self, frames: range, needed: range, is_present: np.ndarray) -> np.ndarray:
        """The places of the frames that have data. A spare frame may be missing without a word."""
        time = self.axes[0]
        kept = np.flatnonzero(is_present.all(axis=1))
        for place, component in np.argwhere(~is_present):
            if frames[place] not in needed:
                continue
            missing = f"The frame of {self.components[component]} at {_moment(time, frames[place])} is missing"
            if not (len(kept) and kept[0] < place < kept[-1]):
                raise InputError(f"{missing}, and so are those beyond it. Choose t0 and T to keep clear of it.")
            if not self.bridge_gaps:
                raise InputError(f"{missing}. Give bridge_gaps=True (--bridge-gaps) to interpolate across it.")
        return kept


def _moment(time: Axis, place: int) -> str:
    return time.text(time.nodes[place]) if time.calendar else f"t = {time.nodes[place]:g}"


def _warn_of_gaps(time: Axis, needed: range) -> None:
    steps = np.diff(time.nodes)
    lengths = steps / np.median(steps)
    if np.mean(np.abs(lengths - 1) < 0.01) < _MOSTLY:
        return
    for place in needed.start + np.flatnonzero(lengths[needed.start : needed.stop - 1] > 1.9)[:1]:
        warn(
            f"The record has no frame between {_moment(time, place)} and {_moment(time, place + 1)}, and the spline "
            "bridges that gap. Look for a missing file, or give bridge_gaps=True (--bridge-gaps) to accept it."
        )


@dataclass(frozen=True)
class InMemory:
    """Reads an array (…, components)."""

    values: np.ndarray

    def __call__(self, frames: range) -> Iterator[np.ndarray]:
        yield self.values[frames.start : frames.stop]
