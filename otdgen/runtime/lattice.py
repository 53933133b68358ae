"""A lattice: its tables follow from the sizes, the subscripts and the boundaries."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from otdgen.runtime.checks import refusal
from otdgen.runtime.layout import Fields, Form, Loop
from otdgen.runtime.sites import Sites, count_of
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
        return f"{name}[{', '.join(map(str, np.unravel_index(position - offset, shape)))}]" if shape else name

    def __repr__(self) -> str:
        return f"({self[0]!r}, ..., {self[-1]!r})"


class Lattice(Form):
    along = True

    def __init__(self, description: dict[str, Any], lanes: int) -> None:
        super().__init__(description, lanes)
        self.name, self.lattice = description["name"], description["lattice"]
        self.sizes, self.arrays = self.lattice["sizes"], self.lattice["arrays"]

    def fields(self, values: dict[str, Any]) -> tuple[int, Fields]:
        n, fields, sites = 0, {}, Sites(self.lattice, values)
        for name, indices in self.lattice["fields"].items():
            shape = sites.shape(indices)
            if min(shape, default=1) < 1:
                raise refusal(
                    f"The lattice would have the shape {shape}. Give {', '.join(self.sizes)} a positive value."
                )
            fields[name] = (n, shape)
            n += math.prod(shape)
        if n > MAX_STATES:
            raise refusal(f"{self.name} would have {n:,} states, and the limit is {MAX_STATES:,}. Lower its size.")
        return n, fields

    def places(self, values: dict[str, Any]) -> Fields:
        """Of all that a loop reads or writes."""
        return self.fields(values)[1]

    def state_names(self, values: dict[str, Any]) -> Sequence[str]:
        return SiteNames(self.fields(values)[1])

    def loops(self, values: dict[str, Any]) -> Iterator[Loop]:
        places = self.places(values)
        return (self._loop(loop, values, places) for loop in self.description["loops"])

    def start_loops(self, values: dict[str, Any]) -> Iterator[Loop]:
        places = self.fields(values)[1]
        return (self._loop(loop, values, places) for loop in self.description["start_loops"])

    def _loop(self, loop: dict[str, Any], values: dict[str, Any], places: Fields) -> Loop:
        sites = Sites(self.lattice, values)
        known = sites.terms(loop["indices"], loop["weights"]) if "weights" in loop else sites.visit(loop["indices"])
        count = count_of(known)
        at = []
        for name, subscripts in loop["at"]:
            offset, shape = places[name]
            boundaries = [self.lattice["boundaries"][index] for index in self.lattice["fields"].get(name, ())]
            axes = list(zip(shape, boundaries or [None] * len(shape), strict=True))
            positions = sites.positions([name, subscripts], axes, known) if count else np.zeros(0)
            at.append(np.broadcast_to(np.where(positions < 0, -1, positions + offset).astype(np.int32), count))
        if loop.get("uniform"):
            at.append(np.arange(count, dtype=np.int32))
        constants = [sites.entries(read, known) if read[0] in self.arrays else known[read[0]] for read in loop["site"]]
        return pack(at, [np.broadcast_to(column, count) for column in constants], self.lanes, loop.get("uniform", ()))
