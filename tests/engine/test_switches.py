"""Kinks, and jumps in time."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import otdgen

x, t, start, width = sp.symbols("x t start width")


def pulse(condition):
    return sp.Piecewise((1, condition), (0, True))


arc = 2 * np.arccos(0.99999)
# A rate, and its integral from 0 to 100. Each is zero for so long that a step would pass over it.
RATES = {
    "interval": (pulse((t > start) & (t < start + width)), 0.01),
    "Heaviside": (sp.Heaviside(t - 40) - sp.Heaviside(2 * t - 80.02), 0.01),
    "sign": (1 - sp.sign((t - 50) * (t - 50.01)), 0.02),
    "Abs": (pulse(sp.Abs(t - start) < width), 0.02),
    "quadratic": (pulse(t**2 - 60 * t + 899.9999 < 0), 0.02),
    "square": (pulse((t - 70) ** 2 < 1e-4), 0.02),
    "Mod": (pulse(sp.Mod(t - 3, 10) < width), 0.1),
    "sawtooth": (pulse(t - 10 * sp.floor(t / 10) > 9.99), 0.1),
    "floor": (sp.floor(t / 7 + 0.001) - sp.floor(t / 7), 0.098),
    "ceiling": (sp.ceiling(t / 7) - sp.ceiling(t / 7 - 0.001), 0.105),
    "sine": (pulse(sp.sin(t) > 0.99999), 16 * arc),
    "cosine": (pulse(sp.cos(t / 2 + 1) < -0.99999), 8 * 2 * arc),
    "Gaussian window": (pulse(sp.exp(-((t - 20) ** 2)) > np.exp(-1e-4)), 0.02),
    "triangle": (sp.Max(0, 1 - sp.Abs(t - 60) / width), 0.01),
}


@pytest.mark.parametrize("name", RATES)
def test_no_step_passes_over_a_pulse(name):
    rate, integral = RATES[name]
    system = otdgen.System({x: 50 * rate * x}, {start: 10, width: 0.01}, time=t)
    assert_allclose(otdgen.ftle(system, [1], 100).exponents, integral / 2, rtol=1e-6)
    assert_allclose(otdgen.ftle(system, [1], -100, t0=100).exponents, -integral / 2, rtol=1e-6)


def test_switching_times_follow_the_parameters_of_each_point():
    system = otdgen.System({x: 50 * RATES["interval"][0] * x}, {start: 10, width: 0.01}, time=t)
    grid = {x: 1, start: [-1, 0, 33.3, 99.9, 200], width: [1e-6, 0.002]}
    expected = 0.5 * np.outer([0, 1, 1, 1, 0], grid[width])
    for options in ({}, {"method": "rk4", "dt": 0.7}, {"rank": 1}):
        assert_allclose(otdgen.ftle(system, grid, 100, **options).exponents[..., 0], expected, rtol=1e-5)
    late = otdgen.ftle(system, [1], [5, 10.005, 20], t0=1e6, parameters={start: 1e6 + 10})
    assert_allclose(late.exponents[:, 0], [0, 0.25 / 10.005, 0.5 / 20], atol=1e-7)


def test_a_switch_whose_times_cannot_be_derived():
    phase = t + sp.sin(t) - 20 * sp.pi  # twice the time since 20 pi, to second order
    rate = pulse(sp.Abs(phase) < width) + sp.Max(0, 1 - ((phase + 10 * sp.pi) / width) ** 2)
    result = otdgen.ftle(otdgen.System({x: 100 * rate * x}, {width: 0.01}, time=t), [1], 100)
    assert_allclose(result.exponents, 0.01 * (1 + 2 / 3), rtol=1e-4)
    with pytest.warns(UserWarning, match="max_step"):
        otdgen.ftle(otdgen.System({x: sp.floor(t + sp.sin(t)) * x}, time=t), [1], 2)


def test_a_trajectory_crosses_a_kink():
    """In one dimension the gradient is f(end) / f(start)."""
    system = otdgen.System({x: 1 + sp.Abs(x) + sp.Max(0, 2 * x - 1)})
    starts = np.linspace(-3, -0.1, 4000)[:, None]
    result, f = otdgen.ftle(system, starts, 2), otdgen.build(system).rhs
    assert_allclose(result.exponents, np.log(f(0.0, result.state) / f(0.0, starts)) / 2, atol=1e-6)
