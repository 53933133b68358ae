"""The times at which an equation switches, as families offset + k * period of the parameters.

A family may hold times at which nothing happens, and NaN where there is no solution: a needless stop is harmless.
"""

import functools
import math

from otdgen.generate.graph import Graph, Node, Trait, topological

_STEPS = {"sign", "floor", "ceiling", "less", "less_equal", "equal"}
_INVERSES = {"exp": "log", "log": "exp", "tanh": "atanh", "sinh": "asinh", "asinh": "sinh", "atan": "tan"}
_INVERSES |= {"expm1": "log1p", "log1p": "expm1"}
_WITHOUT_LANDMARKS = {"floor", "ceiling", "mod", "atan2"}
# For one switch. Nested folds, as in Abs(Abs(t - 4) - 2), double the number of times at each level.
_MOST_SEARCHES = 2000

Family = tuple[Node, Node | None]  # the period is None for a single time


class _UnsolvedError(Exception):
    pass


def switching_times(graph: Graph, roots: list[Node]) -> tuple[list[Family], list[Node]]:
    """The families that could be derived, and the roots with a jump that neither they nor a landmark find."""
    solver = _Solver(graph)
    families: list[Family] = []
    unsolved: list[Node] = []
    for root in roots:
        for node in topological([root]):
            if node.traits & Trait.TIME and not node.traits & Trait.STATE:
                try:
                    families += solver.switches(node)
                except _UnsolvedError:
                    if node.op in _WITHOUT_LANDMARKS:
                        unsolved.append(root)
    return list(dict.fromkeys(families)), unsolved


def has_stops(graph: Graph, switch: Node) -> bool:
    """Whether the times of a switch in time can be derived."""
    try:
        _Solver(graph).switches(switch)
    except _UnsolvedError:
        return False
    return True


def _timed(node: Node) -> bool:
    return bool(node.traits & Trait.TIME)


