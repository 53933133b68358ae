"""The driver: calls the stages in order, and renders the templates."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import sympy as sp

from otdgen.declare import expressions
from otdgen.declare.expressions import COMPARISONS, JUMPS, KINKS, mentions, text, walk
from otdgen.declare.system import System
from otdgen.generate.blocks import Block, lattice_blocks
from otdgen.generate.graph import Trait
from otdgen.generate.kernels import KernelWriter
from otdgen.generate.lower import Lowering
from otdgen.generate.switches import switching_times
from otdgen.generate.tables import rolled_blocks
from otdgen.package import RUNTIME, VERSION, render


def generate(system: System) -> str:
    """The source of the system's Cython module."""
    with expressions.deep_recursion():
        return render("system.pyx.jinja", **_context(system))


def _context(system: System) -> dict[str, Any]:
    lattice = system._lattice
    scalars = [name for name in system.parameters if lattice is None or name not in lattice.arrays]
    if lattice:
        loops: list[Block] | None = lattice_blocks(lattice, dict(zip(system._keys, system._mended, strict=True)))
    else:
        loops = rolled_blocks(system.states, scalars, system._mended)
    blocks = loops or [Block(system._mended, system.states, system._keys)]
    formulas = {key: system.start.get(name) for key, name in zip(system._keys, system.states, strict=True)}
    formulas = {key: value for key, value in formulas.items() if isinstance(value, sp.Expr)}
    starts = lattice_blocks(lattice, formulas) if lattice else []

    has_ghosts = lattice is not None and "zero" in lattice.boundaries.values()
    writer = KernelWriter(scalars, system.time, looped=loops is not None, has_ghosts=has_ghosts)
    nodes = walk(sp.Tuple(*system._mended))
    switches = list(dict.fromkeys(node for node in nodes if isinstance(node, JUMPS + KINKS + COMPARISONS)))
    in_state = dict.fromkeys(switch for switch in switches if mentions(switch, system._is_state))
    one_sided = any(isinstance(switch, sp.sign | sp.Heaviside) for switch in in_state)
    kernels = [writer.kernel(block, one_sided) for block in blocks]
    start_code = [(block, writer.values(block)) for block in starts]

    timed = [(f"t[{slot}] = {{}}", node, "") for node, slot in writer.printer.timed.items()]
    clock = writer.printer.code(timed, hoist=Trait(0))

    lower = Lowering(writer.graph, writer.shared)
    in_time = {lower(switch): switch for switch in switches if switch not in in_state}
    families, unsolved = switching_times(writer.graph, list(in_time))
    derived = [*writer.printer.hoisted, *(part or writer.graph.zero for family in families for part in family)]
    prepare = [(f"p[{len(scalars) + index}] = {{}}", node, "") for index, node in enumerate(derived)]

    description = {
        "name": system.name,
        "version": VERSION,
        "states": system.states,
        "parameters": {name: np.asarray(value).tolist() for name, value in system.parameters.items()},
        "time": system.time,
        "equations": [f"{text(state)}' = {text(expr)}" for state, expr in system.equations.items()],
        "domain": dict(system.domain),
        "start": {key: None if isinstance(x, sp.Expr) else np.asarray(x).tolist() for key, x in system.start.items()},
        "unsolved_switches": [text(in_time[root], 60) for root in dict.fromkeys(unsolved)],
        "lattice": lattice and asdict(lattice),
        "entries": [kernel.entries for kernel in kernels],
        "loops": [block.tables for block in loops or ()],
        "start_loops": [block.tables for block in starts],
    }
    return {
        "version": VERSION,
        "looped": loops is not None,
        "accumulates": blocks[0].accumulates,
        "kinks": int(bool(in_state)),
        "n": len(system.states),
        "parameters": len(scalars),
        "slots": len(scalars) + len(derived),
        "switches": len(families),
        "prepare": writer.printer.code(prepare, hoist=None),
        "clock": clock,
        "time_slots": 1 + len(timed),
        "kernels": kernels,
        "starts": start_code,
        "description": _as_literal(description),
        "interface": (RUNTIME / "interface.py").read_text("ascii"),
    }


def _as_literal(description: dict[str, Any]) -> str:
    """JSON, a key to a line, with nothing in it that could end the string that holds it."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in description.items()]
    return ("{\n" + ",\n".join(lines) + "\n}").replace("'", "\\u0027")
