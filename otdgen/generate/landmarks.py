"""Landmarks: the smooth quantities that tell where an equation does something local.

A step that passes over a hill never samples it, so no error estimate can object. But the argument of the hill's
exp is smooth, and shows it coming. `flow` leaves such values behind, and the stepper refuses a step over which one
moves too far: see `oversteps` in engine/parts.pxd.
"""

from collections.abc import Callable, Iterator

from otdgen.generate.graph import Graph, Node, Trait, topological
from otdgen.generate.switches import has_stops

# The kinds of kernel.h.
LEVEL, PHASE, ROOT, SWITCH = "LEVEL", "PHASE", "ROOT", "SWITCH"
Landmark = tuple[str, Node]

_EXPONENTIAL = {"exp", "expm1", "sinh", "cosh", "besseli", "besselk"}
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
    growth = _growth(graph, nodes)
    # What Lowering adds against overflow is no feature of the equations.
    bookkeeping = _built_on(nodes, lambda node: node.op == "frozen")

    def matters(kind: str, value: Node) -> bool:
        if not value.traits & _MOVING or not bookkeeping.isdisjoint((value, *value.args)):
            return False
        if kind == SWITCH:
            return has_switches or not value.traits & Trait.STATE
        return kind != ROOT or growth.get(value) not in (value, graph.call("absolute", value))

    candidates = dict.fromkeys(mark for node in nodes for mark in _landmarks(graph, node))
    # A root may be crossed in one step. Where a wave vanishes with it, as in sin(s)/s, a bump lies there.
    for wave in nodes:
        if wave.op in (*_OSCILLATING, "besselj") and any(mark in candidates for mark in _factors(wave.args[-1], ROOT)):
            candidates[LEVEL, wave.args[-1]] = None
    found = [mark for mark in candidates if matters(*mark)]
    # A narrow peak of a periodic value could fall between two samples of equal height.
    waves = [node for node in topological([value for _, value in found] + surfaces) if node.op in _OSCILLATING]
    found += dict.fromkeys((PHASE, wave.args[0]) for wave in waves if wave.traits & _MOVING)
    statements, any_switch = [], False
    for kind, value in found:
        name = "FURTHER_SWITCH" if kind == SWITCH and any_switch else kind
        any_switch |= kind == SWITCH
        watched = _without_noise(graph, value) if kind in (ROOT, SWITCH) else value
        if kind == ROOT and value in growth:
            watched = graph.div(watched, growth[value])
        statements.append((f"marks = mark(marks, {name}, {{}})", watched, ""))
    return statements


def _is_exponential(node: Node) -> bool:
    return node.op in _EXPONENTIAL or (node.op == "power" and bool(node.args[1].traits & _MOVING))


def _growth(graph: Graph, nodes: list[Node]) -> dict[Node, Node]:
    """For each node that is built on exponentials, how large they alone would make it, if nothing cancelled.

    An exponential halves hundreds of times on its way, and its argument is a landmark already. So a root is watched
    relative to this, and not at all where the two are the same.
    """
    exponential, growth = _built_on(nodes, _is_exponential), dict[Node, Node]()

    def size(node: Node) -> Node:
        if node in growth or node.traits & _MOVING:
            return growth.get(node, graph.one)
        return graph.number(abs(node.value)) if node.op == "number" else graph.call("absolute", node)

    for node in filter(exponential.__contains__, nodes):
        if node.op in ("neg", "absolute"):
            growth[node] = size(node.args[0])
        elif node.op in ("add", "sub"):
            growth[node] = graph.add(*map(size, node.args))
        elif node.op in ("mul", "div"):
            growth[node] = (graph.mul if node.op == "mul" else graph.div)(*map(size, node.args))
        elif node.op in ("sqrt", "power") and not _is_exponential(node):
            growth[node] = graph.call(node.op, size(node.args[0]), *node.args[1:])
        elif node.op in ("sinh", "expm1"):
            growth[node] = graph.add(graph.call("absolute", node), graph.one)
        else:
            growth[node] = node if _is_exponential(node) and node.op != "besseli" else graph.call("absolute", node)
    return growth


def _built_on(nodes: list[Node], is_source: Callable[[Node], bool]) -> set[Node]:
    found: set[Node] = set()
    for node in nodes:
        if node.traits & _MOVING and (is_source(node) or not found.isdisjoint(node.args)):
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
        argument = last.args[0] if last.op == "clamped" else last
        yield LEVEL, argument.args[0] if argument.op == "neg" else argument
    elif node.op == "div":
        yield from _factors(last, ROOT)
    elif node.op in ("sqrt", "log", "power"):
        yield from _factors(first, ROOT)
        if node.op == "power":
            yield LEVEL, _power_level(graph, first, last)
    elif node.op == "log1p":
        yield ROOT, graph.add(graph.one, first)
    elif node.op in ("atan2", "hypot"):
        yield ROOT, graph.add(graph.mul(first, first), graph.mul(last, last))
    elif node.traits & Trait.STATE or not has_stops(graph, node):
        if node.op in ("absolute", "sign"):
            yield from _factors(first, SWITCH)
        elif node.op in _COMPARING:
            yield from _factors(graph.sub(first, last), SWITCH)


def _power_level(graph: Graph, base: Node, exponent: Node) -> Node:
    """The argument of the exponential that a power is. Zero unless the exponent moves, or is steep."""
    if exponent.traits & _MOVING:
        return graph.mul(exponent, graph.call("log", graph.call("absolute", base)))
    if exponent.op == "number" and abs(exponent.value) < _STEEP_POWER:
        return graph.zero
    is_steep = graph.call("less_equal", graph.number(_STEEP_POWER), graph.call("absolute", exponent))
    # Where the power is neither tiny nor huge this is the logarithm of the base, and it has no pole at zero.
    excess = graph.sub(graph.call("absolute", base), graph.one)
    return graph.mul(graph.select(is_steep, exponent, graph.zero), excess)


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
