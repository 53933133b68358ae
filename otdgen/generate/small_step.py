"""For a small system, a whole step of method="auto" is compiled together with the equations."""

import re
from dataclasses import replace

from otdgen.generate.kernels import Kernel
from otdgen.generate.parts import Part, Scope
from otdgen.generate.printer import Code
from otdgen.package import render
from otdgen.runtime import tableaus

_PAIRS = ("verner87", "dopri54")  # small_step.h knows one error estimate, and DOP853 has two
_MOST_STATES = 8  # as in small_step.h
_MOST_MAP_STATES = 4  # as in small_map.h. With more, Gram–Schmidt at each iteration outweighs the map.
# In characters of code. Longer equations outweigh the stage sums, and would gain little for the time to compile.
_LONGEST_FLOW = 4000
_LONGEST_PRODUCT = 800


def usual_stepper(scope: Scope) -> str:
    if scope.discrete:
        return "iterate"
    # A high order gains nothing on a spline, whose third derivative jumps from cell to cell.
    if scope.tables:
        return "dopri54"
    # Verner's estimate gives the first half of a step almost no weight, so a kink there would pass unseen.
    return "dop853" if scope.state_switches or scope.time_switches else "verner87"


def small_step(kernel: Kernel, n: int, stepper: str) -> Part:
    """It follows the code of straight.pyx.jinja. A system that is too large gets the engine's own step."""
    if n > _MOST_STATES or _length(kernel.flow) > _LONGEST_FLOW or _length(kernel.jvp) > _LONGEST_PRODUCT:
        return Part()
    if stepper in _PAIRS:
        tableau = getattr(tableaus, stepper.upper()).in_c("PAIR")
        code = render("small_step.pyx.jinja", tableau=tableau, kernel=kernel, brief_flow=_brief(kernel.flow))
    elif stepper == "iterate" and n <= _MOST_MAP_STATES and not kernel.landmarks:
        code = render("small_map.pyx.jinja")
    else:
        return Part()
    return Part(code, {"step": "step"}, {"own_step": stepper})


def _length(code: Code) -> int:
    return sum(len(line.partition("#")[0]) for line in code.lines)


def _brief(flow: Code) -> Code | None:
    lines = [re.sub(r"^sincos\(", "brief_sincos(", line) for line in flow.lines]
    return None if lines == flow.lines else replace(flow, lines=lines)
