"""Exact derivatives of the graph.

The rules are those of calculus, with one addition: where a factor can be infinite, a zero beside it wins if the
mathematics says so. sympy's diff would give 0 * inf = NaN for x**a at 0, sqrt(Max(0, x)) at -1 and 1/(1 + exp(x))
at 1000.
"""

import math
from collections import defaultdict

from otdgen.generate.graph import Graph, Node, Trait, topological

_FLAT = {"sign", "floor", "ceiling", "frozen", "less", "less_equal", "equal", "finite", "and", "or", "xor", "not"}
# These flatten faster than any pole of their argument grows.
_SATURATING = {"exp", "expm1", "tanh", "erf", "erfc"}
# The slope of each is this share of the order below, plus that of the order above.
_BESSEL = {"besselj": (0.5, -0.5), "bessely": (0.5, -0.5), "besseli": (0.5, 0.5), "besselk": (-0.5, -0.5)}

Gradient = dict[Node, Node]  # by input


def gradients(graph: Graph, outputs: list[Node]) -> list[Gradient]:
    """The non-zero partial derivatives of each output."""
    known: dict[Node, Gradient] = {}
    for node in topological(outputs):
        if not node.traits & Trait.STATE or node.op in (*_FLAT, "inverse"):
            known[node] = {}
        elif node.op == "load":
            known[node] = {node: graph.one}
        elif node.op == "applied":
            known[node] = _solution_gradient(graph, node, known)
        else:
            arguments = (node.as_power[0],) if node.as_power else node.args
            inputs = dict.fromkeys(key for argument in arguments for key in known[argument])
            partials = {
                key: _partial(graph, node, [known[argument].get(key, graph.zero) for argument in arguments])
                for key in inputs
            }
            known[node] = {key: partial for key, partial in partials.items() if partial is not graph.zero}
    return [known[output] for output in outputs]


def _solution_gradient(graph: Graph, solution: Node, known: dict[Node, Gradient]) -> Gradient:
    """From M a = f follows M da = df - dM a, which the same inverse solves."""
    inverse, *side = solution.args
    terms: dict[Node, list[list[Node]]] = defaultdict(lambda: [[] for _ in side])
    for row, value in enumerate(side):
        for key, partial in known[value].items():
            terms[key][row].append(partial)
    for position, entry in enumerate(inverse.args):
        row, column = divmod(position, len(side))
        for key, partial in known[entry].items():
            terms[key][row].append(graph.neg(graph.mul(partial, graph.element(solution, column))))
    return {key: graph.call("applied", inverse, *map(graph.total, rows)) for key, rows in terms.items()}


def _partial(graph: Graph, node: Node, rates: list[Node]) -> Node:
    """The derivative of a node, from those of its arguments."""
    a, b, da, db = node.args[0], node.args[-1], rates[0], rates[-1]
    if node.as_power:
        base, exponent = node.as_power
        return graph.mul(graph.mul(graph.number(float(exponent)), graph.power(base, float(exponent - 1))), da)
    if node.op in _BESSEL:
        below, above = (graph.call(node.op, graph.add(a, graph.number(step)), b) for step in (-1, 1))
        shares = map(graph.number, _BESSEL[node.op])
        return _chain(graph, node, graph.add(*map(graph.mul, shares, (below, above))), b, db)
    match node.op:
        case "element":
            return graph.element(da, int(str(node.value)))
        case "neg":
            return graph.neg(da)
        case "lookup":
            return _through_table(graph, node, rates[1:])
        case "clamped":
            return da
        case "add":
            return graph.add(da, db)
        case "sub":
            return graph.sub(da, db)
        case "mul":
            return _product_rule(graph, a, b, da, db)
        case "zero_or_product":
            return graph.zero_or_product(a, db)
        case "div":
            guarded = b.traits & (Trait.ROOT | Trait.OVERFLOW)
            return graph.div(graph.sub(da, (graph.zero_or_product if guarded else graph.mul)(node, db)), b)
        case "select":
            return graph.select(a, rates[1], db)
        case "maximum" | "minimum":
            low, high = (da, db) if node.op == "maximum" else (db, da)
            tie = graph.mul(graph.number(0.5), graph.add(da, db))
            return graph.select(graph.call("less", a, b), high, graph.select(graph.call("less", b, a), low, tie))
        case "mod":
            whole = graph.call("floor", graph.add(graph.div(graph.sub(a, node), b), graph.number(0.5)))
            return graph.sub(da, graph.mul(whole, db))
        case "atan2":
            radius = graph.call("hypot", a, b)
            turn = graph.sub(graph.mul(graph.div(b, radius), da), graph.mul(graph.div(a, radius), db))
            return graph.div(turn, radius)
        case "power":
            by_base = graph.zero_or_product(b, graph.call("power", a, graph.sub(b, graph.one)))
            by_exponent = graph.zero_or_product(node, graph.call("log", a))
            return graph.add(_chain(graph, node, by_base, a, da), _chain(graph, node, by_exponent, b, db))
    return _chain(graph, node, _slope(graph, node), a, da)


