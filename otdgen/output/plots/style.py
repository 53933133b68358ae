"""The options of `plot`, checked, and the scale that they and the values give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from otdgen.errors import InputError, suggest

# The bulk of the values lacks this share at each end. An outlier is beyond it by _REACH times its width.
_TAIL = 0.05
_REACH = 0.5
_FEWEST_FOR_OUTLIERS = 20


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    extend: str = "neither"  # the ends of a colour bar beyond which there are values


@dataclass(frozen=True)
class Style:
    index: int = 0
    cmap: Any = None
    vmin: float | None = None
    vmax: float | None = None
    colorbar: bool = True
    over: str | None = None
    fps: float = 10
    ridges: Any = False  # True, or the keywords of FtleResult.ridges
    # In a movie, each quantity keeps one scale through all frames.
    fixed: Mapping[str, Scale] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("vmin", "vmax"):
            limit = getattr(self, name)
            if limit is not None and not (isinstance(limit, Real) and math.isfinite(limit)):
                raise InputError(f"{name} must be a finite number, or None to follow the values, not {limit!r}.")
        if self.vmin is not None and self.vmax is not None and self.vmin >= self.vmax:
            raise InputError(f"vmin must be below vmax, but they are {self.vmin:g} and {self.vmax:g}. Swap them.")
        if not isinstance(self.colorbar, bool | np.bool_):
            raise InputError(f"colorbar must be True or False, not {self.colorbar!r}.")
        if not (isinstance(self.fps, Real) and 0 < self.fps < math.inf):
            raise InputError(f"fps must be a positive number of frames a second, not {self.fps!r}.")
        if not isinstance(self.ridges, bool | np.bool_ | Mapping):
            raise InputError("ridges must be True, or a dict of options such as {'strength': 0.2, 'length': 1}.")
        self.colours()

    def colours(self) -> Any:
        from matplotlib import colormaps

        try:
            return colormaps.get_cmap("viridis" if self.cmap is None else self.cmap)
        except (ValueError, TypeError, KeyError):
            raise InputError(f"There is no colour map {self.cmap!r}. {suggest(str(self.cmap), colormaps)}") from None


def scale_of(values: Any, vmin: float | None = None, vmax: float | None = None, robust: bool = True) -> Scale:
    """The range of the values, without any outliers if `robust`. The user's limits come first."""
    values = np.asarray(values)
    finite = values[np.isfinite(values)]
    if not finite.size:
        finite = np.array([0.0, 1.0])
    kept = _without_outliers(finite) if robust else finite
    low = float(kept.min() if vmin is None else vmin)
    high = float(kept.max() if vmax is None else vmax)
    if low >= high:
        # All values are equal, or beyond the one limit that was given.
        margin = float(np.ptp(finite)) or abs(low) / 10 or 1.0
        if vmin is None:
            low = high - margin
        if vmax is None:
            high = max(low, high) + margin
    below, above = finite.min() < low, finite.max() > high
    return Scale(low, high, "both" if below and above else "min" if below else "max" if above else "neither")


def _without_outliers(values: np.ndarray) -> np.ndarray:
    if values.size < _FEWEST_FOR_OUTLIERS:
        return values
    tail = math.ceil(_TAIL * values.size)
    low, high = np.partition(values, [tail, -1 - tail])[[tail, -1 - tail]]
    reach = _REACH * (high - low)
    return values[(values >= low - reach) & (values <= high + reach)] if reach else values
