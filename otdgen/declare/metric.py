"""The metric g of a system, by which |δ|² = δᵀ g(z) δ."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from otdgen.declare.expressions import name_of, text
from otdgen.declare.formulas import as_formula, key_text, with_plain_symbols
from otdgen.declare.names import Names, Role
from otdgen.declare.records import Declaration, MetricEntry, Request
from otdgen.errors import DeclarationError, suggest

# The entries of a computed matrix may differ from their mirror images by this share of the diagonal.
_ROUNDING = 1e-12


def read_metric(declaration: Declaration, request: Request, names: Names) -> Declaration:
    if request.metric is None:
        return declaration
    read = _from_weights if isinstance(request.metric, Mapping) else _from_matrix
    entries = tuple(_entry(*found, declaration, names) for found in read(request.metric, declaration, names))
    _check_positive(entries, declaration)
    return replace(declaration, metric=entries)


def _expression(value: Any, where: str) -> sp.Expr:
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr) or expr.is_Matrix:
        raise DeclarationError(f"{where} is {repr(value)[:60]}. Give a number or a sympy expression.")
    return expr


def _from_weights(weights: Mapping[Any, Any], declaration: Declaration, names: Names) -> Iterator[tuple[str, str, Any]]:
    for key, weight in weights.items():
        name = key_text(key)
        if name not in declaration.states:
            raise DeclarationError(f"metric names {name}, which is not a state. {suggest(name, declaration.states)}")
        yield name, name, _expression(weight, f"The metric of {name}")


def _from_matrix(given: Any, declaration: Declaration, names: Names) -> Iterator[tuple[str, str, Any]]:
    """The diagonal, and what is not zero above it."""
    states, n = declaration.states, len(declaration.states)
    if names.having(Role.FIELD):
        raise DeclarationError("The metric of a lattice is a dict from each field to its weight, such as {v[i]: m}.")
    matrix = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
    if matrix.shape == (n,):
        matrix = np.diag(matrix)
    if matrix.shape != (n, n):
        raise DeclarationError(
            f"metric has the shape {matrix.shape}, but there are {n} states ({', '.join(states[:6])}). "
            f"Give a {n} × {n} matrix, or a dict from states to weights."
        )
    entries = [[_expression(value, "An entry of the metric") for value in row] for row in matrix]
    for i, j in zip(*np.triu_indices(n), strict=True):
        upper, lower = entries[i][j], entries[j][i]
        if upper != lower and not _is_negligible(upper - lower, entries[i][i] * entries[j][j]):
            raise DeclarationError(
                f"The metric of {states[i]} and {states[j]} is {text(upper, 40)} one way and {text(lower, 40)} the "
                "other. Give a symmetric matrix."
            )
        if i == j or not upper.is_zero:
            yield states[i], states[j], upper


def _is_negligible(difference: sp.Expr, squared_size: sp.Expr) -> bool:
    if difference.is_number and squared_size.is_number:
        return bool(abs(difference) ** 2 <= _ROUNDING**2 * abs(squared_size))
    return bool(sp.simplify(difference).is_zero)


def _entry(row: str, column: str, expr: sp.Expr, declaration: Declaration, names: Names) -> MetricEntry:
    where = f"The metric of {row}" + ("" if row == column else f" and {column}")
    keys = dict(zip(declaration.states, declaration.keys, strict=True))
    for site in sorted(expr.atoms(sp.Indexed), key=str):
        if site.indices != getattr(keys[row], "indices", None):
            raise DeclarationError(f"{where} uses {site}. A weight can depend on its own site alone.")
        if site.indices != getattr(keys.get(name_of(site), site), "indices", None):
            raise DeclarationError(f"{where} uses {site}, which is declared with other indices. Use those.")
        if name_of(site) in names.roles:
            names.accesses.append((where, keys[row], site))  # which gives an array its shape
    plain = with_plain_symbols(expr, names.roles)
    value = as_formula(plain, where)
    for name in value.names():
        role = names.roles.get(name)
        if role is None or role in (Role.TIME, Role.INDEX):
            raise DeclarationError(
                f"{where} uses {name}, which is {role or 'not declared'}. Use only states, parameters and numbers."
            )
    varying = [name for name in value.names() if names.is_state(name)]
    slopes = {name: as_formula(plain.diff(sp.Symbol(name, real=True)), where) for name in varying}
    return MetricEntry(row, column, value, slopes)


def _check_positive(entries: tuple[MetricEntry, ...], declaration: Declaration) -> None:
    """As far as it is constant. The rest is checked at each point of a run."""
    place = {name: index for index, name in enumerate(declaration.states)}
    constant = [entry for entry in entries if not entry.value.names()]
    for entry in constant:
        if not np.isfinite(entry.value.tree) or (entry.row == entry.column and entry.value.tree <= 0):
            raise DeclarationError(
                f"The metric of {entry.row} is {entry.value.text}. Give a finite, positive weight; "
                "to leave a state out, run with components=."
            )
    if len(constant) == len(entries) and any(entry.row != entry.column for entry in entries):
        matrix = np.eye(len(place))
        for entry in entries:
            matrix[place[entry.column], place[entry.row]] = entry.value.tree
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise DeclarationError("The metric is not positive definite. Give one that makes δᵀ g δ > 0.") from None
