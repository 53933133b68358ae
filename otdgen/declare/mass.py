"""A rewriting: M z' = f becomes z' = solve(M, f), which the kernel solves with numbers and pivoting."""

import graphlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from otdgen.declare.expressions import KernelFunction, as_expression, text
from otdgen.declare.records import Request
from otdgen.errors import DeclarationError

# The code and the stack grow as the square of this.
MOST_COUPLED = 64
_LARGEST_EXACT_RANK = 16  # beyond it, a constant singular matrix is left to the status
DAE_ADVICE = "Solve the constraint for one unknown and substitute it, or use coordinates that need none."

Row = dict[int, sp.Expr]  # the entries that are not zero, by column


class LinearSystem(KernelFunction):
    """The n * n entries of a matrix, row by row, and then the n of a right-hand side."""

    @property
    def size(self) -> int:
        return math.isqrt(len(self.args))

    @property
    def rows(self) -> list[Sequence[sp.Expr]]:
        """The last is the right-hand side."""
        return [self.args[start : start + self.size] for start in range(0, len(self.args), self.size)]

    @staticmethod
    def in_mpmath(*numbers: Any) -> list[Any]:
        size = math.isqrt(len(numbers))
        *matrix, side = (numbers[start : start + size] for start in range(0, len(numbers), size))
        return list(mpmath.lu_solve(mpmath.matrix(matrix), mpmath.matrix(side)))

    def _sympystr(self, printer: Any) -> str:
        *matrix, side = (f"[{printer.stringify(row, ', ')}]" for row in self.rows)
        return f"[{', '.join(matrix)}], {side}"

    def _latex(self, printer: Any) -> str:
        *matrix, side = ([printer.doprint(entry) for entry in row] for row in self.rows)
        above, beside = r" \\ ".join(" & ".join(row) for row in matrix), r" \\ ".join(side)
        return rf"\begin{{bmatrix}}{above}\end{{bmatrix}}^{{-1}} \begin{{bmatrix}}{beside}\end{{bmatrix}}"


class Solved(KernelFunction):
    """Solved(k, system) is the unknown k of a LinearSystem. The first one prints the system for them all."""

    @property
    def shown_args(self) -> tuple[sp.Expr, ...]:
        return self.args if self.args[0] == 0 else self.args[:1]

    @staticmethod
    def in_mpmath(index: Any, solution: Sequence[Any]) -> Any:
        return solution[int(index)]

    def _sympystr(self, printer: Any) -> str:
        return f"solve({printer.doprint(self.args[1]) if self.args[0] == 0 else '…'})[{self.args[0]}]"

    def _latex(self, printer: Any) -> str:
        system = printer.doprint(self.args[1]) if self.args[0] == 0 else r"\ldots"
        return rf"\left({system}\right)_{{{self.args[0]}}}"


def solution(matrix: Sequence[Sequence[sp.Expr]], side: Sequence[sp.Expr]) -> list[sp.Expr]:
    system = LinearSystem(*(entry for row in matrix for entry in row), *side, evaluate=False)
    return [Solved(index, system, evaluate=False) for index in range(len(side))]


def apply_mass(request: Request) -> Request:
    if request.mass is None or not isinstance(request.equations, Mapping):
        return request
    states = list(request.equations)
    if any(isinstance(state, sp.Indexed) for state in states):
        raise DeclarationError("mass= is for states that are written out. In a lattice, divide by the mass.")
    sides = [as_expression(value, f"The equation for {state}") for state, value in request.equations.items()]
    rates = solved_rates(_rows(request.mass, len(states)), sides, list(map(text, states)))
    return replace(request, equations=dict(zip(states, rates, strict=True)), mass=None)


def _rows(mass: Any, count: int) -> list[Row]:
    given = mass.as_explicit() if isinstance(mass, sp.MatrixExpr) else mass
    given = given.toarray() if hasattr(given, "tocoo") else given
    entries = np.array(given.tolist() if isinstance(given, sp.MatrixBase) else given, dtype=object)
    if entries.shape != (count, count):
        raise DeclarationError(
            f"mass has the shape {entries.shape}. Give a matrix ({count}, {count}), with a row for each equation."
        )
    rows = [[as_expression(entry, "An entry of mass") for entry in row] for row in entries]
    return [{column: entry for column, entry in enumerate(row) if not is_zero(entry)} for row in rows]


def is_zero(entry: sp.Expr) -> bool:
    return bool(entry.is_Number and entry.is_zero)


def solved_rates(rows: Sequence[Row], sides: Sequence[sp.Expr], labels: Sequence[str]) -> list[sp.Expr]:
    """The unknowns of a square system. Only those that are truly coupled go into one LinearSystem."""
    rates: dict[int, sp.Expr] = {}
    for block in _blocks(rows, labels):
        columns = list(block)
        matrix = [[rows[row].get(column, sp.S.Zero) for column in columns] for row in block.values()]
        side = [
            sides[row] - sp.Add(*(entry * rates[column] for column, entry in rows[row].items() if column not in block))
            for row in block.values()
        ]
        _check_block(matrix, [labels[column] for column in columns])
        found = solution(matrix, side) if len(block) > 1 else [side[0] / matrix[0][0]]
        rates.update(zip(columns, found, strict=True))
    return [rates[column] for column in range(len(rows))]


def _blocks(rows: Sequence[Row], labels: Sequence[str]) -> list[dict[int, int]]:
    """The row of each column, in groups that each need only earlier ones."""
    columns = [column for row in rows for column in row]
    if all(len(row) == 1 for row in rows) and len(set(columns)) == len(rows):
        return [{column: row} for row, column in enumerate(columns)]
    from scipy.sparse import csgraph, csr_matrix

    starts = np.cumsum([0, *map(len, rows)])
    pattern = csr_matrix((np.ones(len(columns)), columns, starts), shape=(len(rows), len(rows)))
    row_of = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    if (row_of < 0).any():
        raise DeclarationError(
            f"The mass matrix is singular everywhere: no equation gives the derivative of {labels[row_of.argmin()]}. "
            f"So one is a constraint, which makes a DAE, and otdgen takes only ODEs. {DAE_ADVICE}"
        )
    _, block_of = csgraph.connected_components(pattern[row_of], connection="strong")
    blocks: dict[int, dict[int, int]] = {}
    for column, row in enumerate(row_of.tolist()):
        blocks.setdefault(block_of[column], {})[column] = row
    needs = {
        key: {block_of[column] for row in block.values() for column in rows[row]} - {key}
        for key, block in blocks.items()
    }
    return [blocks[key] for key in graphlib.TopologicalSorter(needs).static_order()]


def _check_block(matrix: Sequence[Sequence[sp.Expr]], labels: Sequence[str]) -> None:
    names = ", ".join(labels[:4]) + (", …" if len(labels) > 4 else "")
    if len(labels) > MOST_COUPLED:
        raise DeclarationError(
            f"The mass matrix couples {len(labels)} states ({names}), and the limit is {MOST_COUPLED}. "
            "If it is constant, give its inverse as an array parameter of a Sum."
        )
    if len(labels) > 1 and all(entry.is_Number and entry.is_finite for row in matrix for entry in row):
        exact = sp.Matrix([[sp.Rational(entry) for entry in row] for row in matrix])
        if len(labels) <= _LARGEST_EXACT_RANK and exact.to_DM().rank() < len(labels):
            raise DeclarationError(
                f"The mass matrix is singular everywhere, in the derivatives of {names}. So the equations hide a "
                f"constraint, which makes a DAE, and otdgen takes only ODEs. {DAE_ADVICE}"
            )
