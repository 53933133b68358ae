"""Expressions as a graph in which equal subexpressions are one node: a single CSE over f and its Jacobian."""

import enum
import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple


class Trait(enum.IntFlag):
    """What a node inherits from those below it."""

    STATE = enum.auto()
    TIME = enum.auto()
    SITE = enum.auto()  # differs between the sites of a loop
    ROOT = enum.auto()  # its derivative can be infinite where it is finite
    POLE = enum.auto()
    OVERFLOW = enum.auto()
    VARYING = STATE | TIME | SITE


_OWN_TRAITS = {
    **dict.fromkeys(("sqrt", "asin", "acos", "acosh"), Trait.ROOT),
    **dict.fromkeys(("exp", "expm1", "sinh", "cosh"), Trait.OVERFLOW),
    **dict.fromkeys(("div", "log", "log1p", "tan", "atanh"), Trait.POLE),
    "power": Trait.ROOT | Trait.POLE,
}
_FOLDED = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}
_LARGEST_UNROLLED_POWER = 32
_LONGEST_CHAIN = 48  # of additions; a longer sum is halved


class Reading(NamedTuple):
    """What a "lookup" gives of a table. Its arguments are the table's address, and then the coordinates."""

    degrees: tuple[int, ...]  # of the table along each axis
    components: int
    kind: str  # "value"; "position", in cells along an axis; or "ending", the status of a trajectory there
    which: int = 0  # component or axis
    orders: tuple[int, ...] = ()  # of a value's derivative


@dataclass(eq=False, slots=True)
class Node:
    """`op` is arithmetic, a function of lanes.pxd, "number", or "load" with the code that names it as `value`.

    "inverse" and "applied" are arrays, which only an "element" reads: its `value` is the index.
    """

    op: str
    args: tuple["Node", ...]
    value: Any  # a float, a str, a Reading or None
    traits: Trait
    order: int
    # Set where a product stands for base ** exponent, whose derivative is simpler than the product's.
    as_power: tuple["Node", Fraction] | None = field(default=None)

    @property
    def varies(self) -> bool:
        return bool(self.traits & Trait.VARYING)


def topological(roots: list[Node]) -> list[Node]:
    """The nodes that `roots` need, each after its arguments."""
    found, pending = set(roots), list(roots)
    while pending:
        for argument in pending.pop().args:
            if argument not in found:
                found.add(argument)
                pending.append(argument)
    return sorted(found, key=lambda node: node.order)


