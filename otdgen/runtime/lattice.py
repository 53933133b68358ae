"""A lattice: its tables follow from the sizes, the subscripts and the boundaries."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from otdgen.runtime.checks import refusal
from otdgen.runtime.layout import Fields, Form, Loop
from otdgen.runtime.tables import pack

MAX_STATES = 200_000_000


class SiteNames(Sequence[str]):
    """The state names of a lattice, made when they are asked for."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields

    def __len__(self) -> int:
        return sum(math.prod(shape) for _, shape in self.fields.values())

    def __getitem__(self, index: Any) -> Any:
        position = range(len(self))[index]
        if isinstance(position, range):
            return tuple(self[each] for each in position)
        name, (offset, shape) = [item for item in self.fields.items() if item[1][0] <= position][-1]
        return f"{name}[{', '.join(map(str, np.unravel_index(position - offset, shape)))}]"

    def __repr__(self) -> str:
        return f"({self[0]!r}, ..., {self[-1]!r})"


class Lattice(Form):
    along = True

    def __init__(self, description: dict[str, Any], lanes: int) -> None:
        super().__init__(description, lanes)
        self.name, self.lattice = description["name"], description["lattice"]
        self.sizes, self.arrays = self.lattice["sizes"], self.lattice["arrays"]

    def fields(self, values: dict[str, Any]) -> tuple[int, Fields]:
        n, fields = 0, {}
        for name, indices in self.lattice["fields"].items():
            fields[name] = (n, self._extents(indices, values))
            n += math.prod(fields[name][1])
        if n > MAX_STATES:
            raise refusal(f"{self.name} would have {n:,} states, and the limit is {MAX_STATES:,}. Lower its size.")
        return n, fields

    def _extents(self, indices: Sequence[str], values: dict[str, Any]) -> tuple[int, ...]:
        extents = tuple(_affine(self.lattice["extents"][index], values) for index in indices)
        if min(extents) < 1:
            raise refusal(f"The lattice would have the shape {extents}. Give {', '.join(self.sizes)} a positive value.")
        return extents

    def state_names(self, values: dict[str, Any]) -> Sequence[str]:
        return SiteNames(self.fields(values)[1])

    def loops(self, values: dict[str, Any]) -> Iterator[Loop]:
        return (self._loop(loop, values) for loop in self.description["loops"])

    def start_loops(self, values: dict[str, Any]) -> Iterator[Loop]:
        return (self._loop(loop, values) for loop in self.description["start_loops"])

    def _loop(self, loop: dict[str, Any], values: dict[str, Any]) -> Loop:
        fields = self.fields(values)[1]
        extents = self._extents(loop["indices"], values)
        known = values | dict(zip(loop["indices"], np.indices(extents, sparse=True), strict=True))

        def sites(name: str, indices: list[str], subscripts: list[dict[str, int]], offset: int) -> np.ndarray:
            flat, outside = np.zeros(extents, np.int64), np.zeros(extents, bool)
            for index, subscript, size in zip(indices, subscripts, self._extents(indices, values), strict=True):
                position, boundary = np.asarray(_affine(subscript, known)), self.lattice["boundaries"][index]
                if boundary == "periodic":
                    position = position % size
                elif boundary == "zero-flux":
                    position = np.minimum(position % (2 * size), (-1 - position) % (2 * size))
                outside |= (position < 0) | (position >= size)
                if boundary is None and outside.any():
                    raise refusal(f"An index of {name} reaches past the edge. Declare the system with boundary=.")
                flat = flat * size + position
            return np.where(outside, -1, flat + offset).astype(np.int32).ravel()

        def constants(name: str, subscripts: list[dict[str, int]]) -> np.ndarray:
            if name not in self.arrays:
                return np.broadcast_to(known[name], extents).ravel()
            shape = self._extents(self.arrays[name], values)
            if np.shape(values[name]) not in ((), shape):
                raise refusal(f"The parameter {name} has the shape {values[name].shape}. Give one number or {shape}.")
            padded = np.append(np.broadcast_to(values[name], shape), 0.0)
            return padded[sites(name, self.arrays[name], subscripts, 0)]

        at = [sites(name, self.lattice["fields"][name], subscripts, fields[name][0]) for name, subscripts in loop["at"]]
        return pack(at, [constants(name, subscripts) for name, subscripts in loop["site"]], self.lanes)


def _affine(form: dict[str, int], known: dict[str, Any]) -> Any:
    return sum(factor * known[name] if name else factor for name, factor in form.items())
