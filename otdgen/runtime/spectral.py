"""A PDE on a periodic box: the tables of spectral.pxi follow from the resolution.

A spectrum holds the wavenumbers -K to K of each axis, with K = n // 2, but only 0 to K of the last. Where n is even,
the grid cannot tell K from -K. Those twins then hold half of the coefficient each, and are kept equal.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from otdgen.runtime.checks import refusal
from otdgen.runtime.fourier import Transform, fast_size
from otdgen.runtime.lattice import MAX_STATES, SiteNames
from otdgen.runtime.layout import Fields, Form, Layout, Loop

FEWEST_POINTS = 4
_MOST_AXES = 3
_BATCH_DOUBLES = 32_768  # transformed in one call: few enough for the second-level cache
_EDGE_SHARE = 8  # the highest eighth of the wavenumbers tells whether a field is resolved
_WEIGHT_AT_HALF = 1e-4
# Each band of wavenumbers has this share of the one before, down to as many as these points would give.
_NARROWING, _NARROWEST = 0.8, 32


class Spectral(Form):
    along = True

    def __init__(self, description: dict[str, Any], lanes: int) -> None:
        super().__init__(description, lanes)
        self.space, self.program = description["space"], description["program"]
        self.sizes = list(dict.fromkeys(name for axis in self.space.values() for name in axis["points"]["powers"]))

    def resolution(self, values: dict[str, Any]) -> tuple[int, ...]:
        counts = {name: _product(axis["points"], values) for name, axis in self.space.items()}
        for name, count in counts.items():
            if not count >= FEWEST_POINTS or abs(count - round(count)) > 1e-6:
                raise refusal(f"{name} would have {count:g} points. Give it a whole number, {FEWEST_POINTS} or more.")
        return tuple(map(round, counts.values()))

    def lengths(self, values: dict[str, Any]) -> dict[str, Any]:
        """A parameter may be an array here."""
        lengths = {name: _product(axis["length"], values) for name, axis in self.space.items()}
        for name, length in lengths.items():
            if not np.all((length > 0) & np.isfinite(length)):
                raise refusal(f"The box would have the length {np.min(length):g} along {name}. Make it positive.")
        return lengths

    def fields(self, values: dict[str, Any]) -> tuple[int, Fields]:
        shape, names = self.resolution(values), self.description["states"]
        n = len(names) * math.prod(shape)
        if n > MAX_STATES:
            raise refusal(f"There would be {n:,} states, and the limit is {MAX_STATES:,}. Lower the resolution.")
        return n, {name: (index * math.prod(shape), shape) for index, name in enumerate(names)}

    def state_names(self, values: dict[str, Any]) -> Sequence[str]:
        return SiteNames(self.fields(values)[1])

    def layout(self, values: dict[str, Any], loops: Iterable[Loop], data: Sequence[np.ndarray] = ()) -> Layout:
        n, fields = self.fields(values)
        shape, shares = self.resolution(values), [1.0]
        while _NARROWING * shares[-1] * max(shape) >= _NARROWEST:
            shares.append(_NARROWING * shares[-1])
        box = None
        for share in reversed(shares):
            box = _Box(shape, share, len(fields), self.program, self.lanes, box)
        assert box is not None
        return Layout(n, fields, box.sizes, box.kept)


def edge_weights(waves: Sequence[np.ndarray], highest: Sequence[int]) -> np.ndarray:
    """How much each mode's power tells of a lack of resolution: 1 for the highest of any axis, and 0 below half.

    Those between count a little, because a field with a symmetry may have nothing in the highest.
    """
    weights = np.zeros(waves[0].shape)
    for wave, most in zip(waves, highest, strict=True):
        edge = most + 1 - max(2, most // _EDGE_SHARE)
        below = np.maximum(edge - np.abs(wave), 0) / max(edge - most / 2, 1)
        weights = np.maximum(weights, np.where(2 * np.abs(wave) > most, _WEIGHT_AT_HALF**below, 0))
    return weights


def _product(monomial: dict[str, Any], values: dict[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        powers = (np.asarray(values[name], float) ** power for name, power in monomial["powers"].items())
        return math.prod(powers, start=monomial["factor"])


class _Box:
    """For a share of the wavenumbers: a Shape, its Modes and its Box as integers, and all that they point to."""

    def __init__(
        self,
        shape: tuple[int, ...],
        share: float,
        fields: int,
        program: dict[str, Any],
        lanes: int,
        narrower: "_Box | None",
    ) -> None:
        self.lanes, self.shape = lanes, shape
        self.kept: list[Any] = [narrower]
        reach = self.reach = [math.ceil(share * (size // 2)) for size in shape]
        axes = [*(np.arange(-most, most + 1) for most in reach[:-1]), np.arange(reach[-1] + 1)]
        self.waves = np.meshgrid(*axes, indexing="ij")
        # A product of that degree then has no alias among the wavenumbers that are kept.
        fine = tuple(
            fast_size((program["degree"] + 1) * most + (2 * most < size))
            for most, size in zip(reach, shape, strict=True)
        )
        rows = self.vectors(fields * math.prod(shape))
        spectrum, sites = 2 * self.vectors(self.waves[0].size), self.vectors(math.prod(fine))
        levels = program["levels"]
        widest = max((max(len(level["inputs"]), len(level["products"])) for level in levels), default=1)
        batch = max(1, _BATCH_DOUBLES // math.prod(fine))
        together = max(1, batch // widest)
        slots = fields + sum(len(level["products"]) for level in levels)
        rooms = [
            program["operators"] * spectrum,
            together * slots * spectrum,
            together * fields * spectrum,
            spectrum,
            self.vectors(max(batch * _half_doubles(fine), together * fields * _half_doubles(shape))),
            together * widest * sites,
            together * widest * sites,
            rows,
        ]
        landmarks = sites * sum(level["landmarks"] for level in levels)
        jacobian = sites * sum(level["entries"] for level in levels) + 2 * landmarks
        self.entries: int = max(sum(rooms) + jacobian, narrower.entries if narrower else 0)
        twinned = [(2 * np.abs(wave) == size) for wave, size in zip(self.waves, shape, strict=True)]
        copies = 2.0 ** np.sum(twinned, axis=0)
        weight = copies * np.where(self.waves[-1] > 0, 2, 1)
        shares = np.max([np.abs(wave) / (size // 2) for wave, size in zip(self.waves, shape, strict=True)], axis=0)
        modes = [
            *(spectrum // 2, jacobian),
            *map(self.padded, (weight, weight * edge_weights(self.waves, reach), shares)),
            self.padded(copies, fill=1),
            np.float64(share).view(np.int64),
            narrower.sizes.ctypes.data if narrower else 0,
        ]
        box = [
            *self.grid(shape, fields, rows * lanes),
            *self.grid(fine, 1, sites * lanes),
            *self.per_axis(self.waves),
            *(axes[-1].size, self.waves[0].size // axes[-1].size, batch, slots),
            *self.table(self.twins()),
            *self.table(program["linear"]),
            *self.table(program["rest"]),
            *self.table([self.level(level) for level in levels]),
            *np.cumsum([0, *rooms]),
        ]
        arrays = self.keep([[self.keep(record), 1, 1, 1, 1] for record in (modes, box)])
        sizes = [fields * math.prod(shape), rows, self.entries, landmarks, together, arrays]
        self.sizes: np.ndarray = np.array(sizes, np.int64)

    def vectors(self, doubles: int) -> int:
        return -(-doubles // self.lanes)

    def keep(self, table: Any, kind: type = np.int64) -> int:
        self.kept.append(np.ascontiguousarray(table, kind))
        return int(self.kept[-1].ctypes.data)

    def padded(self, table: np.ndarray, fill: float = 0) -> int:
        return self.keep(np.append(table, [fill] * (-table.size % self.lanes)), float)

    def table(self, rows: Any) -> list[int]:
        return [len(rows), self.keep(rows)]

    def per_axis(self, tables: Sequence[np.ndarray]) -> list[int]:
        return [*map(self.padded, tables), *[0] * (_MOST_AXES - len(tables))]

    def level(self, level: dict[str, Any]) -> list[int]:
        return [*self.table(level["inputs"]), *self.table(level["products"]), level["entries"], level["landmarks"]]

    def grid(self, shape: tuple[int, ...], run: int, stride: int) -> list[int]:
        transform = Transform(shape, self.reach[-1] + 1, run, stride)
        self.kept.append(transform)
        row_starts = np.ravel_multi_index([wave[..., 0] for wave in self.waves], transform.half, mode="wrap")
        places = np.meshgrid(*(np.arange(size) / size for size in shape), indexing="ij")
        sizes = [math.prod(shape), self.vectors(math.prod(shape)), _half_doubles(shape)]
        return [id(transform), *sizes, self.keep(2 * row_starts), *self.per_axis(places)]

    def twins(self) -> np.ndarray:
        """Rows of a mode, its twin, and -1 if the spectrum holds the twin's conjugate. One axis follows another."""
        index = np.arange(self.waves[0].size).reshape(self.waves[0].shape)
        pairs = [np.zeros((0, 3), np.int64)]
        for axis, size in enumerate(self.shape):
            if size == 2 * self.reach[axis]:
                is_last = axis == index.ndim - 1
                own = index.take(-1, axis).ravel()
                twin = own[::-1] if is_last else index.take(0, axis).ravel()
                pairs.append(np.column_stack([own, twin, np.full(own.size, -1 if is_last else 1)]))
        return np.concatenate(pairs)


def _half_doubles(shape: Sequence[int]) -> int:
    return 2 * math.prod(shape[:-1]) * (shape[-1] // 2 + 1)
