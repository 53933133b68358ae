"""The landmarks of tables: the cell that each is read in, and whether that ends the trajectory."""

import functools

from otdgen.generate.graph import Graph, Node, topological


def table_statements(graph: Graph, outputs: list[Node], at_sites: str) -> list[tuple[str, Node, str]]:
    """Further lines for `flow`, as those of landmarks.py."""
    positions: dict[Node, None] = {}
    endings: dict[Node, None] = {}
    for node, condition in _lookups(graph, outputs).items():
        reading = node.value._replace(which=0, orders=())
        ending = graph.lookup(reading._replace(kind="ending"), *node.args)
        endings[ending if condition is None else graph.select(condition, ending, graph.zero)] = None
        for axis, argument in enumerate(node.args[1:]):
            if argument.varies:
                positions[graph.lookup(reading._replace(kind="position", which=axis), *node.args)] = None
    statements = [("marks = mark(marks, CELL, {})", position, "") for position in positions]
    if endings:
        ending = functools.reduce(functools.partial(graph.call, "maximum"), endings)
        statements.append((f"marks = mark(marks, ENDING, {at_sites})", ending, ""))
    return statements


def _lookups(graph: Graph, outputs: list[Node]) -> dict[Node, Node | None]:
    """Each with the condition under which an output uses it, or None for always. A Piecewise may guard a table."""
    nodes = topological(outputs)
    holding: set[Node] = set()
    for node in nodes:
        if node.op == "lookup" or not holding.isdisjoint(node.args):
            holding.add(node)
    conditions: dict[Node, Node | None] = dict.fromkeys(outputs)
    for node in filter(holding.__contains__, reversed(nodes)):
        for place, argument in enumerate(node.args):
            condition = conditions[node]
            if node.op == "select" and place > 0 and argument in holding:
                taken = node.args[0] if place == 1 else graph.call("not", node.args[0])
                condition = taken if condition is None else graph.call("and", condition, taken)
            earlier = conditions.setdefault(argument, condition)
            if earlier is not condition:
                conditions[argument] = earlier and condition and graph.call("or", earlier, condition)
    return {node: conditions[node] for node in nodes if node.op == "lookup"}
