"""The surfaces at which a trajectory jumps or stops, as the Surfaces of runtime/surfaces.h."""

from collections.abc import Iterator

import sympy as sp

from otdgen.declare.expressions import name_of
from otdgen.declare.records import Declaration
from otdgen.generate.derive import gradients
from otdgen.generate.graph import Node, Trait
from otdgen.generate.lower import Lowering
from otdgen.generate.parts import Part, Scope, Surface
from otdgen.generate.printer import comment
from otdgen.package import render

Statement = tuple[str, Node, str]


def surface_part(declaration: Declaration, scope: Scope) -> Part | None:
    if not scope.surfaces:
        return None
    writer = _Writer(declaration, scope)
    gauges = [line for index, surface in enumerate(scope.surfaces) for line in writer.gauge(index, surface)]
    crossings = [list(writer.crossing(surface)) for surface in scope.surfaces]
    code = render(
        "surfaces.pyx.jinja",
        surfaces=scope.surfaces,
        gauge=scope.printer.code(gauges),
        crossings=[scope.printer.code(statements) for statements in crossings],
        most_slopes=max(len(surface.reset) for surface in scope.surfaces) * len(declaration.states),
    )
    description = {
        "surfaces": [surface.kind for surface in scope.surfaces],
        "events": [event.label for event in declaration.events],
    }
    return Part(code, {"surfaces": "&surfaces"}, description)


class _Writer:
    def __init__(self, declaration: Declaration, scope: Scope) -> None:
        self.graph = graph = scope.graph
        self.rows = {name: row for row, name in enumerate(declaration.states)}
        self.states = [graph.load(f"z[{row}]", Trait.STATE) for row in self.rows.values()]
        # Here the time is one more input, so that it gets its derivatives.
        self.time = graph.load("time", Trait.STATE)
        leaves = scope.leaves | dict(zip(self.rows, self.states, strict=True))
        if declaration.time is not None:
            leaves[declaration.time] = self.time
        self.lower = Lowering(graph, lambda variable: leaves[name_of(variable)])

    def _linearised(self, expr: sp.Expr) -> tuple[Node, dict[int, Node], Node]:
        """Its value, its slopes by the row of each state, and that by the time."""
        value = self.lower(expr)
        (gradient,) = gradients(self.graph, [value])
        slopes = {row: gradient[state] for row, state in enumerate(self.states) if state in gradient}
        return value, slopes, gradient.get(self.time, self.graph.zero)

    def gauge(self, index: int, surface: Surface) -> Iterator[Statement]:
        graph = self.graph
        value, slopes, by_time = self._linearised(surface.value)
        motion = [graph.mul(slope, graph.load(f"f[{row}]", Trait.STATE)) for row, slope in slopes.items()]
        terms = [graph.mul(slope, self.states[row]) for row, slope in slopes.items()]
        members = {
            "value": value,
            "rate": graph.total([by_time, *motion]),
            "steepness": graph.total([graph.call("absolute", slope) for slope in slopes.values()]),
            "size": graph.total([graph.call("absolute", term) for term in terms]),
            "time_size": graph.call("absolute", graph.mul(by_time, self.time)),
        }
        return ((f"gauges[{index}].{member} = {{}}", node, "") for member, node in members.items())

    def crossing(self, surface: Surface) -> Iterator[Statement]:
        for row, slope in self._linearised(surface.value)[1].items():
            yield f"jump.normal[{row}] = {{}}", slope, ""
        for name, formula in surface.reset.items():
            row = self.rows[name]
            value, slopes, by_time = self._linearised(formula)
            yield f"jump.state[{row}] = {{}}", value, comment(name)
            yield f"jump.kept[{row}] = {{}}", self.graph.zero, ""
            yield f"jump.drift[{row}] = {{}}", by_time, ""
            for column, slope in slopes.items():
                yield f"add_slope(jump, {row}, {column}, {{}})", slope, ""
