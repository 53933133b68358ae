"""A module is put together from Parts, which write their code into one Scope."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from otdgen.data.table import Table
from otdgen.declare.expressions import COMPARISONS, JUMPS, KINKS, mentions, name_of, walk
from otdgen.declare.lattice import Lattice
from otdgen.declare.lookups import lookups_in
from otdgen.declare.records import Declaration
from otdgen.generate.graph import Graph, Node, Trait
from otdgen.generate.printer import Printer


@dataclass(frozen=True)
class Part:
    code: str = ""  # Cython
    members: Mapping[str, object] = field(default_factory=dict)  # of the Kernel in kernel.h, as code
    description: Mapping[str, Any] = field(default_factory=dict)  # for the runtime's Python, as JSON


class Scope:
    """What all the functions of a module share: one graph, and the slots of the parameters p and of the time t."""

    def __init__(self, declaration: Declaration) -> None:
        lattice = declaration.form if isinstance(declaration.form, Lattice) else None
        arrays, stages = (lattice.arrays, lattice.stages) if lattice else ({}, ())
        self.scalars = [name for name in declaration.parameters if name not in arrays]
        self.graph = Graph()
        # The address of each table follows the parameters in p.
        self.tables = tables_of(declaration)
        self.given = len(self.scalars) + len(self.tables)
        for slot, table in enumerate(self.tables, len(self.scalars)):
            self.graph.tables[table.key] = self.graph.load(f"p[{slot}]")
        self.printer = Printer(self.given)
        self.leaves = {name: self.graph.load(f"p[{index}]") for index, name in enumerate(self.scalars)}
        if declaration.time is not None:
            self.leaves[declaration.time] = self.graph.load("t[0]", Trait.TIME)
        switches = _switches([*declaration.rates, *(stage.term for stage in stages)])
        states = {*declaration.states, *(name_of(stage.target) for stage in stages if stage.moves)}
        self.state_switches = dict.fromkeys(switch for switch in switches if mentions(switch, states.__contains__))
        self.time_switches = [switch for switch in switches if switch not in self.state_switches]
        # Whether the derivative must take one side of a step: see Lowering.
        self.one_sided = any(isinstance(switch, sp.sign | sp.Heaviside) for switch in self.state_switches)

    def shared(self, variable: sp.Basic) -> Node:
        """A parameter or the time. Anything else is a value of the site, whatever its block."""
        return self.leaves.get(name_of(variable)) or self.graph.load("site", Trait.SITE)


def tables_of(declaration: Declaration) -> tuple[Table, ...]:
    """Those that the system looks up, each once."""
    lookups = lookups_in([*declaration.equations.values(), *declaration.start_formulas.values()])
    return tuple({lookup.func.table.key: lookup.func.table for lookup in lookups}.values())


def _switches(rates: Sequence[sp.Expr]) -> list[sp.Basic]:
    nodes = walk(sp.Tuple(*rates))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, JUMPS + KINKS + COMPARISONS)))
