"""Opens velocity files through xarray, and reads their frames one at a time."""

import contextlib
import glob
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen.data.fills import Peak, peak_of, refuse_fill
from otdgen.errors import InputError

# A path, or else an xarray.Dataset.
Source = Any

# NetCDF's own fill value, which a file need not declare, is just above this.
_UNWRITTEN = 9.9e36


def sources_of(given: Any) -> list[Source]:
    import xarray

    found: list[Source] = []
    is_one = isinstance(given, str | os.PathLike | xarray.Dataset | xarray.DataArray) or not hasattr(given, "__iter__")
    for item in [given] if is_one else given:
        if isinstance(item, xarray.Dataset):
            found.append(item)
        elif isinstance(item, str | os.PathLike):
            pattern = os.path.expanduser(item)
            paths = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))
            if not paths:
                raise InputError(f"There is no file {os.fspath(item)}. Check the path.")
            found += map(os.path.abspath, paths)
        else:
            raise InputError(f"The data must be a path, a pattern, a list of paths or a Dataset, not {item!r:.60}.")
    if not found:
        raise InputError("The list of files is empty. Give at least one.")
    # Each once, even if two patterns match it.
    return list({source if isinstance(source, str) else id(source): source for source in found}.values())


def label(source: Source) -> str:
    return os.path.basename(source) if isinstance(source, str) else "the Dataset"


def stamp(source: Source) -> tuple[int, int] | None:
    try:
        return (os.stat(source).st_size, os.stat(source).st_mtime_ns) if isinstance(source, str) else None
    except OSError:
        return (0, 0)


@contextlib.contextmanager
def opened(source: Source) -> Iterator[Any]:
    """With packed integers and fill values decoded. Times are left as they are, since their units may be misspelled."""
    import xarray

    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        if not isinstance(source, str):
            packed = any({"scale_factor", "_FillValue", "missing_value"} & set(x.attrs) for x in source.values())
            dataset = xarray.decode_cf(source, **options) if packed else source
        else:
            try:
                dataset = xarray.open_dataset(source, cache=False, **options)
            except (OSError, ValueError, AttributeError, KeyError, RuntimeError) as error:
                raise InputError(
                    f"Cannot read {source} as NetCDF or Zarr: {str(error).splitlines()[0][:100]}. If it is whole, "
                    "read it yourself, and give otdgen.velocity an xarray.Dataset with named axes."
                ) from None
    try:
        yield dataset
    finally:
        if isinstance(source, str):
            dataset.close()


@dataclass(frozen=True, eq=False)
class Piece:
    """Where one component lies in one source."""

    source: Source
    stamp: tuple[int, int] | None
    name: str
    fixed: Mapping[str, int]  # the place on each axis that is not the table's
    time: str | None  # the dimension, if it has one
    space: Mapping[str, np.ndarray]  # the other dimensions in the table's order, with the places to take along each
    scale: float = 1.0

    def read(self, dataset: Any, frame: int) -> np.ndarray:
        variable = dataset[self.name].variable
        chosen = variable.isel({**self.fixed, **({self.time: frame} if self.time else {})})
        try:
            values = np.asarray(chosen.compute().transpose(*self.space).values, float)
        except (OSError, RuntimeError) as error:
            raise InputError(f"Cannot read {self.name} from {label(self.source)}: {error}. Fetch it again.") from None
        low, high = _valid_range(variable)
        values = np.where((values >= low) & (values <= high), self.scale * values, np.nan)
        return values[np.ix_(*self.space.values())]


def _valid_range(variable: Any) -> tuple[float, float]:
    """xarray leaves this part of the conventions to its users."""
    attributes, packing = variable.attrs, variable.encoding
    given = attributes.get("valid_range", [attributes.get("valid_min"), attributes.get("valid_max")])
    if np.shape(given) != (2,):
        return -_UNWRITTEN, _UNWRITTEN
    scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    limits = []
    for limit, side in zip(given, (-1, 1), strict=True):
        kind = np.asarray(limit).dtype.kind
        if kind in "iu" and (scale, offset) != (1, 0):
            limits.append(offset + scale * (float(limit) + side / 2))
        else:
            # A limit is often the extreme itself, rounded.
            limits.append(float(limit) + side * 1e-4 * abs(float(limit)) if kind in "fiu" else side * _UNWRITTEN)
    return min(limits), max(limits)


Place = tuple[Piece, int]  # of a frame


@dataclass(frozen=True, eq=False)
class Frames:
    """Reads a Table. For each frame and component there is a list of places: none if it is missing."""

    places: Sequence[Sequence[Sequence[Place]]]
    shape: tuple[int, ...]  # of a frame
    is_steady: bool
    fastest: float = np.inf  # of the horizontal components, in m/s

    def __call__(self, frames: range) -> Iterator[np.ndarray]:
        if self.is_steady:
            yield from (frame[0] for frame in self._frames(range(1)))
        else:
            yield from self._frames(frames)

    def _frames(self, frames: range) -> Iterator[np.ndarray]:
        open_now: dict[int, tuple[Any, contextlib.ExitStack]] = {}
        peaks: list[Peak] = []
        try:
            for frame in frames:
                sources = {id(piece.source): piece for places in self.places[frame] for piece, _ in places}
                for key in open_now.keys() - sources.keys():
                    open_now.pop(key)[1].close()
                for key in sources.keys() - open_now.keys():
                    if stamp(sources[key].source) != sources[key].stamp:
                        raise InputError(f"{sources[key].source} has changed or gone. Call otdgen.velocity again.")
                    stack = contextlib.ExitStack()
                    open_now[key] = (stack.enter_context(opened(sources[key].source)), stack)
                datasets = {key: dataset for key, (dataset, _) in open_now.items()}
                components = [
                    self._component(places, datasets, self.fastest if index < 2 else np.inf, peaks)
                    for index, places in enumerate(self.places[frame])
                ]
                yield np.stack(components, axis=-1)[None]
            refuse_fill(peaks)
        finally:
            for _, stack in open_now.values():
                stack.close()

    def _component(
        self, places: Sequence[Place], datasets: Mapping[int, Any], fastest: float, peaks: list[Peak]
    ) -> np.ndarray:
        """Also adds its peak to `peaks`."""
        if not places:
            return np.full(self.shape, np.nan)
        first, *others = (piece.read(datasets[id(piece.source)], frame) for piece, frame in places)
        name, sources = places[0][0].name, " and ".join(label(piece.source) for piece, _ in places[:2])
        if not all(np.array_equal(first, other, equal_nan=True) for other in others):
            raise InputError(f"{sources} give different values of {name} for the same time. Leave one of them out.")
        if (np.abs(first) > fastest).any():
            raise InputError(
                f"{name} in {sources} reaches {np.nanmax(np.abs(first)):.3g} m/s, which no wind or current does. "
                "Give the right units= (--units), or mask its fill value in a Dataset."
            )
        piece = places[0][0]
        peak = peak_of(first, piece.scale, name, sources)
        # A file that bounds its values on both sides has vouched for them.
        is_vouched = max(map(abs, _valid_range(datasets[id(piece.source)].variables[name]))) < _UNWRITTEN
        peaks.append(peak._replace(repeats=0) if is_vouched else peak)
        return first