class Graph:
    """Makes nodes. Signs move outward and operands are ordered, so that x - y and y - x share their work."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}
        self.tables: dict[object, Node] = {}  # the address of each, by its key
        self.cells: dict[object, Node] = {}  # the slot of each Held
        self.zero, self.one = self.number(0), self.number(1)

    def _node(self, op: str, args: tuple[Node, ...], value: Any = None, traits: int = 0) -> Node:
        key = (op, args, repr(value))
        if key not in self._nodes:
            for argument in args:
                traits |= argument.traits
            if traits & Trait.STATE:
                traits |= _OWN_TRAITS.get(op, 0)
                if op == "power" and args[1].varies:
                    traits |= Trait.OVERFLOW
            self._nodes[key] = Node(op, args, value, Trait(traits), len(self._nodes))
        return self._nodes[key]

    def number(self, value: float) -> Node:
        node = self._node("number", (), abs(float(value)))
        return self.neg(node) if value < 0 else node

    def load(self, code: str, traits: int = 0) -> Node:
        return self._node("load", (), code, traits)

    def call(self, op: str, *args: Node) -> Node:
        if op in _FOLDED and all(argument.op == "number" for argument in args) and args[1] is not self.zero:
            folded = _FOLDED[op](*(argument.value for argument in args))
            if math.isfinite(folded):
                return self.number(folded)
        return self._node(op, args)

    def lookup(self, reading: Reading, *args: Node) -> Node:
        return self._node("lookup", args, reading)

    def held(self, op: str, slot: Node, value: Node) -> Node:
        """The "side" or the "cell" of a value. It is a constant within a step, but differs between the lanes."""
        node = self._node(op, (slot, value))
        node.traits = Trait.SITE
        return node

    def neg(self, a: Node) -> Node:
        return a if a.value == 0 else a.args[0] if a.op == "neg" else self._node("neg", (a,))

    def add(self, a: Node, b: Node) -> Node:
        if a is self.zero or b is self.zero:
            return b if a is self.zero else a
        if a is b:
            return self.mul(self.number(2), a)
        (a_negative, a), (b_negative, b) = sorted((_unsigned(a), _unsigned(b)), key=lambda pair: pair[1].order)
        total = self.call("add" if a_negative == b_negative else "sub", a, b)
        return self.neg(total) if a_negative else total

    def total(self, terms: Sequence[Node]) -> Node:
        if len(terms) <= _LONGEST_CHAIN:
            return functools.reduce(self.add, terms, self.zero)
        middle = len(terms) // 2
        return self.add(self.total(terms[:middle]), self.total(terms[middle:]))

    def sub(self, a: Node, b: Node) -> Node:
        return self.add(a, self.neg(b))

    def mul(self, a: Node, b: Node) -> Node:
        if a is self.zero or b is self.zero:
            return self.zero
        if a.op == "neg" or b.op == "neg":
            return self.neg(self.mul(a.args[0], b) if a.op == "neg" else self.mul(a, b.args[0]))
        if a is self.one or b is self.one:
            return b if a is self.one else a
        a, b = sorted((a, b), key=lambda node: (node.varies, node.order))
        if not a.varies and b.varies and b.op == "mul" and not b.args[0].varies:
            return self.mul(self.mul(a, b.args[0]), b.args[1])
        return self.call("mul", a, b)

    def div(self, a: Node, b: Node) -> Node:
        if a is self.zero or b is self.one:
            return a
        if a.op == "neg" or b.op == "neg":
            return self.neg(self.div(a.args[0], b) if a.op == "neg" else self.div(a, b.args[0]))
        return self.call("div", a, b)

    def zero_or_product(self, a: Node, b: Node) -> Node:
        """a * b, but zero where a is zero even if b is infinite."""
        if _unsigned(a)[1].op == "number" or _unsigned(b)[1].op == "number":
            return self.mul(a, b)
        return self.call("zero_or_product", a, b)

    def select(self, condition: Node, a: Node, b: Node) -> Node:
        return a if a is b else self.call("select", condition, a, b)

    def polynomial(self, x: Node, coefficients: Sequence[Node]) -> Node:
        """From the constant term up. The coefficients do not depend on the state."""
        return self.call("polynomial", x, *coefficients) if len(coefficients) > 1 else coefficients[0]

    def element(self, array: Node, index: int) -> Node:
        return self._node("element", (array,), str(index))

    def solved(self, matrix: Sequence[Sequence[Node]], side: Sequence[Node], index: int) -> Node:
        """One unknown of a linear system."""
        inverse = self.call("inverse", *(entry for row in matrix for entry in row))
        if inverse.traits & (Trait.STATE | Trait.SITE):
            return self.element(self.call("applied", inverse, *side), index)
        # The inverse is then computed once for a run, or for an instant.
        row = [self.element(inverse, index * len(side) + column) for column in range(len(side))]
        return self.total([self.mul(entry, value) for entry, value in zip(row, side, strict=True)])

    def power(self, base: Node, exponent: float) -> Node:
        """Whole and half powers become products and a square root."""
        exact = Fraction(exponent)
        if exact.denominator > 2 or abs(exact) > _LARGEST_UNROLLED_POWER:
            return self.call("power", base, self.number(exponent))
        if exact < 0:
            return self.div(self.one, self.power(base, -exponent))
        if exact in (0, 0.5, 1):
            return self.one if exact == 0 else base if exact == 1 else self.call("sqrt", base)
        low = 0.5 if exact.denominator == 2 else exponent // 2
        product = self.call("mul", self.power(base, low), self.power(base, exponent - low))
        if product.op == "mul":
            product.as_power = (base, exact)
        return product


def _unsigned(node: Node) -> tuple[bool, Node]:
    return (True, node.args[0]) if node.op == "neg" else (False, node)
