"""The sites that a loop of a lattice visits, and where its subscripts point, for one set of parameters."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from otdgen.runtime.arrays import entries_at, nonzero, shape_of
from otdgen.runtime.checks import refusal

# Each costs about 100 bytes in tables, and as much again in every thread.
MAX_TERMS = 30_000_000
_ANY_LENGTH = 2**53

Known = dict[str, np.ndarray]  # the value of each index, at every site
Access = Sequence[Any]  # a name, and a formula for each subscript
_OPERATIONS: dict[str, Any] = {
    "+": np.add,
    "*": np.multiply,
    "//": np.floor_divide,
    "%": np.mod,
    "min": np.minimum,
    "max": np.maximum,
}


class Sites:
    def __init__(self, lattice: dict[str, Any], values: dict[str, Any]) -> None:
        self.lattice, self.values = lattice, values

    def whole(self, formula: Any, known: Known) -> Any:
        """The value of a formula of declare/subscripts.py."""
        if isinstance(formula, int):
            return formula
        if isinstance(formula, str):
            return known[formula] if formula in known else self.values[formula]
        operation, *arguments = formula
        if operation == "at":
            found = self.entries([arguments[0], arguments[1:]], known)
            if (found % 1).any() or (abs(found) > 2**53).any():
                raise refusal(f"The parameter {arguments[0]} stands in an index, so it must hold whole numbers.")
            return found.astype(np.int64)
        parts = [self.whole(argument, known) for argument in arguments]
        if operation in ("//", "%") and np.any(parts[1] == 0):
            raise refusal(f"An index divides by zero. Check {', '.join(self.lattice['sizes'])}.")
        if all(isinstance(part, int) for part in parts) and operation in "+*":
            # Exact, so that a size which is far too large is seen to be so.
            return sum(parts) if operation == "+" else math.prod(parts)
        return abs(parts[0]) if operation == "abs" else functools.reduce(_OPERATIONS[operation], parts)

    def extent(self, index: str, known: Known) -> Any:
        extent = self.whole(self.lattice["extents"][index], known)
        if np.any(extent < 0) and index not in self.lattice["boundaries"]:
            raise refusal(f"The sum over {index} would have {np.min(extent)} terms. Put its lower limit first.")
        return extent

    def is_ragged(self, index: str) -> bool:
        """Whether its length depends on another index."""

        def has_index(formula: Any) -> bool:
            if isinstance(formula, list):
                return any(map(has_index, formula[1:]))
            return formula in self.lattice["extents"]

        return has_index(self.lattice["extents"][index])

    def shape(self, indices: Sequence[str]) -> tuple[int, ...]:
        """Large enough for every site."""
        if not any(map(self.is_ragged, indices)):
            return tuple(int(self.extent(index, {})) for index in indices)
        known = self.visit(indices)
        return tuple(int(known[index].max(initial=-1)) + 1 for index in indices)

    def visit(self, indices: Sequence[str], known: Known | None = None) -> Known:
        """Every site of these indices, row-major, under each site that is known already."""
        known = dict(known or {})
        # As declared, a ragged index follows those on which it depends.
        ragged = [index for index in self.lattice["extents"] if index in indices and self.is_ragged(index)]
        for index in [index for index in indices if index not in (*known, *ragged)] + ragged:
            counts = np.broadcast_to(self.extent(index, known), count_of(known))
            total = int(counts.sum(dtype=float))
            if total > MAX_TERMS and not set(indices) <= self.lattice["boundaries"].keys():
                raise too_many_terms(total)
            known = {name: np.repeat(column, counts) for name, column in known.items()}
            known[index] = np.arange(total) - np.repeat(np.cumsum(counts) - counts, counts)
        return known

    def terms(self, indices: Sequence[str], weights: Sequence[Access]) -> Known:
        """The sites of a sum where no weight is zero. The last index varies slowest, so that lanes add to different
        totals."""
        if any(not shape_of(self.values[name]) and self.values[name] == 0 for name, _ in weights):
            return {index: np.zeros(0, np.int64) for index in indices}
        order = [indices[-1], *indices[:-1]]
        listed = [sites for weight in weights if (sites := self.listed(weight, indices)) is not None]
        known = self.visit(order, min(listed, key=count_of, default=None))
        if count_of(known) > MAX_TERMS:
            raise too_many_terms(count_of(known))
        for weight in weights:
            kept = np.broadcast_to(self.entries(weight, known) != 0, count_of(known))
            known = {index: column[kept] for index, column in known.items()}
        if listed or self.is_ragged(indices[-1]):
            sequence = np.lexsort([known[index] for index in reversed(order)])
            known = {index: column[sequence] for index, column in known.items()}
        return known

    def offsets(self, weight: Access, indices: Sequence[str]) -> dict[str, int] | None:
        """If each subscript is one index and an offset, as in W[i, j + 1], and stays inside: these offsets."""
        if any(map(self.is_ragged, indices)):
            return None
        name, subscripts = weight
        extents = dict(zip(indices, self.shape(indices), strict=True))
        grid = dict(zip(indices, np.indices(tuple(extents.values()), sparse=True), strict=True))
        offsets = {}
        for subscript, (length, _) in zip(subscripts, self._axes(name), strict=True):
            terms = subscript[1:] if isinstance(subscript, list) and subscript[0] == "+" else [subscript]
            moving = [term for term in terms if np.ndim(self.whole(term, grid))]
            if len(moving) != 1 or moving[0] not in indices or moving[0] in offsets:
                return None
            offset = offsets[moving[0]] = sum(self.whole(term, {}) for term in terms if term != moving[0])
            if offset < 0 or offset + extents[moving[0]] > length:
                return None
        return offsets

    def listed(self, weight: Access, indices: Sequence[str]) -> Known | None:
        """The sites at which a weight is not zero, if these can be read off its entries."""
        value = self.values[weight[0]]
        offsets = self.offsets(weight, indices) if shape_of(value) else None
        if offsets is None:
            return None
        places = np.unravel_index(nonzero(value)[0], value.shape)
        known = {index: place - offset for (index, offset), place in zip(offsets.items(), places, strict=True)}
        inside = np.all([(column >= 0) & (column < self.extent(index, {})) for index, column in known.items()], axis=0)
        return {index: column[inside] for index, column in known.items()}

    def _axes(self, name: str) -> list[tuple[int, str | None]]:
        """The length and the boundary of each axis of an array parameter."""
        axes, given = self.lattice["arrays"][name], shape_of(self.values[name])
        lengths = [None if length is None else int(self.whole(length, {})) for length, _ in axes]
        fits = len(given) == len(axes) and all(
            length in (None, size) for length, size in zip(lengths, given, strict=True)
        )
        if given and not fits:
            wanted = str(tuple(lengths)).replace("None", "any")
            raise refusal(
                f"The parameter {name} has the shape {given}. Give one number or {wanted}: change the sizes with it, "
                "or declare its IndexedBase with shape=."
            )
        # One number stands for an array of any length.
        sizes = given or [_ANY_LENGTH if length is None else length for length in lengths]
        return [(size, boundary) for size, (_, boundary) in zip(sizes, axes, strict=True)]

    def entries(self, access: Access, known: Known) -> np.ndarray:
        """Of an array parameter."""
        name, subscripts = access
        value, axes = self.values[name], self._axes(name)
        if shape_of(value):
            return entries_at(value, self.positions(access, axes, known))
        inside = [
            self.positions([name, [part]], [axis], known) >= 0 for part, axis in zip(subscripts, axes, strict=True)
        ]
        return np.where(functools.reduce(np.logical_and, inside), value, 0.0)

    def positions(self, access: Access, axes: Sequence[tuple[int, str | None]], known: Known) -> np.ndarray:
        """Row-major, and -1 beyond a zero boundary."""
        name, subscripts = access
        flat: Any = np.int64(0)
        outside: Any = np.False_
        for subscript, (size, boundary) in zip(subscripts, axes, strict=True):
            position = np.asarray(self.whole(subscript, known))
            if boundary == "periodic":
                position = position % size
            elif boundary == "zero-flux":
                position = np.minimum(position % (2 * size), (-1 - position) % (2 * size))
            beyond = (position < 0) | (position >= size)
            if boundary is None and beyond.any():
                raise refusal(
                    f"An index of {name} reaches past the edge: it is {position[beyond].flat[0]}, and that axis has "
                    f"{size} entries. Check the sizes, or declare the system with boundary=."
                )
            flat, outside = flat * size + position, outside | beyond
        return np.where(outside, -1, flat)


def count_of(known: Known) -> int:
    return len(next(iter(known.values()))) if known else 1


def too_many_terms(count: int) -> ValueError:
    return refusal(
        f"A sum would have {count:,} terms that must be computed one by one, and the limit is {MAX_TERMS:,}. "
        "Lower the size, give it sparse weights, or write it so that it separates, as sin(z[j] - z[i]) does."
    )
