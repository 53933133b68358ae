"""What a command prints about its result."""

import math
from collections.abc import Sequence

import numpy as np

from otdgen.engine.status import Status
from otdgen.output.comparison import Comparison
from otdgen.output.result import failed, heading, record_of
from otdgen.output.results import CovariantResult, FtleResult, OtdResult, SpectrumResult
from otdgen.output.times import instant_text

_MOST_ROWS = 40
_MOST_EXPONENTS = 12
_LARGE_UNCERTAINTY = 0.01  # as a share of the exponent, or of 1/|T| if that is more


def report(
    result: FtleResult | SpectrumResult | Comparison | OtdResult | CovariantResult, seconds: float
) -> tuple[str, bool]:
    """The text, and whether any point has numbers."""
    count = math.prod(record_of(result).shape)
    if isinstance(result, OtdResult | CovariantResult):
        return "\n".join([heading(result), *_rates(result)]), bool(np.isfinite(result.growth_rates).any())
    if isinstance(result, Comparison):
        return "\n".join([heading(result), result.table(), *_doubts(result.full)]), not failed(result.full.status).all()
    if count * np.size(result.settings["T"]) <= _MOST_ROWS:
        return "\n".join([heading(result), *_rows(result), *_doubts(result)]), not failed(result.status).all()
    low, high, total, good = math.inf, -math.inf, 0.0, 0
    # In parts, because a store may be larger than memory.
    for exponents in record_of(result).parts("exponents"):
        leading = exponents[..., 0][np.isfinite(exponents[..., 0])]
        low, high = leading.min(initial=low), leading.max(initial=high)
        total, good = total + leading.sum(), good + leading.size
    summary = (
        f"leading exponent: least {low:.6g}, mean {total / good:.6g}, greatest {high:.6g}" if good else "no exponents"
    )
    return "\n".join([f"{heading(result)}; {seconds:.3g} s", summary, *_doubts(result)]), good > 0


def _doubts(result: FtleResult | SpectrumResult) -> list[str]:
    """A line about the uncertainty, if it is large anywhere."""
    record, large, counted, most = record_of(result), 0, 0, 0.0
    if "uncertainty" not in record.arrays:
        return []
    for exponents, uncertainty in zip(record.parts("exponents"), record.parts("uncertainty"), strict=True):
        scale = np.maximum(np.abs(exponents[..., 0]), 1 / np.abs(result.settings["T"]))
        beyond = np.asarray(uncertainty)[uncertainty > _LARGE_UNCERTAINTY * scale]
        large += beyond.size
        counted += int(np.isfinite(uncertainty).sum())
        most = beyond.max(initial=most)
    if not large:
        return []
    finer = "--dt" if result.settings["dt"] else "--rtol and --atol"
    advice = "Shorten T." if result.settings.get("discrete") else f"Lower {finer}, or shorten T."
    return [
        f"{large} of {counted} leading exponents are uncertain by over {_LARGE_UNCERTAINTY:.0%}, "
        f"and by up to {most:.2g}: they may be those of a neighbouring trajectory. {advice}"
    ]


def _rates(result: OtdResult | CovariantResult) -> list[str]:
    """Over the times that were reached."""
    reached = np.isfinite(result.growth_rates).all(axis=1)
    if not reached.any():
        return ["no vectors"]
    lines = [f"mean growth rates: {_listed([f'{rate:.6g}' for rate in result.growth_rates[reached].mean(axis=0)])}"]
    if isinstance(result, CovariantResult) and result.angles.shape[1] > 1:
        angles = np.diagonal(result.angles[reached], 1, axis1=1, axis2=2).min(axis=0)
        lines.append(f"least angles between neighbours: {_listed([f'{angle:.3g}°' for angle in np.degrees(angles)])}")
    return lines


def _listed(values: Sequence[str]) -> str:
    return "  ".join(values[:_MOST_EXPONENTS]) + ("  …" if len(values) > _MOST_EXPONENTS else "")


def _rows(result: FtleResult | SpectrumResult) -> list[str]:
    rows, horizons, shape = [], np.array(result.settings["T"]), record_of(result).shape
    for index in np.ndindex(*shape, *horizons.shape):
        point = index[: len(shape)]
        place = [f"{name} = {values[i]:.10g}" for (name, values), i in zip(result.axes.items(), point, strict=True)]
        if "t0" in record_of(result).time_axes():
            place[0] = f"t0 = {instant_text(result.axes['t0'][point[0]], result.settings, '.10g')}"
        place += [f"T = {horizons[index[-1]]:g}"] if horizons.ndim else []
        values = [f"{value:.8g}" for value in result.exponents[index][: _MOST_EXPONENTS + 1]]
        if result.error is not None:
            values = [f"{value} ± {error:.2g}" for value, error in zip(values, result.error[index], strict=False)]
        notes = [f"Kaplan–Yorke dimension {result.dimension[point]:.4f}"] if isinstance(result, SpectrumResult) else []
        notes += [Status(int(result.status[point])).name] if result.status[point] else []
        notes += [f"after {result.elapsed[point]:.8g}"] if result.status[point] == Status.STOPPED else []
        rows.append(f"{', '.join(place) or 'exponents'}: {'; '.join([_listed(values), *notes])}")
    return rows
