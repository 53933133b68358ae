"""A Block is a set of expressions that are evaluated together, once or at every site of a loop."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp


@dataclass(frozen=True)
class Block:
    """A loop's index table has a column for each output, then each input, then each gathered parameter."""

    outputs: Sequence[sp.Expr]
    labels: Sequence[str]  # of the outputs, for comments
    inputs: Sequence[sp.Basic]  # the variables that read the state
    gathered: Sequence[
        sp.Basic
    ] = ()  # those that read a different parameter at each site, or a sum with no state in it
    constants: Sequence[sp.Basic] = ()  # those that read a different number at each site
    tables: dict[str, Any] = field(default_factory=dict)  # what the runtime makes the tables from
    accumulates: bool = False  # whether several sites can add to one output
    in_sums: Sequence[int] = ()  # columns that point into the sums of a lattice, not the state or the parameters
    uniform: Sequence[int] = ()  # columns that point to one element. If any do, a last one counts the sites.
    suffix: str = "'"  # of the labels
