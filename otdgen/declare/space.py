"""Reads a PDE as an ODE for functions of time, in which each derivative in space is an opaque, linear function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from otdgen.declare.expressions import text
from otdgen.declare.records import Request
from otdgen.errors import DeclarationError

_MOST_AXES = 3
_OPTIONS = ("equations", "parameters", "time", "start", "space", "complex_states")


class SpatialOperator(sp.Function):
    """Linear, and real. The first argument is what it acts on."""

    is_real_linear = True  # for the split into real and imaginary parts

    @classmethod
    def eval(cls, operand: sp.Expr, *_: sp.Symbol) -> sp.Expr | None:
        return sp.S.Zero if operand.is_number else None

    def on(self, operand: sp.Expr) -> sp.Expr:
        return self.func(operand, *self.args[1:])

    def as_real_imag(self, deep: bool = True, **hints: Any) -> tuple[sp.Expr, sp.Expr]:
        real, imaginary = self.args[0].as_real_imag(deep, **hints)
        return self.on(real), self.on(imaginary)

    def _eval_conjugate(self) -> sp.Expr:
        return self.on(self.args[0].conjugate())

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.on(self.args[0].diff(symbol))


class inverse_laplacian(SpatialOperator):
    """In the equations of a PDE: the periodic solution ψ of ∇²ψ = w − mean(w) whose own mean is zero."""

    nargs = 1

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        written = rf"\nabla^{{-2}}\left({printer.doprint(self.args[0])}\right)"
        return written if exp is None else rf"\left({written}\right)^{{{exp}}}"


class diff(SpatialOperator):
    """The derivative along each of the later arguments. It prints as sympy's function of that name is called."""

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        axes = " ".join(map(printer.doprint, self.args[1:]))
        written = rf"\partial_{{{axes}}} {printer.parenthesize(self.args[0], 100)}"
        return written if exp is None else rf"\left({written}\right)^{{{exp}}}"


def coordinates_of(space: Any) -> list[str]:
    if not isinstance(space, Mapping) or not 1 <= len(space) <= _MOST_AXES:
        raise DeclarationError("space must be a dict from one to three coordinates to (length, points): {x: (L, n)}.")
    for key in space:
        if not isinstance(key, sp.Symbol | str):
            raise DeclarationError(f"{key!r} cannot be a coordinate. Use a sympy Symbol.")
    return [str(getattr(key, "name", key)) for key in space]


def hide_space(request: Request) -> Request:
    if request.space is None:
        return request
    for option, value in vars(request).items():
        if option not in _OPTIONS and value is not getattr(Request, option):
            raise DeclarationError(f"{option}= does not work with space=, which declares a periodic PDE. Remove it.")
    reader = _Reader(coordinates_of(request.space))
    equations = reader.each(request.equations)
    for key in request.equations if isinstance(request.equations, Mapping) else ():
        if not (isinstance(key, sp.Basic) and key.has(AppliedUndef)):
            raise reader.not_a_field(key)
    return replace(
        request,
        equations=equations,
        start=reader.each(request.start),
        complex_states=reader.each(request.complex_states),
    )


class _Reader:
    def __init__(self, coordinates: list[str]) -> None:
        self.coordinates = coordinates

    def each(self, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {self.each(key): self.each(value) for key, value in given.items()}
        if isinstance(given, list | tuple | set | sp.MatrixBase):
            return [self.each(item) for item in given]
        return self.read(given) if isinstance(given, sp.Basic) else given

    def not_a_field(self, given: Any) -> DeclarationError:
        return DeclarationError(
            f"{given} is not a field. With space=, each state is a function of every coordinate and of the time, "
            f"such as sympy.Function('u')({', '.join(self.coordinates)}, t)."
        )

    def read(self, node: sp.Basic) -> sp.Basic:
        if isinstance(node, AppliedUndef):
            names = {argument.name for argument in node.args if isinstance(argument, sp.Symbol)}
            times = [argument for argument in node.args if getattr(argument, "name", "") not in self.coordinates]
            if not (len(names) == len(node.args) == len(self.coordinates) + 1 and len(times) == 1):
                raise self.not_a_field(node)
            return node.func(times[0])
        if isinstance(node, sp.Derivative):
            return self.derivative(node)
        if isinstance(node, sp.Subs | sp.Integral):
            raise DeclarationError(
                f"A PDE cannot use {text(node, 60)}. The only term that is not local is otdgen.inverse_laplacian."
            )
        if not node.has(AppliedUndef, sp.Derivative):
            return node
        arguments = [self.read(argument) for argument in node.args]
        return node.func(*arguments, evaluate=False) if isinstance(node, sp.Eq) else node.func(*arguments)

    def derivative(self, node: sp.Derivative) -> sp.Expr:
        if not all(count.is_Integer and isinstance(axis, sp.Symbol) for axis, count in node.variable_count):
            raise DeclarationError(f"{text(node, 60)} must be a whole number of derivatives along coordinates or time.")
        axes = sorted((axis for axis in node.variables if axis.name in self.coordinates), key=lambda axis: axis.name)
        others = [axis for axis in node.variables if axis.name not in self.coordinates]
        if not node.has(AppliedUndef, SpatialOperator):
            return node.doit()
        operand = self.read(node.expr)
        operand = operand.diff(*others) if others else operand
        return diff(operand, *axes) if axes else operand
