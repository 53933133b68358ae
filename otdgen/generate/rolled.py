"""Rolls the equations of a large written-out system into loops: one per shape, over tables of indices."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from otdgen.declare.expressions import KernelFunction, is_constant, name_of, to_double
from otdgen.declare.records import Declaration
from otdgen.declare.traversal import is_tangled, walk
from otdgen.generate.blocks import Block
from otdgen.generate.kernels import KernelWriter, counts
from otdgen.generate.parts import Part, Scope
from otdgen.package import render

# In operations. Below the first, straight-line code compiles quickly and runs fastest.
_WORTH_ROLLING = 500
_SHORT_LOOPS = 80
_LEAST_SHRINKAGE = 4


@dataclass
class _Member:
    """What fills the slots of a shape in one equation."""

    row: int
    states: dict[int, int] = field(default_factory=dict)  # index to slot
    parameters: dict[int, int] = field(default_factory=dict)
    numbers: list[sp.Expr] = field(default_factory=list)
    size: int = 0


@dataclass(frozen=True)
class _Outline:
    """An expression without its names and numbers."""

    kind: int
    size: int
    first_state: int | None


class _Shapes:
    def __init__(self, states: Sequence[str], parameters: Sequence[str]) -> None:
        self.states = {name: index for index, name in enumerate(states)}
        self.parameters = {name: index for index, name in enumerate(parameters)}
        self._kinds: dict[Any, int] = {}
        self._outlines: dict[sp.Basic, _Outline] = {}

    def outline(self, expr: sp.Basic) -> _Outline:
        if expr not in self._outlines:
            key: Any = "number"
            size, first_state = 1, None
            if expr.is_Symbol:
                first_state = self.states.get(name_of(expr))
                key = (first_state is None, name_of(expr) in self.parameters)
            elif not is_constant(expr):
                parts = [self.outline(argument) for argument in expr.args]
                key = (expr.func, _fixed_argument(expr), *sorted(part.kind for part in parts))
                size += sum(part.size for part in parts)
                first_state = next((part.first_state for part in parts if part.first_state is not None), None)
            self._outlines[expr] = _Outline(self._kinds.setdefault(key, len(self._kinds)), size, first_state)
        return self._outlines[expr]

    def shape(self, expr: sp.Basic, member: _Member) -> Any:
        """A nested tuple that is equal for expressions that differ only in what fills `member`."""
        member.size += 1
        if expr.is_Symbol:
            name = name_of(expr)
            if name in self.states:
                return ("state", member.states.setdefault(self.states[name], len(member.states)))
            if name in self.parameters:
                return ("parameter", member.parameters.setdefault(self.parameters[name], len(member.parameters)))
            return ("fixed", expr)
        if is_constant(expr):
            member.numbers.append(expr)
            return ("number", len(member.numbers) - 1)
        if (fixed := _fixed_argument(expr)) is not None:
            return (expr.func, self.shape(expr.args[0], member), ("fixed", fixed))
        arguments = list(expr.args)
        if isinstance(expr, sp.Add | sp.Mul | sp.Max | sp.Min | sp.And | sp.Or):
            # sympy orders by name. Ordering by offset from the row keeps a ring's reads consecutive.
            arguments.sort(key=lambda argument: self._place(argument, member.row))
        return (expr.func, *(self.shape(argument, member) for argument in arguments))

    def _place(self, expr: sp.Basic, row: int) -> tuple[int, int]:
        outline = self.outline(expr)
        return outline.kind, ((outline.first_state or 0) - row) % len(self.states)

    def terms(self, expr: sp.Expr) -> Iterator[sp.Expr]:
        """The terms of a sum, with the sums over neighbours multiplied out."""
        for term in sp.Add.make_args(expr):
            moving = [factor for factor in sp.Mul.make_args(term) if self.outline(factor).first_state is not None]
            sums = [factor for factor in moving if factor.is_Add and (len(moving) == 1 or len(factor.args) > 3)]
            if len(sums) != 1:
                yield term
                continue
            others = [factor for factor in term.args if factor is not sums[0]]
            for part in sums[0].args:
                yield from self.terms(sp.Mul(*others, part))

    def group(self, rows: Iterator[tuple[int, sp.Expr]]) -> dict[Any, list[_Member]]:
        groups: dict[Any, list[_Member]] = {}
        for row, expr in rows:
            member = _Member(row)
            groups.setdefault(self.shape(expr, member), []).append(member)
        return groups


def _fixed_argument(expr: sp.Basic) -> sp.Expr | None:
    """A constant that changes the code itself, and so cannot come from a table."""
    return expr.args[1] if isinstance(expr, sp.Pow | sp.Heaviside) and is_constant(expr.args[1]) else None


def _code_size(groups: dict[Any, list[_Member]]) -> int:
    return sum(members[0].size for members in groups.values())


def rolled_form(declaration: Declaration, scope: Scope) -> Part | None:
    if scope.surfaces:  # each trajectory needs a lane of its own
        return None
    blocks = rolled_blocks(declaration.states, scope.scalars, declaration.rates)
    if blocks is None:
        return None
    writer = KernelWriter(scope, looped=True)
    kernels = [writer.kernel(block) for block in blocks]
    return Part(
        render("looped.pyx.jinja", kernels=kernels, accumulates=blocks[0].accumulates, starts=[]),
        description={
            "form": "rolled",
            **counts(kernels),
            "loops": [block.tables for block in blocks],
        },
    )


def rolled_blocks(states: Sequence[str], parameters: Sequence[str], equations: Sequence[sp.Expr]) -> list[Block] | None:
    """Loops over whole equations if these have few shapes, else over their terms. None if neither would pay."""
    # A shape is a tree of scalars.
    if any(map(is_tangled, equations)) or any(isinstance(node, KernelFunction) for node in walk(sp.Tuple(*equations))):
        return None
    shapes = _Shapes(states, parameters)
    written_size = sum(shapes.outline(expr).size for expr in equations)
    if written_size < _WORTH_ROLLING or len(equations) < 8:
        return None
    groups, accumulates = shapes.group(enumerate(equations)), False
    if _code_size(groups) > _SHORT_LOOPS:
        by_term = shapes.group((row, term) for row, expr in enumerate(equations) for term in shapes.terms(expr))
        if 2 * _code_size(by_term) < _code_size(groups):
            groups, accumulates = by_term, True
    if _LEAST_SHRINKAGE * _code_size(groups) > written_size:
        return None
    return [_block(shape, members, states, parameters, accumulates) for shape, members in groups.items()]


def _block(
    shape: Any, members: list[_Member], states: Sequence[str], parameters: Sequence[str], accumulates: bool
) -> Block:
    reads = np.array([list(member.states) for member in members], dtype=np.int32).T
    uses = np.array([list(member.parameters) for member in members], dtype=np.int32).T
    numbers = np.array([list(map(to_double, member.numbers)) for member in members], dtype=float).T
    inputs = [sp.Dummy(real=True) for _ in reads]
    gathered = {slot: sp.Dummy(real=True) for slot, column in enumerate(uses) if (column != column[0]).any()}
    constants = {slot: sp.Dummy(real=True) for slot, column in enumerate(numbers) if (column != column[0]).any()}

    def build(part: Any) -> sp.Basic:
        match part:
            case ("fixed", expr):
                return expr
            case ("state", slot):
                return inputs[slot]
            case ("parameter", slot):
                return gathered.get(slot, sp.Symbol(parameters[uses[slot, 0]], real=True))
            case ("number", slot):
                return constants.get(slot, members[0].numbers[slot])
        return part[0](*map(build, part[1:]))

    at = np.vstack([[member.row for member in members], reads, uses[list(gathered)]])
    tables = {
        "members": len(members),
        "gathered": len(gathered),
        "at": base64.b64encode(at.astype("<i4").tobytes()).decode(),
        "site": base64.b64encode(numbers[list(constants)].astype("<f8").tobytes()).decode(),
    }
    label = f"{states[members[0].row]} and {len(members) - 1} more"
    return Block([build(shape)], [label], inputs, [*gathered.values()], [*constants.values()], tables, accumulates)
