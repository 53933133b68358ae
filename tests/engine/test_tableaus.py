"""Every tableau against Butcher's order conditions."""

import functools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate._ivp import dop853_coefficients

from otdgen.runtime import tableaus

# With the order of the solution that the error estimate compares against.
EMBEDDED = {"DOP853": 5, "VERNER87": 7, "VERNER76": 6, "DOPRI54": 4}


@functools.cache
def trees(size):
    """Rooted trees, each a sorted tuple of its subtrees."""
    if size == 1:
        return {()}
    grafts = ((branch, rest) for part in range(1, size) for branch in trees(part) for rest in trees(size - part))
    return {tuple(sorted((branch, *rest))) for branch, rest in grafts}


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def matrix(tableau):
    return np.array([np.pad(row, (0, tableau.stages - len(row))) for row in tableau.a], float)


def order_of(a, weights):
    def stage_weights(tree):
        return math.prod((a @ stage_weights(branch) for branch in tree), start=np.ones(len(a)))

    def holds(size):
        return all(abs(weights @ stage_weights(tree) - 1 / density(tree)) < 2e-12 for tree in trees(size))

    return next(size for size in range(1, 11) if not holds(size)) - 1


def test_the_trees_are_counted_right():
    assert [len(trees(size)) for size in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]


@pytest.mark.parametrize("name", [name for name, x in vars(tableaus).items() if isinstance(x, tableaus.Tableau)])
def test_order_conditions(name):
    tableau = getattr(tableaus, name)
    a, b = matrix(tableau), np.array(tableau.b)
    assert_allclose(a.sum(axis=1), tableau.c, atol=1e-13)
    assert order_of(a, b) == tableau.order
    if not tableau.fixed:
        assert order_of(a, b - tableau.error) == EMBEDDED[name]


def test_dop853_is_scipys():
    ours, theirs = tableaus.DOP853, dop853_coefficients
    assert_array_equal(matrix(ours), theirs.A[:12, :12])
    assert_array_equal([ours.b, ours.c, ours.error], [theirs.B, theirs.C[:12], theirs.E5[:12]])
    assert_allclose(np.subtract(ours.b, ours.coarse), theirs.E3[:12], atol=1e-15)
