"""The fields, indices, array parameters and boundaries of a lattice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from otdgen.declare.expressions import name_of, text
from otdgen.declare.names import Names, Role
from otdgen.declare.records import Declaration, Request
from otdgen.errors import DeclarationError, suggest

BOUNDARIES = ("periodic", "zero", "zero-flux")

# A whole-number combination of indices and sizes, by name. The key "" holds the constant.
Affine = dict[str, int]


@dataclass(frozen=True)
class Lattice:
    extents: dict[str, Affine]  # the length of each index
    boundaries: dict[str, str | None]  # of each index
    fields: dict[str, tuple[str, ...]]  # the indices of each field
    arrays: dict[str, tuple[str, ...]]  # the indices of each array parameter
    sizes: tuple[str, ...]  # the parameters that must be whole numbers

    def sections(self) -> dict[str, list[str]]:
        return {"Boundary": [f"{index}: {kind}" for index, kind in self.boundaries.items() if kind]}


def affine(expr: sp.Expr, where: str) -> Affine:
    form: Affine = {}
    for term in sp.Add.make_args(sp.expand(expr)):
        factor, variable = term.as_coeff_Mul()
        if not factor.is_Integer or not (variable == 1 or isinstance(variable, sp.Symbol | sp.Idx)):
            raise DeclarationError(
                f"{where} has the index {text(expr, 40)}. Use whole multiples of indices and sizes, "
                "such as i + 1 or n - 1 - i; the boundary takes care of wrapping."
            )
        key = "" if variable == 1 else name_of(variable)
        form[key] = form.get(key, 0) + int(factor)
    return form


def read_lattice(declaration: Declaration, request: Request, names: Names) -> Declaration:
    if not names.having(Role.FIELD):
        if request.boundary is not None:
            raise DeclarationError("boundary= is for lattices, whose states are indexed like z[i]. Remove it.")
        return declaration
    return replace(declaration, form=_lattice(declaration.keys, names, declaration.parameters, request.boundary))


def _lattice(states: Sequence[sp.Indexed], names: Names, parameters: Mapping[str, Any], boundary: Any) -> Lattice:
    extents = _extents(states)
    fields = {name_of(state): tuple(name_of(index) for index in state.indices) for state in states}
    boundaries = _boundaries(boundary, list(extents))
    sizes = {name: None for extent in extents.values() for name in extent if name}
    arrays: dict[str, tuple[str, ...]] = {}
    for where, state, access in names.accesses:
        own = fields[name_of(state)]
        if not isinstance(access, sp.Indexed):
            _check_own_indices([name_of(access)], own, where)
            continue
        name, subscripts = name_of(access), [affine(index, where) for index in access.indices]
        used = [[key for key in subscript if key in extents] for subscript in subscripts]
        indices = [name_of(index) for index in sp.Tuple(*access.indices).atoms(sp.Idx)]
        _check_own_indices([*indices, *(key for keys in used for key in keys)], own, where)
        sizes.update({key: None for subscript in subscripts for key in subscript if key and key not in extents})
        if name not in fields and name not in arrays:
            if any(len(keys) != 1 for keys in used):
                raise DeclarationError(f"{where} uses {access}. Index an array parameter by one index per axis.")
            arrays[name] = tuple(keys[0] for keys in used)
        axes = fields.get(name) or arrays[name]
        if len(axes) != len(subscripts):
            raise DeclarationError(f"{where} uses {access}, but {name} has {len(axes)} indices. Give it as many.")
        for axis, subscript in zip(axes, subscripts, strict=True):
            if boundaries[axis] is None and subscript.keys() == {axis, ""}:
                raise DeclarationError(
                    f"{where} uses {access}, which reaches past the edge. Pass boundary= one of {BOUNDARIES}."
                )
    for name in names.having(Role.ARRAY):
        if name not in arrays:
            raise DeclarationError(f"The array parameter {name} is in no equation, so it has no shape. Remove it.")
    for name in sizes:
        value = parameters.get(name)
        if not isinstance(value, float) or not value.is_integer():
            raise DeclarationError(f"{name} is a size or an offset, so it needs a whole number in parameters=.")
    for index, extent in extents.items():
        if sum(factor * (parameters[name] if name else 1) for name, factor in extent.items()) < 1:
            raise DeclarationError(f"The index {index} has no sites. Give it a size of at least 1.")
    return Lattice(extents, boundaries, fields, arrays, tuple(sizes))


def _check_own_indices(names: Sequence[str], own: Sequence[str], where: str) -> None:
    for name in names:
        if name not in own:
            raise DeclarationError(f"{where} uses the index {name}, which its state lacks. Use {', '.join(own)}.")


def _extents(states: Sequence[sp.Indexed]) -> dict[str, Affine]:
    extents: dict[str, Affine] = {}
    for state in states:
        indices = state.indices
        if not all(isinstance(index, sp.Idx) and index.lower == 0 for index in indices):
            raise DeclarationError(
                f"The state {state} needs bare indices that start at 0 and have a size, such as sympy.Idx('i', n). "
                "For single states use plain symbols."
            )
        if len(indices) > 2 or len(set(map(name_of, indices))) < len(indices):
            raise DeclarationError(f"The state {state} must have one index, or two different ones.")
        for index in indices:
            extent = affine(index.upper + 1, f"The size of {index}")
            if extents.setdefault(name_of(index), extent) != extent:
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
