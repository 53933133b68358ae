"""A module is put together from Parts, which write their code into one Scope."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from otdgen.data.table import Table
from otdgen.declare.expressions import COMPARISONS, JUMPS, KINKS, mentions, name_of, rewrite, walk
from otdgen.declare.jumps import Held, Side, held_in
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


@dataclass(frozen=True)
class Surface:
    kind: str  # of surfaces.h
    value: sp.Expr
    direction: int = 0
    reset: Mapping[str, sp.Expr] = field(default_factory=dict)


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
        # Then comes the cell of each surface.
        held = held_in([*declaration.rates, *(event.surface for event in declaration.events)])
        self.surfaces = _surfaces(declaration, held)
        self.reserved = self.given + len(self.surfaces)
        for slot, node in enumerate(held, self.reserved - len(held)):
            self.graph.cells[node] = self.graph.load(f"p[{slot}]", Trait.SITE)
        self.printer = Printer(self.reserved)
        self.discrete = declaration.discrete
        self.leaves = {name: self.graph.load(f"p[{index}]") for index, name in enumerate(self.scalars)}
        if declaration.time is not None:
            self.leaves[declaration.time] = self.graph.load("t[0]", Trait.TIME)
        rates = [*declaration.rates, *(stage.term for stage in stages)]
        switches = _switches([rewrite(rate, _as_constant) for rate in rates] if held else rates)
        states = {*declaration.states, *(name_of(stage.target) for stage in stages if stage.moves)}
        self.state_switches = dict.fromkeys(switch for switch in switches if mentions(switch, states.__contains__))
        self.time_switches = [switch for switch in switches if switch not in self.state_switches and not self.discrete]
        self.has_kinks = bool(self.state_switches)
        # Whether the derivative must take one side of a step: see Lowering.
        self.one_sided = any(isinstance(switch, sp.sign | sp.Heaviside) for switch in self.state_switches)

    def shared(self, variable: sp.Basic) -> Node:
        """A parameter or the time. Anything else is a value of the site, whatever its block."""
        return self.leaves.get(name_of(variable)) or self.graph.load("site", Trait.SITE)


def tables_of(declaration: Declaration) -> tuple[Table, ...]:
    """Those that the system looks up, each once."""
    in_events = [part for event in declaration.events for part in (event.surface, *event.reset.values())]
    lookups = lookups_in([*declaration.equations.values(), *declaration.start_formulas.values(), *in_events])
    return tuple({lookup.func.table.key: lookup.func.table for lookup in lookups}.values())


def _surfaces(declaration: Declaration, held: Sequence[Held]) -> list[Surface]:
    """In the order in which they act at one instant: stops, resets, and the jumps of f."""
    events = sorted(declaration.events, key=lambda event: bool(event.reset))
    surfaces = [Surface("RESET" if each.reset else "STOP", each.surface, each.direction, each.reset) for each in events]
    return surfaces + [Surface("AT_ZERO" if isinstance(node, Side) else "AT_INTEGERS", node.args[0]) for node in held]


def _as_constant(node: sp.Basic) -> sp.Basic:
    """What is held does not switch during a step."""
    return sp.Dummy("held") if isinstance(node, Held) else node


def _switches(rates: Sequence[sp.Expr]) -> list[sp.Basic]:
    nodes = walk(sp.Tuple(*rates))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, JUMPS + KINKS + COMPARISONS)))
