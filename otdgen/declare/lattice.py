"""The fields, indices, array parameters, sums and boundaries of a lattice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from otdgen.declare.expressions import name_of
from otdgen.declare.names import Names, Role
from otdgen.declare.records import Declaration, Request
from otdgen.declare.subscripts import Formula, formula, leaves
from otdgen.declare.sums import Counter, Stage, Sums, stage_text
from otdgen.errors import DeclarationError, suggest

BOUNDARIES = ("periodic", "zero", "zero-flux")

# Of an array parameter: its length, or None if the value decides that, and what lies beyond its ends.
Axis = tuple[Formula | None, str | None]


@dataclass(frozen=True)
class Lattice:
    extents: dict[str, Formula]  # the length of each index, those of the sums too
    boundaries: dict[str, str | None]  # of each index of a field
    fields: dict[str, tuple[str, ...]]  # the indices of each field. A plain state has none.
    arrays: dict[str, tuple[Axis, ...]]
    sizes: tuple[str, ...]  # the parameters that must be whole numbers
    stages: tuple[Stage, ...]
    counters: dict[str, Counter]

    def sections(self) -> dict[str, list[str]]:
        return {
            "Boundary": [f"{index}: {kind}" for index, kind in self.boundaries.items() if kind],
            "Sums, as they are computed": [stage_text(stage, self.counters) for stage in self.stages],
        }


def read_lattice(declaration: Declaration, request: Request, names: Names, sums: Sums) -> Declaration:
    if request.boundary is not None and not names.having(Role.FIELD):
        raise DeclarationError("boundary= is for lattices, whose states are indexed like z[i]. Remove it.")
    if not (names.having(Role.FIELD) or names.having(Role.ARRAY) or sums.stages):
        return declaration
    return replace(declaration, form=_Reader(declaration, names, sums, request.boundary).lattice())


class _Reader:
    def __init__(self, declaration: Declaration, names: Names, sums: Sums, boundary: Any) -> None:
        self.names, self.sums, self.parameters = names, sums, declaration.parameters
        self.extents = _extents([state for state in declaration.keys if isinstance(state, sp.Indexed)])
        self.fields = {name_of(state): _index_names(state) for state in declaration.keys}
        self.boundaries = _boundaries(boundary, list(self.extents))
        self.arrays: dict[str, tuple[Axis, ...]] = {}
        self.sizes: dict[str, None] = {}

    def lattice(self) -> Lattice:
        counts = {name: counter.count for name, counter in self.sums.counters.items()}
        for index, size in (self.extents | counts).items():
            for leaf in leaves(size):
                is_unknown = isinstance(leaf, sp.Idx) and name_of(leaf) not in self.names.having(Role.INDEX)
                if is_unknown or (index in self.extents and (self._is_index(leaf) or isinstance(leaf, sp.Indexed))):
                    raise DeclarationError(f"The range of {index} uses {leaf}. Give it in sizes from parameters=.")
        extents = {index: self._whole(size, f"The range of {index}") for index, size in (self.extents | counts).items()}
        for where, state, access in self.names.accesses:
            self._read_access(access, _index_names(state), where)
        for name in self.names.having(Role.ARRAY):
            if name not in self.arrays:
                raise DeclarationError(f"The array parameter {name} is in no equation, so it has no shape. Remove it.")
        for index, size in self.extents.items():
            if size.xreplace({leaf: self.parameters[name_of(leaf)] for leaf in leaves(size)}) < 1:
                raise DeclarationError(f"The index {index} has no sites. Give it a size of at least 1.")
        stages = tuple(self.sums.stages.values())
        return Lattice(
            extents, self.boundaries, self.fields, self.arrays, tuple(self.sizes), stages, self.sums.counters
        )

    def _is_index(self, leaf: sp.Basic) -> bool:
        return isinstance(leaf, sp.Idx) or self.names.roles.get(name_of(leaf)) is Role.INDEX

    def _is_size(self, leaf: sp.Basic) -> bool:
        value = self.parameters.get(name_of(leaf))
        return self.names.roles.get(name_of(leaf)) is Role.PARAMETER and isinstance(value, float) and value.is_integer()

    def _whole(self, expr: sp.Expr, where: str) -> Formula:
        """Notes the sizes and the arrays in a subscript or a length."""
        for leaf in leaves(expr):
            name = name_of(leaf)
            if isinstance(leaf, sp.Indexed):
                if self.names.roles.get(name) is not Role.ARRAY:
                    raise DeclarationError(f"{where} has {leaf} in an index. Only an array parameter may stand there.")
                self._read_axes(leaf, where)
            elif not self._is_index(leaf):
                if not self._is_size(leaf):
                    raise DeclarationError(f"{name} is a size or an offset, so it needs a whole number in parameters=.")
                self.sizes[name] = None
        return formula(expr, where)

    def _read_access(self, access: sp.Basic, own: Sequence[str], where: str) -> None:
        for name in (name_of(leaf) for leaf in leaves(access) if self._is_index(leaf)):
            if name not in own:
                fix = f"Use {', '.join(own)}, or sum over it." if own else "Sum over it, or give it a number."
                raise DeclarationError(f"{where} uses the index {name}, which its state lacks. {fix}")
        if isinstance(access, sp.Indexed):
            for subscript in access.indices:
                self._whole(subscript, where)
            if self.names.roles[name_of(access)] in (Role.FIELD, Role.ARRAY):
                self._read_axes(access, where)

    def _read_axes(self, access: sp.Indexed, where: str) -> None:
        name = name_of(access)
        if name in self.fields:
            axes = tuple((self.extents[index], self.boundaries[index]) for index in self.fields[name])
        else:
            found = tuple(self._axis(access, position, where) for position in range(len(access.indices)))
            axes = self.arrays.setdefault(name, found)
            if len(axes) == len(found):
                merged = (new if old[0] is None else old for old, new in zip(axes, found, strict=True))
                axes = self.arrays[name] = tuple(merged)
        if len(axes) != len(access.indices):
            raise DeclarationError(f"{where} uses {access}, but {name} has {len(axes)} indices. Give it as many.")
        for index, subscript in zip(self.fields.get(name, ()), access.indices, strict=False):
            offset, moving = subscript.as_coeff_Add()
            if self.boundaries[index] is None and offset and isinstance(moving, sp.Idx) and name_of(moving) == index:
                raise DeclarationError(
                    f"{where} uses {access}, which reaches past the edge. Pass boundary= one of {BOUNDARIES}."
                )

    def _axis(self, access: sp.Indexed, position: int, where: str) -> Axis:
        """An axis is as long as the IndexedBase says or, failing that, as the index that runs along it."""
        subscript = access.indices[position]
        indices = [name_of(leaf) for leaf in leaves(subscript) if self._is_index(leaf)]
        own = [index for index in indices if index in self.extents]
        length, boundary = None, self.boundaries[own[0]] if len(own) == 1 else None
        if subscript.atoms(sp.floor, sp.Mod, sp.Indexed, sp.Min, sp.Max, sp.Abs):
            boundary = None
        elif len(own) == 1 and (len(indices) == 1 or boundary):
            length = self.extents[own[0]]
        elif len(indices) == 1 and indices[0] in self.sums.counters:
            counter, kinds = self.sums.counters[indices[0]], set(self.boundaries.values())
            length, boundary = (
                counter.span,
                self.boundaries.get(counter.label, kinds.pop() if len(kinds) == 1 else None),
            )
        declared = access.base.shape
        if declared is not None and all(map(self._is_size, leaves(declared))):
            length = declared[position]
        if length is None or not all(map(self._is_size, leaves(length))):
            return None, None
        return self._whole(length, where), boundary


def _index_names(state: sp.Basic) -> tuple[str, ...]:
    return tuple(map(name_of, getattr(state, "indices", ())))


def _extents(states: Sequence[sp.Indexed]) -> dict[str, sp.Expr]:
    extents: dict[str, sp.Expr] = {}
    for state in states:
        indices = state.indices
        if not all(isinstance(index, sp.Idx) and index.lower == 0 for index in indices):
            raise DeclarationError(
                f"The state {state} needs bare indices that start at 0 and have a size, such as sympy.Idx('i', n). "
                "A single state is a plain symbol, or has whole numbers as in z[0]."
            )
        if len(indices) > 2 or len(set(map(name_of, indices))) < len(indices):
            raise DeclarationError(f"The state {state} must have one index, or two different ones.")
        for index in indices:
            extent = sp.expand(index.upper + 1)
            if str(extents.setdefault(name_of(index), extent)) != str(extent):
                raise DeclarationError(f"The name {index} is used twice, for indices of two sizes. Rename one.")
    return extents


def _boundaries(boundary: Any, indices: list[str]) -> dict[str, str | None]:
    given = {str(key): kind for key, kind in boundary.items()} if isinstance(boundary, Mapping) else None
    for name in given or ():
        if name not in indices:
            raise DeclarationError(f"boundary names {name}, which is not an index. {suggest(name, indices)}")
    kinds: dict[str, str | None] = {}
    for index in indices:
        kind = boundary if given is None else given.get(index)
        kinds[index] = None if kind is None else str(kind).replace("_", "-")
        if kind is not None and kinds[index] not in BOUNDARIES:
            raise DeclarationError(f"{kind!r} is not a boundary. {suggest(str(kind), BOUNDARIES)}")
    return kinds
