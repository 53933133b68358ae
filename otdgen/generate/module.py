"""The driver: writes the form of the system, then the additions, and joins them into one module."""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import sympy as sp

from otdgen.declare.expressions import deep_recursion, text
from otdgen.declare.records import Declaration
from otdgen.generate.graph import Trait
from otdgen.generate.lattice import lattice_form
from otdgen.generate.lookups import table_part
from otdgen.generate.lower import Lowering
from otdgen.generate.network import network_form
from otdgen.generate.parts import Part, Scope
from otdgen.generate.printer import comment
from otdgen.generate.rolled import rolled_form
from otdgen.generate.small_step import usual_stepper
from otdgen.generate.spectral import spectral_form
from otdgen.generate.starts import start_part
from otdgen.generate.surfaces import surface_part
from otdgen.generate.switches import switching_times
from otdgen.generate.written import written_form
from otdgen.package import VERSION, render
from otdgen.runtime.arrays import read_array, to_bytes

Writer = Callable[[Declaration, Scope], Part | None]

# The first that takes the system defines ALONG, flow, jvp, vjp and jacobian.
FORMS: list[Writer] = [
    spectral_form,
    network_form,
    lattice_form,
    rolled_form,
    written_form,
]
# Each of these may add functions, and members of the Kernel, to any form.
ADDITIONS: list[Writer] = [
    start_part,
    surface_part,
]


def generate(declaration: Declaration) -> str:
    """The source of the system's Cython module."""
    with deep_recursion():
        scope = Scope(declaration)
        form = next(filter(None, (write(declaration, scope) for write in FORMS)))
        additions = [part for write in ADDITIONS if (part := write(declaration, scope))]
        # Last, because every other part leaves work to it.
        parts = [_hoisted_part(scope), form, *additions]
        # Only now is every call of a table known.
        parts += [table_part(declaration, scope)] if scope.tables else []
        description = _description(declaration) | {"stepper": usual_stepper(scope)}
    members: dict[str, object] = {}
    for part in parts:
        members.update(part.members)
        description.update(part.description)
    return render(
        "system.pyx.jinja",
        version=VERSION,
        legend=[f"{node.value}:{comment(name)}".replace("  #", "", 1) for name, node in scope.leaves.items()],
        parts=[part.code.strip("\n") for part in parts if part.code],
        members=members,
        description=_as_literal(description),
    )


def array_defaults(declaration: Declaration) -> bytes:
    """These are kept out of the source, so that other values need no rebuild."""
    defaults = declaration.parameters.items()
    return to_bytes({name: read_array(value, name) for name, value in defaults if not isinstance(value, float)})


def _hoisted_part(scope: Scope) -> Part:
    """What depends on the parameters or the time alone, and the times at which the equations switch."""
    graph, printer = scope.graph, scope.printer
    timed = [(f"t[{slot}] = {{}}", node, "") for node, slot in printer.timed.items()]
    clock = printer.code(timed, hoist=Trait(0))

    lower = Lowering(graph, scope.shared)
    switches = {lower(switch): switch for switch in scope.time_switches}
    families, unsolved = switching_times(graph, list(switches))
    derived = [*printer.hoisted, *(part or graph.zero for family in families for part in family)]
    slots = [(f"p[{scope.reserved + index}] = {{}}", node, "") for index, node in enumerate(derived)]
    prepare = printer.code(slots, hoist=None)
    return Part(
        render("hoisted.pyx.jinja", prepare=prepare, clock=clock, time_slots=1 + len(timed)),
        members={
            "kinks": int(scope.has_kinks),
            "parameters": scope.given,
            "slots": scope.reserved + len(derived),
            "switches": len(families),
            "time_slots": 1 + len(timed),
        },
        description={"unsolved_switches": [text(switches[root], 60) for root in dict.fromkeys(unsolved)]},
    )


def _description(declaration: Declaration) -> dict[str, Any]:
    start = declaration.start
    return {
        "name": declaration.name,
        "version": VERSION,
        "states": declaration.states,
        "parameters": {name: x if isinstance(x, float) else None for name, x in declaration.parameters.items()},
        "time": declaration.time,
        "equations": [f"{declaration.label(state)} = {text(expr)}" for state, expr in declaration.equations.items()],
        "domain": dict(declaration.domain),
        "start": {name: None if isinstance(x, sp.Expr) else np.asarray(x).tolist() for name, x in start.items()},
        "lattice": None,
        **({"discrete": True} if declaration.discrete else {}),
        **({"metric": [asdict(entry) for entry in declaration.metric]} if declaration.metric else {}),
    }


def _as_literal(description: dict[str, Any]) -> str:
    """JSON, a key to a line, with nothing in it that could end the string that holds it."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in description.items()]
    return ("{\n" + ",\n".join(lines) + "\n}").replace("'", "\\u0027")
