"""A start that is a formula follows the parameters of the run."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import otdgen
from otdgen import System

x, y, w, K, c = sp.symbols("x y w K c")
# Each state stays where it starts, and the exponents of x and y are -1 and -2 only there.
LOGISTIC = System(
    {x: x * (1 - x / K), y: 2 * y * (1 - y * c), w: 0},
    {K: 1, c: 3},
    start={x: K, y: 1 / c, w: sp.gamma(c)},
)


def test_plain_states_follow_fixed_and_varied_parameters():
    result = otdgen.ftle(LOGISTIC, {K: np.arange(1, 20), w: 0}, 5, parameters={"c": 0.1})
    assert_allclose(result.exponents, np.tile([0, -1, -2], (19, 1)), atol=1e-6)
    assert result.settings["start"] == [None, 10, 0]


def test_the_grid_and_start_win_over_a_formula():
    expected = otdgen.ftle(LOGISTIC, [0.5, 1 / 3, 2], 5, parameters={"K": 4}).exponents
    assert_array_equal(otdgen.ftle(LOGISTIC, {K: [2, 4], x: 0.5}, 5).exponents[1], expected)
    assert_array_equal(otdgen.ftle(LOGISTIC, {K: [2, 4]}, 5, start=[0.5, 1 / 3, 2]).exponents[1], expected)


def test_a_formula_that_cannot_follow_is_refused():
    with pytest.raises(otdgen.InputError, match=r"start of w is gamma\(c\)"):
        otdgen.ftle(LOGISTIC, {c: [1, 2]}, 1)


def test_a_field_follows_a_varied_parameter():
    forcings, sites = [4.0, 8.0, 9.5], np.arange(40)
    grid = otdgen.ftle("lorenz96", {"F": forcings, "z[3]": 1}, 0.5, rank=2)
    for found, F in zip(grid.exponents, forcings, strict=True):
        point = np.where(sites == 3, 1, F + np.sin(sites**2 + 1))
        assert_allclose(found, otdgen.ftle("lorenz96", point, 0.5, rank=2, parameters={"F": F}).exponents, atol=1e-7)
