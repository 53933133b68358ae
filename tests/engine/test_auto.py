"""method="auto": its pair, and the step that is compiled with a small system."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from support import TIGHT

import otdgen

x, y, c = sp.symbols("x y c")
WAVE = otdgen.System({x: 0, y: sp.sin(x) + sp.cos(x) * y * c}, {c: 0})


def test_the_default_pair_has_order_eight():
    truth = otdgen.ftle("lorenz63", [1, 1, 20], 1, rtol=1e-14, atol=1e-14).state
    coarse, fine = (otdgen.ftle("lorenz63", [1, 1, 20], 1, rtol=0.5, max_step=h).state - truth for h in (0.05, 0.025))
    assert 7.5 < np.log2(np.linalg.norm(coarse) / np.linalg.norm(fine)) < 10.5


@pytest.mark.parametrize(("rtol", "accuracy"), [(1e-8, 3e-11), (1e-10, 1e-13)])
def test_sines_are_only_as_short_as_the_tolerance_allows(rtol, accuracy, rng):
    angles = np.r_[rng.uniform(-50, 50, 2000), 1e7, -3e15, 1e300]
    sines = otdgen.ftle(WAVE, {x: angles, y: 0}, 1, rtol=rtol).state[:, 1]
    assert_allclose(sines, np.sin(angles), rtol=0, atol=accuracy)
    small = np.logspace(-200, -1, 9)
    assert_allclose(otdgen.ftle(WAVE, {x: small, y: 0}, 1, rtol=rtol).state[:, 1], np.sin(small), rtol=accuracy)


@pytest.mark.parametrize("system", ["abc_flow", "double_gyre", "charney_devore", "lorenz96"])
@pytest.mark.parametrize("rank", [None, 1, 2])
def test_auto_agrees_with_dop853(system, rank):
    found, expected = (otdgen.ftle(system, {}, 2, rank=rank, method=m, **TIGHT) for m in ("auto", "dop853"))
    assert found.settings["method"] == "auto"
    assert_allclose(found.exponents, expected.exponents, atol=1e-8)