class _Solver:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._searches = 0
        # Once for each node, however many share it.
        self.solve = functools.cache(self._solve)
        self._polynomial = functools.cache(self._coefficients)
        self._is_stepwise = functools.cache(self._find_stepwise)

    def _find_stepwise(self, node: Node) -> bool:
        return not _timed(node) or node.op in _STEPS or (bool(node.args) and all(map(self._is_stepwise, node.args)))

    def switches(self, node: Node) -> list[Family]:
        graph = self.graph
        self._searches = 0
        match node.op:
            case "sign" | "absolute" | "atan2":
                found = self.solve(node.args[0], graph.zero)
            case "less" | "less_equal" | "equal" | "maximum" | "minimum":
                found = self.solve(graph.sub(*node.args), graph.zero)
            case "floor" | "ceiling":
                found = self.solve(node.args[0], graph.zero, graph.one)
            case "mod":
                found = self.solve(node.args[0], graph.zero, node.args[1])
            case _:
                return []
        if any(part is not None and part.varies for family in found for part in family):
            raise _UnsolvedError
        return found

    def _solve(self, node: Node, value: Node, period: Node | None = None) -> list[Family]:
        """The times at which node = value, or value + k * period."""
        graph = self.graph
        self._searches += 1
        if self._searches > _MOST_SEARCHES:
            raise _UnsolvedError
        if self._is_stepwise(node):
            return []
        if node.op == "load":
            return [(value, period)]
        a, b = node.args[0], node.args[-1]
        if node.op == "neg":
            return self.solve(a, graph.neg(value), period)
        if node.op in ("add", "sub") and _timed(a) != _timed(b):
            sign = graph.one if node.op == "add" else graph.neg(graph.one)
            if _timed(a):
                return self.solve(a, graph.sub(value, graph.mul(sign, b)), period)
            return self.solve(b, graph.mul(sign, graph.sub(value, a)), period)
        if node.op == "mul" and _timed(a) != _timed(b):
            inner, factor = (a, b) if _timed(a) else (b, a)
            return self.solve(inner, graph.div(value, factor), period and graph.div(period, factor))
        if node.op == "div" and not _timed(b):
            return self.solve(a, graph.mul(value, b), period and graph.mul(period, b))
        try:
            return self._solve_polynomial(node, value, period)
        except _UnsolvedError:
            if period is not None:
                raise
        families = (family for inverse in self._invert(node, value) for family in self.solve(*inverse))
        return list(dict.fromkeys(families))

    def _invert(self, node: Node, value: Node) -> list[tuple[Node, Node, Node | None]]:
        graph, a, b = self.graph, node.args[0], node.args[-1]
        pi, turn = graph.number(math.pi), graph.number(2 * math.pi)
        if node.as_power:
            root = graph.call("power", graph.call("absolute", value), graph.number(float(1 / node.as_power[1])))
            return [(node.as_power[0], root, None), (node.as_power[0], graph.neg(root), None)]
        if node.op in _INVERSES:
            return [(a, graph.call(_INVERSES[node.op], value), None)]
        match node.op:
            case "sin":
                return [(a, graph.call("asin", value), turn), (a, graph.sub(pi, graph.call("asin", value)), turn)]
            case "cos":
                return [(a, graph.call("acos", value), turn), (a, graph.neg(graph.call("acos", value)), turn)]
            case "tan":
                return [(a, graph.call("atan", value), pi), (a, graph.number(math.pi / 2), pi)]
            case "sqrt":
                return [(a, graph.mul(value, value), None)]
            case "absolute":
                return [(a, value, None), (a, graph.neg(value), None)]
            case "mod":
                return [(a, value, b)]
            case "maximum" | "minimum" | "select":
                return [(branch, value, None) for branch in node.args[-2:]]
            case "mul" | "div" if value is graph.zero:
                return [(a, value, None), (b, value, None)]
            case "div" if not _timed(a):
                return [(b, graph.div(a, value), None)]
        raise _UnsolvedError

    def _solve_polynomial(self, node: Node, value: Node, period: Node | None) -> list[Family]:
        graph = self.graph
        terms = self._polynomial(node)
        constant, slope = graph.sub(terms.get(0, graph.zero), value), terms.get(1, graph.zero)
        if 2 in terms:
            if period or "k" in terms:
                raise _UnsolvedError
            twice = graph.mul(graph.number(2), terms[2])
            spread = graph.sub(graph.mul(slope, slope), graph.mul(graph.number(2), graph.mul(twice, constant)))
            spread = graph.call("sqrt", spread)
            return [(graph.div(graph.sub(side, slope), twice), None) for side in (spread, graph.neg(spread))]
        if period and "k" in terms:
            raise _UnsolvedError
        step = period or terms.get("k")
        return [(graph.div(graph.neg(constant), slope), step and graph.div(step, slope))]

    def _coefficients(self, node: Node) -> dict[int | str, Node]:
        """Coefficients by degree, up to 2. The key "k" multiplies one unknown whole number, as in t - floor(t)."""
        graph = self.graph
        if not _timed(node):
            return {0: node}
        if node.op in ("load", "floor", "ceiling"):
            return {1 if node.op == "load" else "k": graph.one}
        if node.op not in ("neg", "add", "sub", "mul", "div") or (node.op == "div" and _timed(node.args[1])):
            raise _UnsolvedError
        left, right = self._polynomial(node.args[0]), self._polynomial(node.args[-1])
        if node.op in ("neg", "div"):
            return {key: graph.neg(c) if node.op == "neg" else graph.div(c, right[0]) for key, c in left.items()}
        if node.op != "mul":
            if "k" in left and "k" in right:
                raise _UnsolvedError
            combine = graph.add if node.op == "add" else graph.sub
            return {key: combine(left.get(key, graph.zero), right.get(key, graph.zero)) for key in left | right}
        product: dict[int | str, Node] = {}
        for i, a in left.items():
            for j, b in right.items():
                degree = i + j if isinstance(i, int) and isinstance(j, int) else "k" if 0 in (i, j) else None
                if degree not in (0, 1, 2, "k"):
                    raise _UnsolvedError
                product[degree] = graph.add(product.get(degree, graph.zero), graph.mul(a, b))
        return product
