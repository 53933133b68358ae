"""Landmarks: the smooth quantities that tell where an equation does something local.

A step that passes over a hill never samples it, so no error estimate can object. But the argument of the hill's
exp is smooth, and shows it coming. `flow` leaves such values behind, and the stepper refuses a step over which one
moves too far: see `oversteps` in engine/parts.pxd.
"""

from collections.abc import Iterator

from otdgen.generate.graph import Graph, Node, Trait, topological
from otdgen.generate.switches import has_stops

# The kinds of kernel.h.
LEVEL, PHASE, ROOT, SWITCH = "LEVEL", "PHASE", "ROOT", "SWITCH"
Landmark = tuple[str, Node]

_EXPONENTIAL = {"exp", "expm1", "sinh", "cosh"}
# These bend only while their argument is within a few units of zero.
_SATURATING = {*_EXPONENTIAL, "tanh", "erf", "erfc", "atan", "asinh"}
_OSCILLATING = {"sin", "cos", "tan"}
_COMPARING = {"less", "less_equal", "equal", "maximum", "minimum"}
_STEEP_POWER = 8  # from here on, a power is as local as an exponential
_ROUNDING = 1e-12  # a sum that is smaller than this, relative to its terms, is noise
_MOVING = Trait.STATE | Trait.TIME


def landmark_statements(
    graph: Graph, outputs: list[Node], surfaces: list[Node], has_switches: bool
) -> list[tuple[str, Node, str]]:
    """Lines for `flow`, in which `marks` starts at the end of L. Each takes two entries.

    The engine watches the `surfaces` of jumps itself, but only at the ends of a step, so their parts have landmarks.
    """
    nodes = topological(outputs + surfaces)
    # An exponential halves hundreds of times on its way, and its argument is a landmark already.
    exponential = _built_on(nodes, _EXPONENTIAL)
    # What Lowering adds against overflow is no feature of the equations.
    bookkeeping = _built_on(nodes, {"frozen"})

    def matters(kind: str, value: Node) -> bool:
        if not value.traits & _MOVING or not bookkeeping.isdisjoint((value, *value.args)):
            return False
        if kind == SWITCH:
            return has_switches or not value.traits & Trait.STATE
        return kind != ROOT or value not in exponential

    candidates = dict.fromkeys(mark for node in nodes for mark in _landmarks(graph, node))
    found = [mark for mark in candidates if matters(*mark)]
    # A narrow peak of a periodic value could fall between two samples of equal height.
    waves = [node for node in topological([value for _, value in found] + surfaces) if node.op in _OSCILLATING]
    found += dict.fromkeys((PHASE, wave.args[0]) for wave in waves if wave.traits & _MOVING)
    statements, any_switch = [], False
    for kind, value in found:
        name = "FURTHER_SWITCH" if kind == SWITCH and any_switch else kind
        any_switch |= kind == SWITCH
        value = _without_noise(graph, value) if kind in (ROOT, SWITCH) else value
        statements.append((f"marks = mark(marks, {name}, {{}})", value, ""))
    return statements


def _built_on(nodes: list[Node], operations: set[str]) -> set[Node]:
    found: set[Node] = set()
    for node in nodes:
        if node.traits & _MOVING and (node.op in operations or not found.isdisjoint(node.args)):
            found.add(node)
    return found


def _landmarks(graph: Graph, node: Node) -> Iterator[Landmark]:
    if not node.args or not node.traits & _MOVING:
        return
    first, last = node.args[0], node.args[-1]
    if node.as_power and node.as_power[1] >= _STEEP_POWER:
        yield from _factors(node.as_power[0], ROOT)
    elif node.op in _SATURATING:
        # An argument that was clamped against overflow would seem to rest.
        argument = first.args[0] if first.op == "clamped" else first
        yield LEVEL, argument.args[0] if argument.op == "neg" else argument
    elif node.op == "div":
        yield from _factors(last, ROOT)
    elif node.op in ("sqrt", "log", "power"):
        yield from _factors(first, ROOT)
    elif node.traits & Trait.STATE or not has_stops(graph, node):
        if node.op in ("absolute", "sign"):
            yield from _factors(first, SWITCH)
        elif node.op in _COMPARING:
            yield from _factors(graph.sub(first, last), SWITCH)


def _factors(product: Node, kind: str) -> Iterator[Landmark]:
    """Those whose zeros are the product's."""
    pending, seen = [product], set()
    while pending:
        node = pending.pop()
        if node in seen:
            continue
        seen.add(node)
        if node.op in ("neg", "mul", "absolute", "sqrt"):
            pending += node.args
        elif node.op in ("div", "power"):
            pending.append(node.args[0])
        else:
            yield kind, node


def _without_noise(graph: Graph, node: Node) -> Node:
    """Zero where a sum has cancelled to rounding, whose random signs no step could follow."""
    if node.op not in ("add", "sub"):
        return node
    noise = graph.mul(graph.number(_ROUNDING), graph.call("absolute", node.args[0]))
    return graph.select(graph.call("less", noise, graph.call("absolute", node)), node, graph.zero)
