"""Walks an expression as the graph that it is. sympy's own walks visit a shared part once for each use."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.piecewise import ExprCondPair

VARIABLES = (sp.Symbol, sp.Indexed, sp.Idx)
# An expression is tangled if, written out, it has so many nodes, and so many times its distinct ones.
_TANGLED_SIZE = 20_000
_TANGLED_RATIO = 8

Below = Callable[[Any], Sequence[sp.Basic]]  # the children that a walk goes into


def children(node: sp.Basic) -> tuple[sp.Basic, ...]:
    return () if isinstance(node, VARIABLES) else node.args


def walk(root: sp.Basic, below: Below = children) -> list[sp.Basic]:
    """Every node once, each after its children, without recursion."""
    order, seen = [], set()
    pending = [(root, False)]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            order.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            pending.append((node, True))
            pending.extend((child, False) for child in reversed(below(node)))
    return order


def written_size(nodes: Sequence[sp.Basic]) -> int:
    """The number of nodes, with a shared one counted at each use, from the result of `walk`."""
    sizes: dict[int, int] = {}
    for node in nodes:
        sizes[id(node)] = 1 + sum(sizes[id(child)] for child in children(node))
    return sizes[id(nodes[-1])]


def is_tangled(expr: sp.Basic) -> bool:
    """Whether it shares so much that it must not be handed to sympy's printing, diff, subs or has."""
    nodes = walk(expr)
    return written_size(nodes) > max(_TANGLED_SIZE, _TANGLED_RATIO * len(nodes))


def rebuilt(node: sp.Basic, arguments: Sequence[sp.Basic]) -> sp.Basic:
    """The node with other arguments, as they stand. Even with evaluate=False, a constructor may walk all of them."""
    if (node.is_Add or node.is_Mul) and len(arguments) == 1:
        return arguments[0]
    if not isinstance(node, sp.Add | sp.Mul | sp.Pow | sp.Function | Relational | ExprCondPair):
        return node.func(*arguments)
    new = sp.Basic.__new__(type(node), *arguments)
    if isinstance(node, sp.Function):
        new.nargs = getattr(node, "nargs", None)
    elif isinstance(node, sp.Expr):
        new.is_commutative = node.is_commutative
    return new


def rewrite(root: sp.Basic, rule: Callable[[Any], sp.Basic], evaluate: bool = False, below: Below = children) -> Any:
    """Apply a rule to every node once, from the leaves up."""
    done: dict[int, sp.Basic] = {}
    for node in walk(root, below):
        arguments = [done[id(child)] for child in below(node)]
        if all(new is old for new, old in zip(arguments, below(node), strict=True)):
            done[id(node)] = rule(node)
        else:
            done[id(node)] = rule(node.func(*arguments) if evaluate else rebuilt(node, arguments))
    return done[id(root)]


def identity(node: sp.Basic) -> object:
    """A key that is equal for equal nodes whose children are the same objects."""
    return node.func, tuple(map(id, children(node))) or node


def shared(expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """With equal parts made one object, since sympy compares two objects by writing both out."""
    whole = sp.Tuple(*expressions, sympify=False)
    if not any(map(is_tangled, expressions)):
        return list(expressions)
    first: dict[object, sp.Basic] = {}

    def unique(node: sp.Basic) -> sp.Basic:
        return first.setdefault(identity(node), node)

    return list(rewrite(whole, unique).args)
