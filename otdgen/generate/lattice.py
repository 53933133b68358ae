"""The form of a lattice: one loop for the fields of each set of indices."""

from dataclasses import asdict
from typing import Any

import sympy as sp

from otdgen.declare.expressions import name_of, text, variables
from otdgen.declare.lattice import Lattice, affine
from otdgen.declare.records import Declaration
from otdgen.generate.blocks import Block
from otdgen.generate.kernels import KernelWriter
from otdgen.generate.parts import Part, Scope
from otdgen.package import render


def lattice_form(declaration: Declaration, scope: Scope) -> Part | None:
    lattice = declaration.form
    if not isinstance(lattice, Lattice):
        return None
    blocks = _blocks(lattice, dict(zip(declaration.keys, declaration.rates, strict=True)))
    formulas = {state: declaration.start.get(name_of(state)) for state in declaration.keys}
    starts = _blocks(lattice, {state: value for state, value in formulas.items() if isinstance(value, sp.Expr)})
    writer = KernelWriter(scope, looped=True, has_ghosts="zero" in lattice.boundaries.values())
    kernels = [writer.kernel(block) for block in blocks]
    start_code = [(block, writer.values(block)) for block in starts]
    return Part(
        render("looped.pyx.jinja", kernels=kernels, accumulates=False, starts=start_code),
        description={
            "form": "lattice",
            "lattice": asdict(lattice),
            "entries": [kernel.entries for kernel in kernels],
            "loops": [block.tables for block in blocks],
            "start_loops": [block.tables for block in starts],
        },
    )


def _blocks(lattice: Lattice, equations: dict[sp.Indexed, sp.Expr]) -> list[Block]:
    blocks = []
    for indices in dict.fromkeys(lattice.fields[name_of(state)] for state in equations):
        states = [state for state in equations if lattice.fields[name_of(state)] == indices]
        outputs = [equations[state] for state in states]
        used = variables(sp.Tuple(*outputs))
        inputs = [variable for variable in used if name_of(variable) in lattice.fields]
        constants = [variable for variable in used if name_of(variable) in (*lattice.arrays, *lattice.extents)]
        tables = {
            "indices": indices,
            "at": [_access(variable) for variable in (*states, *inputs)],
            "site": [_access(variable) for variable in constants],
        }
        blocks.append(Block(outputs, list(map(text, states)), inputs, constants=constants, tables=tables))
    return blocks


def _access(variable: sp.Basic) -> list[Any]:
    indices = variable.indices if isinstance(variable, sp.Indexed) else ()
    return [name_of(variable), [affine(index, str(variable)) for index in indices]]
