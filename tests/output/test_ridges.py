"""Ridges of fields whose crests are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import otdgen
from otdgen import InputError
from otdgen.output.plots.views import View
from otdgen.output.ridges import Criteria, find_ridges

X, Y = np.meshgrid(np.linspace(-2, 2, 81), np.linspace(-2, 2, 91), indexing="ij")
RING = np.exp(-(((np.hypot(X + 0.5, Y) - 1) / 0.15) ** 2))
LINE = 0.5 * np.exp(-(((X - 1.4 - Y / 7) / 0.15) ** 2))


def ridges(values, scale=1, **criteria):
    return find_ridges(View(["x", "y"], [X[:, 0], scale * Y[0]], ()), values, Criteria(**criteria))


def test_a_ring_closes_and_a_line_lies_between_the_columns():
    ring, line = ridges(RING + LINE)
    assert_allclose(np.hypot(ring[:, 0] + 0.5, ring[:, 1]), 1, atol=0.01)
    assert_allclose(ring[0], ring[-1])
    assert_allclose(line[:, 0], 1.4 + line[:, 1] / 7, atol=0.005)
    assert np.ptp(line[:, 1]) > 3.8


def test_strength_and_length_choose_among_them():
    assert [len(ridges(RING + LINE, strength=strength)) for strength in (0.4, 0.6, 1.1)] == [2, 1, 0]
    assert [len(ridges(RING + LINE, length=length)) for length in (3, 5, 7)] == [2, 1, 0]


def test_units_do_not_matter():
    assert_allclose(ridges(1e-9 * RING, scale=1e6)[0], ridges(RING)[0] * [1, 1e6], atol=1e-3)


def test_valleys_slopes_noise_and_gaps_make_no_ridge(rng):
    assert ridges(X**2) == ridges(X + Y) == ridges(1 + 1e-9 * rng.random(X.shape)) == ridges(X * np.nan) == []
    assert len(ridges(np.where(abs(Y) < 0.2, np.nan, LINE))) == 2


def test_the_attracting_line_of_a_steady_gyre_is_a_backward_ridge():
    grid = {"x": np.linspace(0.6, 1.3, 40), "y": np.linspace(0.1, 0.4, 20)}
    steady = {"parameters": {"epsilon": 0}, "gradient": "grid"}
    result = otdgen.ftle("double_gyre", {"x": grid["x"], "y": 1 - grid["y"]}, [-2, -5], **steady)
    assert_allclose(result.ridges(T=-5)[0][:, 0], 1, atol=0.003)
    with pytest.raises(InputError, match="T="):
        result.ridges()
    ax = result.plot(ridges=True).axes[0]
    result.plot(ax=ax, ridges={"length": 0.1})
    assert len(ax.collections) == 2
    with pytest.raises(InputError, match="two axes"):
        otdgen.ftle("double_gyre", [1, 0.5], 1).ridges()
