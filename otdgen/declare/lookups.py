"""A table as a function that sympy can carry, differentiate and print."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from otdgen.data.table import Table
from otdgen.errors import DeclarationError


@dataclass(frozen=True, eq=False)
class Interpolant:
    """One component of a table, or a derivative of it. Call it on expressions for an equation, or on numbers."""

    table: Table
    component: int
    orders: tuple[int, ...]  # of the derivative along each axis

    @property
    def key(self) -> tuple[Any, ...]:
        return (*self.table.key, self.component, *self.orders)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Interpolant) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def __name__(self) -> str:
        along = "".join(f"_{axis.name}" * order for axis, order in zip(self.table.axes, self.orders, strict=True))
        return self.table.components[self.component] + along

    def __repr__(self) -> str:
        extents = (
            f"{axis.name} from {axis.text(axis.extent[0])} to {axis.text(axis.extent[1])}" for axis in self.table.axes
        )
        return f"<{self.__name__}, interpolated over {'; '.join(extents)}>"

    def __call__(self, *coordinates: Any) -> Any:
        if len(coordinates) != len(self.orders):
            names = ", ".join(axis.name for axis in self.table.axes)
            raise DeclarationError(f"{self.__name__} takes one argument for each axis: ({names}). Give these.")
        coordinates = tuple(axis.numbers(x) for axis, x in zip(self.table.axes, coordinates, strict=True))
        if not any(isinstance(x, sp.Basic) for x in coordinates):
            return self._values(coordinates)
        arguments = [sp.sympify(x, strict=True) for x in coordinates]
        if all(x.is_number and x.is_real for x in arguments) and np.isfinite(value := self._values(arguments)):
            return sp.Float(value)
        return Lookup(self, *arguments)

    def _values(self, coordinates: Iterable[Any]) -> Any:
        """NaN outside the table."""
        points = [np.asarray(x, float) for x in coordinates]
        values = self.table.spline()(points, self.orders)[..., self.component]
        for axis, x in zip(self.table.axes, points, strict=True):
            values = np.where((axis.limits[0] <= axis.wrapped(x)) & (axis.wrapped(x) <= axis.limits[1]), values, np.nan)
        return values[()]

    def along(self, axis: int) -> "Interpolant":
        """The derivative."""
        return replace(self, orders=tuple(order + (index == axis) for index, order in enumerate(self.orders)))

    def in_mpmath(self, *coordinates: Any) -> Any:
        """The tangent plane at the nearest doubles, so that points closer than those see no step."""
        spline, near = self.table.spline(), [float(x) for x in coordinates]
        value = mpmath.mpf(float(spline(near, self.orders)[self.component]))
        for axis, (x, nearby) in enumerate(zip(coordinates, near, strict=True)):
            value += float(spline(near, self.along(axis).orders)[self.component]) * (x - nearby)
        return value


class Lookup(sp.Expr):
    """An Interpolant at some expressions."""

    is_commutative = True
    is_real = True
    is_number = False
    _interpolant: Interpolant

    def __new__(cls, interpolant: Interpolant, *coordinates: sp.Expr) -> "Lookup":
        lookup: Lookup = sp.Expr.__new__(cls, *coordinates)
        lookup._interpolant = interpolant
        return lookup

    @property
    def func(self) -> Interpolant:
        return self._interpolant

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.func, *self.args)

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*self.func.key, *self.args)

    def _eval_derivative(self, symbol: sp.Basic) -> sp.Expr:
        axes = zip(self.func.table.axes, self.func.orders, self.args, strict=True)
        return sp.Add(
            *(
                Lookup(self.func.along(index), *self.args) * x.diff(symbol)
                for index, (axis, order, x) in enumerate(axes)
                if order < axis.degree
            )
        )

    def _sympystr(self, printer: Any) -> str:
        return f"{self.func.__name__}({', '.join(map(printer.doprint, self.args))})"

    def _latex(self, printer: Any) -> str:
        return str(printer.doprint(sp.Function(self.func.__name__)(*self.args)))

    def _pretty(self, printer: Any) -> Any:
        return printer._print(sp.Function(self.func.__name__)(*self.args))


def lookups_in(expressions: Iterable[Any]) -> list[Lookup]:
    """In the order in which they are written."""
    found: dict[Lookup, None] = {}
    seen: set[int] = set()
    pending = [expr for expr in expressions if isinstance(expr, sp.Basic)][::-1]
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            found.update({node: None} if isinstance(node, Lookup) else {})
            pending += reversed(node.args)
    return list(found)
