"""A lattice with sums or plain states. The sums lie end to end in a column of their own: see sums.h."""

import math
from typing import Any

import numpy as np

from otdgen.runtime.checks import refusal
from otdgen.runtime.lattice import MAX_STATES, Lattice
from otdgen.runtime.layout import Fields
from otdgen.runtime.matrices import PANEL_VECTORS, Matrix
from otdgen.runtime.sites import Sites


class Network(Lattice):
    def __init__(self, description: dict[str, Any], lanes: int) -> None:
        super().__init__(description, lanes)
        # A matrix is read once for all the columns that it is given.
        self.together = 24 if description["matrices"] else 1

    def places(self, values: dict[str, Any]) -> Fields:
        return self._places(values)[0]

    def _places(self, values: dict[str, Any]) -> tuple[Fields, int]:
        """With the length of the column of sums, in vectors."""
        sites = Sites(self.lattice, values)
        places, rows = self.fields(values)[1], 0
        for name, indices in self.description["sums"].items():
            places[name] = (rows * self.lanes, sites.shape(indices))
            # A matrix writes whole strips.
            rows += -(-math.prod(places[name][1]) // self.lanes) + PANEL_VECTORS
        if rows * self.lanes > 10 * MAX_STATES:
            raise refusal(f"The sums of {self.name} would take {rows * self.lanes:,} numbers. Lower its size.")
        return places, rows

    def data(self, values: dict[str, Any]) -> list[np.ndarray]:
        """That length, each matrix followed by its transpose, and what these point to."""
        places, rows = self._places(values)
        packed = []
        for stage in self.description["matrices"]:
            matrix = Matrix(stage, Sites(self.lattice, values), self.lanes)
            source, target = places[stage["source"]][0], places[stage["target"]][0]
            packed += [matrix.packed(source, target, False), matrix.packed(target, source, True)]
        tables = [table for _, *tables in packed for table in tables]
        return [np.array([rows], np.int64), *(struct for struct, *_ in packed), *tables]
