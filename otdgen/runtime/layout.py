"""Where the states of a system lie, and the Shape of kernel.h that tells the compiled code."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Fields = dict[str, tuple[int, tuple[int, ...]]]  # where each field starts, and its shape
Loop = list[np.ndarray]  # as tables.pack makes it
_AXES = 4  # of an Array in kernel.h


class Layout(NamedTuple):
    """The sizes and tables of one set of parameters."""

    n: int
    fields: Fields  # empty without a lattice
    shape: np.ndarray  # the Shape of kernel.h
    tables: list[np.ndarray]  # what it points to

    @property
    def entries(self) -> int:
        """The vectors that one Jacobian takes."""
        return int(self.shape[2])


class Form:
    """A system that is written out. The other forms override what differs."""

    along = False  # whether one trajectory lies along the lanes
    sizes: Sequence[str] = ()  # the parameters that must be whole numbers
    arrays: Mapping[str, Any] = {}  # those that may be arrays
    together = 1  # how many columns a product should be given at once

    def __init__(self, description: dict[str, Any], lanes: int) -> None:
        self.description, self.lanes = description, lanes

    def fields(self, values: dict[str, Any]) -> tuple[int, Fields]:
        """The number of states, and the fields."""
        return len(self.description["states"]), {}

    def state_names(self, values: dict[str, Any]) -> Sequence[str]:
        return tuple(self.description["states"])

    def loops(self, values: dict[str, Any]) -> Iterator[Loop]:
        return iter(())

    def start_loops(self, values: dict[str, Any]) -> Iterator[Loop]:
        return iter(())

    def data(self, values: dict[str, Any]) -> list[np.ndarray]:
        """The arrays that the compiled code reads as shape.arrays[0], [1] and so on."""
        return []

    def _total(self, key: str, loops: list[Loop]) -> int:
        """Of a count that the description gives for one chunk of each loop."""
        counts = self.description.get(key, ())
        return sum(count * len(loop[0]) for count, loop in zip(counts, loops, strict=False)) if loops else sum(counts)

    def layout(self, values: dict[str, Any], loops: Iterable[Loop], data: Sequence[np.ndarray] = ()) -> Layout:
        n, fields = self.fields(values)
        loops, data = list(loops), [np.ascontiguousarray(array) for array in data]
        entries, landmarks = (self._total(key, loops) for key in ("entries", "landmarks"))
        arrays = np.array([[x.ctypes.data, *x.shape, *[1] * (_AXES - x.ndim)] for x in data], dtype=np.int64)
        rows = -(-n // self.lanes) if self.along else n
        shape = [n, rows, entries + 2 * landmarks, landmarks, self.together, arrays.ctypes.data]
        for loop in loops:
            shape += [len(loop[0]), *(table.ctypes.data for table in loop)]
        tables = [table for loop in loops for table in loop]
        return Layout(n, fields, np.array(shape, dtype=np.int64), [*tables, arrays, *data])
