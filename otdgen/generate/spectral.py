"""The form of a PDE: code for its operators and products, and the tables that tell spectral.pxi how they link up."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import sympy as sp

from otdgen.declare.expressions import name_of, variables
from otdgen.declare.records import Declaration
from otdgen.declare.spectral import Spectral
from otdgen.declare.splitting import Operator
from otdgen.generate.blocks import Block
from otdgen.generate.graph import Node, Trait
from otdgen.generate.kernels import KernelWriter
from otdgen.generate.lower import Lowering
from otdgen.generate.parts import Part, Scope
from otdgen.generate.printer import Code
from otdgen.package import render

Polynomial = Mapping[Operator, sp.Expr]  # the coefficient of each


def spectral_form(declaration: Declaration, scope: Scope) -> Part | None:
    pde = declaration.form
    if not isinstance(pde, Spectral):
        return None
    operators: list[Polynomial] = [{Operator((0,) * len(pde.axes)): sp.S.One}]

    def number(polynomial: Polynomial) -> int:
        if polynomial not in operators:
            operators.append(polynomial)
        return operators.index(polynomial)

    fields, writer = len(pde.fields), KernelWriter(scope, looped=False)
    links = [[number(link), slot, field] for (field, slot), link in pde.links.items()]
    linear = [link for link in links if link[1] < fields]
    levels: list[dict[str, Any]] = []
    passes = []
    for level in sorted({product.level for product in pde.products}):
        formulas = {fields + i: product.formula for i, product in enumerate(pde.products) if product.level == level}
        inputs = [each for each in pde.inputs if any(formula.has(each.symbol) for formula in formulas.values())]
        kernel = writer.kernel(_block(pde, list(formulas.values()), [each.symbol for each in inputs]))
        levels.append(
            {
                "inputs": [[number({each.operator: sp.S.One}), each.slot, 0] for each in inputs],
                "products": [[0, slot, 0] for slot in formulas],
                "entries": kernel.entries,
                "landmarks": kernel.landmarks,
            }
        )
        passes.append(
            [
                ("flow", kernel.flow, len(inputs), len(formulas)),
                ("tangent", kernel.jvp, len(inputs), len(formulas)),
                ("transposed", kernel.vjp[0] if kernel.vjp else Code(), len(formulas), len(inputs)),
            ]
        )
    starts = [declaration.start.get(name) for name in declaration.states]
    start_block = _block(pde, [start if isinstance(start, sp.Expr) else sp.S.Zero for start in starts], [])
    code = render(
        "spectral.pyx.jinja",
        axes=len(pde.axes),
        groups=_groups(fields, linear),
        operators=_operators(pde, operators, scope),
        levels=[level | {"passes": own} for level, own in zip(levels, passes, strict=True)],
        starts=writer.values(start_block),
    )
    program = {
        "operators": len(operators),
        "linear": linear,
        "rest": [link for link in links if link[1] >= fields],
        "levels": levels,
        "degree": pde.degree,
    }
    space = {name: {"length": asdict(axis.length), "points": asdict(axis.points)} for name, axis in pde.axes.items()}
    description = {"form": "spectral", "stepper": "exponential", "space": space, "program": program}
    return Part(code, members={"split": "&split"}, description=description)


def _block(pde: Spectral, formulas: Sequence[sp.Expr], inputs: Sequence[sp.Indexed]) -> Block:
    """Straight-line code knows a variable by its name, so each gets one that no user's symbol can be expected to have.

    A site's constants are its coordinates as shares of the box, which lets the box's length vary between points.
    """
    plain = {symbol: sp.Dummy(f"<input {index}>", real=True) for index, symbol in enumerate(inputs)}
    shares = {name: sp.Dummy(f"<share of {name}>", real=True) for name in pde.axes}
    used = variables(sp.Tuple(*formulas))
    places = {x: pde.axes[name_of(x)].written[0] * shares[name_of(x)] for x in used if name_of(x) in shares}
    with sp.evaluate(False):
        outputs = [formula.xreplace(plain | places) for formula in formulas]
    labels = [f"product {index}" for index in range(len(outputs))]
    return Block(outputs, labels, list(plain.values()), constants=list(shares.values()), suffix="")


def _groups(fields: int, linear: Sequence[Sequence[int]]) -> list[int]:
    """For each field, a number that it shares with those that the linear part couples it to."""
    groups = list(range(fields))
    for _, source, target in linear:
        groups = [groups[source] if group == groups[target] else group for group in groups]
    return groups


def _operators(pde: Spectral, operators: Sequence[Polynomial], scope: Scope) -> Code:
    graph = scope.graph
    lower = Lowering(graph, scope.shared)
    waves = []
    for index, axis in enumerate(pde.axes.values()):
        lowest = graph.div(graph.number(2 * math.pi), lower(axis.written[0]))
        waves.append(graph.mul(lowest, graph.load(f"box.wave[{index}][i]", Trait.SITE)))
    square = functools.reduce(graph.add, (graph.mul(wave, wave) for wave in waves))
    inverse = graph.select(graph.call("equal", square, graph.zero), graph.zero, graph.div(graph.number(-1), square))
    statements: list[tuple[str, Node, str]] = []
    for polynomial in operators:
        parts = [graph.zero, graph.zero]  # real and imaginary
        for (orders, inverses), coefficient in polynomial.items():
            factors = [*map(graph.power, waves, orders), graph.power(inverse, inverses)]
            term = functools.reduce(graph.mul, factors, lower(coefficient))
            quarter_turns = sum(orders) % 4  # each derivative brings a factor of i
            parts[quarter_turns % 2] = (graph.add if quarter_turns < 2 else graph.sub)(parts[quarter_turns % 2], term)
        statements += [
            (f"out[{len(statements) + index} * size + i] = {{}}", part, "") for index, part in enumerate(parts)
        ]
    return scope.printer.code(statements)