def _through_table(graph: Graph, node: Node, rates: list[Node]) -> Node:
    total = graph.zero
    for axis, rate in enumerate(rates):
        orders = tuple(order + (index == axis) for index, order in enumerate(node.value.orders))
        if rate is not graph.zero and orders[axis] <= node.value.degrees[axis]:
            total = graph.add(total, graph.mul(graph.lookup(node.value._replace(orders=orders), *node.args), rate))
    return total


def _product_rule(graph: Graph, a: Node, b: Node, da: Node, db: Node) -> Node:
    a_steep, b_steep = a.traits & Trait.ROOT and da is not graph.zero, b.traits & Trait.ROOT and db is not graph.zero
    rate = graph.add(
        (graph.zero_or_product if a_steep else graph.mul)(b, da),
        (graph.zero_or_product if b_steep else graph.mul)(a, db),
    )
    if a_steep and b_steep:
        # Two vanishing roots, as in sqrt(x) * sqrt(sin(x)), can have any slope.
        decided = graph.call("or", graph.call("finite", da), graph.call("finite", db))
        return graph.select(decided, rate, graph.number(math.nan))
    return rate


def _chain(graph: Graph, node: Node, slope: Node, argument: Node, rate: Node) -> Node:
    if rate is graph.zero:
        return rate
    saturates = argument.traits & Trait.OVERFLOW or (node.op in _SATURATING and argument.traits & Trait.POLE)
    term = graph.zero_or_product(slope, rate) if saturates else graph.mul(slope, rate)
    if node.op in ("sqrt", "power", "asin", "acos", "acosh"):
        # An infinite slope counts for nothing where the argument does not move.
        return graph.zero_or_product(rate, slope) if not saturates else _zero_with(graph, rate, term)
    return term


def _zero_with(graph: Graph, leader: Node, value: Node) -> Node:
    return graph.select(graph.call("equal", leader, graph.zero), graph.zero, value)


def _slope(graph: Graph, node: Node) -> Node:
    """The derivative of a function of one argument, with respect to that argument."""
    x, one = node.args[0], graph.one
    match node.op:
        case "sin":
            return graph.call("cos", x)
        case "cos":
            return graph.neg(graph.call("sin", x))
        case "tan":
            return graph.add(one, graph.mul(node, node))
        case "exp":
            return node
        case "expm1":
            return graph.call("exp", x)
        case "log1p":
            return graph.div(one, graph.add(one, x))
        case "polynomial":
            return graph.polynomial(x, [graph.mul(graph.number(k), c) for k, c in enumerate(node.args[2:], 1)])
        case "log":
            return graph.div(one, x)
        case "sqrt":
            return graph.div(graph.number(0.5), node)
        case "absolute":
            return graph.call("sign", x)
        case "sinh":
            return graph.call("cosh", x)
        case "cosh":
            return graph.call("sinh", x)
        case "tanh":
            return graph.call("sech_squared", x)
        case "erf" | "erfc":
            height = (2 if node.op == "erf" else -2) / math.sqrt(math.pi)
            return graph.mul(graph.number(height), graph.call("exp", graph.neg(graph.mul(x, x))))
        case "atan":
            return graph.div(one, graph.add(one, graph.mul(x, x)))
        case "asinh":
            return graph.div(one, graph.call("hypot", one, x))
        case "acosh":
            return graph.div(one, graph.mul(*(graph.call("sqrt", graph.add(x, graph.number(s))) for s in (-1, 1))))
    one_minus_square = graph.mul(graph.sub(one, x), graph.add(one, x))
    if node.op == "atanh":
        return graph.div(one, one_minus_square)
    return graph.div({"asin": one, "acos": graph.neg(one)}[node.op], graph.call("sqrt", one_minus_square))
