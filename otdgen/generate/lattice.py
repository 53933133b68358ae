"""The form of a lattice: one loop for the fields of each set of indices."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from otdgen.declare.expressions import name_of, text, variables
from otdgen.declare.lattice import Lattice
from otdgen.declare.records import Declaration
from otdgen.declare.subscripts import formula
from otdgen.generate.blocks import Block
from otdgen.generate.kernels import Kernel, KernelWriter, counts
from otdgen.generate.parts import Part, Scope
from otdgen.package import render


def lattice_form(declaration: Declaration, scope: Scope) -> Part | None:
    lattice = declaration.form
    if not isinstance(lattice, Lattice):
        return None
    blocks = field_blocks(lattice, dict(zip(declaration.keys, declaration.rates, strict=True)))
    starts = start_blocks(lattice, declaration)
    writer = KernelWriter(scope, looped=True, has_ghosts="zero" in lattice.boundaries.values())
    kernels = [writer.kernel(block) for block in blocks]
    start_code = [(block, writer.values(block)) for block in starts]
    code = render("looped.pyx.jinja", kernels=kernels, accumulates=False, starts=start_code)
    return Part(code, description=describe(lattice, blocks, kernels, starts))


def describe(
    lattice: Lattice, blocks: Sequence[Block], kernels: Sequence[Kernel], starts: Sequence[Block]
) -> dict[str, Any]:
    return {
        "form": "lattice",
        "lattice": {key: getattr(lattice, key) for key in ("extents", "boundaries", "fields", "arrays", "sizes")},
        **counts(kernels),
        "loops": [block.tables for block in blocks],
        "start_loops": [block.tables for block in starts],
    }


def field_blocks(lattice: Lattice, equations: Mapping[sp.Basic, sp.Expr]) -> list[Block]:
    groups: dict[tuple[str, ...], dict[sp.Basic, sp.Expr]] = {}
    for state, expr in equations.items():
        groups.setdefault(lattice.fields[name_of(state)], {})[state] = expr
    return [loop_block(lattice, indices, group) for indices, group in groups.items()]


def start_blocks(lattice: Lattice, declaration: Declaration) -> list[Block]:
    starts = {state: declaration.start.get(name_of(state)) for state in declaration.keys}
    return field_blocks(lattice, {state: value for state, value in starts.items() if isinstance(value, sp.Expr)})


def loop_block(lattice: Lattice, indices: Sequence[str], outputs: Mapping[sp.Basic, sp.Expr]) -> Block:
    """`outputs` has the expression for each target."""
    moves = dict.fromkeys(lattice.fields, True) | {name_of(stage.target): stage.moves for stage in lattice.stages}
    used = variables(sp.Tuple(*outputs.values()))
    inputs = [variable for variable in used if moves.get(name_of(variable))]
    fixed = [variable for variable in used if moves.get(name_of(variable)) is False]
    constants = [variable for variable in used if name_of(variable) in (*lattice.arrays, *lattice.extents)]
    columns = (*outputs, *inputs, *fixed)
    in_sums = [column for column, variable in enumerate(columns) if name_of(variable) not in lattice.fields]
    tables = {
        "indices": indices,
        "at": [access(variable) for variable in columns],
        "site": [access(variable) for variable in constants],
    }
    labels = list(map(text, outputs))
    return Block(list(outputs.values()), labels, inputs, fixed, constants, tables, in_sums=in_sums)


def access(variable: sp.Basic) -> list[Any]:
    indices = variable.indices if isinstance(variable, sp.Indexed) else ()
    return [name_of(variable), [formula(index, str(variable)) for index in indices]]
