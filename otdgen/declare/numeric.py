"""The value of an expression in mpmath's working precision, for the tests that a declaration must pass."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from otdgen.declare.expressions import COMPARISONS, SMOOTH, VARIABLES, evaluated, is_constant, walk

# The values of the variables.
Point = dict[sp.Basic, Any]

_OPERATIONS: dict[type, Callable[..., Any]] = {
    sp.Add: lambda *terms: mpmath.fsum(terms),
    sp.Mul: lambda *factors: mpmath.fprod(factors),
    sp.Pow: mpmath.power,
    sp.Abs: abs,
    sp.Max: lambda *values: max(values),
    sp.Min: lambda *values: min(values),
    sp.ceiling: mpmath.ceil,
    sp.Mod: lambda a, b: a % b,
    sp.Heaviside: lambda x, tie=0.5: tie if x == 0 else mpmath.mpf(x > 0),
    sp.conjugate: mpmath.conj,
    expm1: mpmath.expm1,
    log1p: mpmath.log1p,
    sp.Lt: lambda a, b: a < b,
    sp.Le: lambda a, b: a <= b,
    sp.Gt: lambda a, b: a > b,
    sp.Ge: lambda a, b: a >= b,
    sp.Eq: lambda a, b: a == b,
    sp.Ne: lambda a, b: a != b,
    sp.And: lambda *values: all(values),
    sp.Or: lambda *values: any(values),
    sp.Not: lambda value: not value,
    sp.Xor: lambda *values: sum(values) % 2 == 1,
    sp.ITE: lambda condition, a, b: a if condition else b,
    type(sp.true): lambda: True,
    type(sp.false): lambda: False,
}
_IN_FLOATS: dict[type, Callable[..., Any]] = {
    sp.Add: lambda *terms: sum(terms),
    sp.Mul: lambda *factors: math.prod(factors),
    sp.Pow: math.pow,
    **{kind: _OPERATIONS[kind] for kind in (sp.Abs, sp.Max, sp.Min, sp.Mod, *COMPARISONS)},
}
# mpmath would work out every digit of the exponent of exp(exp(1e7)).
_LARGEST_BINARY_EXPONENT = 2000


def operation(kind: Any) -> Callable[..., Any]:
    """The function of mpmath's numbers for a kind of node. A kind of otdgen's own brings it as `in_mpmath`."""
    found = _OPERATIONS.get(kind) or getattr(kind, "in_mpmath", None) or getattr(mpmath, kind.__name__, None)
    if found is None:
        raise ArithmeticError
    return found


def evaluate(expr: sp.Basic, point: Point) -> Any:
    """Raises ArithmeticError where the value is not real."""
    return evaluate_all([expr], point)[0]


def evaluate_all(expressions: Sequence[sp.Basic], point: Point) -> list[Any]:
    return _run(_program(_Same(expressions), mpmath.mp.dps), point)


def estimate_all(expressions: Sequence[sp.Basic], point: Point) -> list[Any]:
    """The same in floats, for searches, where it is ten times as fast."""
    return _run(_program(_Same(expressions), None), point)


class _Same(tuple[sp.Basic, ...]):
    """Equal only for the same objects, because sympy compares others by writing them out."""

    def __eq__(self, other: Any) -> bool:
        return list(map(id, self)) == list(map(id, other))

    def __hash__(self) -> int:
        return hash(tuple(map(id, self)))


@dataclass(frozen=True)
class _Program:
    """Each node has a slot. A slot holds None where the value is not real."""

    slots: list[Any]  # with the constants filled in
    reads: list[tuple[int, sp.Basic]]
    steps: list[tuple[int, Callable[..., Any], list[int]]]
    results: list[int]


@functools.lru_cache(maxsize=512)
def _program(expressions: _Same, digits: int | None) -> _Program:
    nodes = walk(sp.Tuple(*expressions, sympify=False))[:-1]
    slot_of = {id(node): slot for slot, node in enumerate(nodes)}
    program = _Program([None] * len(nodes), [], [], [slot_of[id(expr)] for expr in expressions])
    for slot, node in enumerate(nodes):
        if isinstance(node, VARIABLES):
            program.reads.append((slot, node))
        elif is_constant(node):
            number = node if node.is_Float else evaluated(node).evalf(digits or 17)
            if number.is_Number and number is not sp.nan:
                program.slots[slot] = mpmath.mpf(number) if digits else float(number)
        elif isinstance(node, sp.Piecewise):
            program.steps.append((slot, _first_branch, [slot_of[id(part)] for pair in node.args for part in pair.args]))
        elif not isinstance(node, sp.Tuple):
            arguments = [slot_of[id(argument)] for argument in node.args]
            program.steps.append((slot, (_precisely if digits else _roughly)(node.func), arguments))
    return program


def _run(program: _Program, point: Point) -> list[Any]:
    slots = program.slots.copy()
    for slot, variable in program.reads:
        slots[slot] = point[variable]
    for slot, function, arguments in program.steps:
        try:
            slots[slot] = function(*[slots[argument] for argument in arguments])
        except (ArithmeticError, TypeError, ValueError):
            continue
    results = [slots[slot] for slot in program.results]
    if any(result is None for result in results):
        raise ArithmeticError
    return results


def _first_branch(*parts: Any) -> Any:
    for branch, condition in zip(parts[::2], parts[1::2], strict=True):
        if condition or condition is None:
            return condition and branch
    return None


def _precisely(kind: Any) -> Callable[..., Any]:
    grows = kind in (*SMOOTH, sp.Pow)

    def checked(*arguments: Any) -> Any:
        if any(argument is None for argument in arguments):
            return None
        if grows and mpmath.mag(arguments[-1]) > _LARGEST_BINARY_EXPONENT:
            return None
        value = operation(kind)(*arguments)
        return None if isinstance(value, mpmath.mpc) or value in (mpmath.inf, -mpmath.inf) else value

    return checked


def _roughly(kind: Any) -> Callable[..., Any]:
    precise = _precisely(kind)

    def rounded(*arguments: Any) -> Any:
        value = precise(*arguments)
        return float(value) if isinstance(value, mpmath.mpf) else value

    if hasattr(kind, "in_mpmath"):
        return rounded
    return _IN_FLOATS.get(kind) or getattr(math, kind.__name__, rounded)
