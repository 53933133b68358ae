"""A Block is a set of expressions that are evaluated together, once or at every site of a loop."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from otdgen.declare.expressions import name_of, text, variables
from otdgen.declare.lattice import Lattice, affine


@dataclass(frozen=True)
class Block:
    """A loop's index table has a column for each output, then each input, then each gathered parameter."""

    outputs: Sequence[sp.Expr]
    labels: Sequence[str]  # of the outputs, for comments
    inputs: Sequence[sp.Basic]  # the variables that read the state
    gathered: Sequence[sp.Basic] = ()  # those that read a different parameter at each site
    constants: Sequence[sp.Basic] = ()  # those that read a different number at each site
    tables: dict[str, Any] = field(default_factory=dict)  # what interface.py makes the tables from
    accumulates: bool = False  # whether several sites can add to one output


def lattice_blocks(lattice: Lattice, equations: dict[sp.Indexed, sp.Expr]) -> list[Block]:
    """One block for the fields of each set of indices."""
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
