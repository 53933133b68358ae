"""No default and no flag depends on the units of time or of the states. And a spectrum is of its own time alone."""

import warnings

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import otdgen

x, y, z, t, rate, size = sp.symbols("x y z t rate size")
RATES = {x: 10 * (y - x), y: x * (28 - z / size) - y, z: x * y / size - 8 * z / 3}
LORENZ = otdgen.System({state: rate * value for state, value in RATES.items()}, {rate: 1, size: 1})
growth, spin, shear, radial = sp.symbols("growth spin shear radial")
PLANE = otdgen.System(
    {
        x: growth * x * (1 - x) - spin * y + shear * y + radial * x * (1 - x**2 - y**2),
        y: -rate * y + spin * x + radial * y * (1 - x**2 - y**2),
    },
    {growth: 0, spin: 0, shear: 0, radial: 0, rate: 0},
)


def in_units(speed, length, points):
    """What a user would read off, in the units of speed = length = 1."""
    options = {"parameters": {rate: speed, size: length}, "atol": 1e-8 * length}
    points = points * length
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        differenced = [otdgen.ftle(LORENZ, points, T / speed, gradient="differences", **options) for T in (0.3, 4)]
        brief = [otdgen.ftle(LORENZ, points, T / speed, **options).status for T in (1e-13, 1e-6)]
    history = otdgen.ftle(LORENZ, points, np.linspace(0.01, 1, 100) / speed, **options)
    return {
        "differences": differenced[0].exponents / speed,
        "flags": [result.status for result in differenced] + brief,
        "crossings": np.concatenate([*history.crossings(0), *history.crossings(1)]) * speed,
        "troughs": otdgen.compare(LORENZ, points, 1 / speed, 1, **options).false_troughs["r1"],
        "repr": float(repr(otdgen.ftle(LORENZ, points[0], 1 / speed, **options)).split("[")[1].split()[0]) / speed,
        "dimension": otdgen.spectrum(LORENZ, points, 3 / speed, 1 / speed, **options).dimension,
    }


@pytest.mark.parametrize("seed", range(4))
def test_rescaling_time_and_states_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal([0, 0, 24], 8, (30, 3))
    expected = in_units(1, 1, points)
    assert_array_equal(np.mean(expected["flags"], axis=1), np.array([0, 1, 1, 0]) * otdgen.Status.INACCURATE)
    assert expected["crossings"].size and 0 < expected["troughs"].mean() < 1
    found = in_units(*10 ** rng.uniform(-12, 12, 2), points)
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-3, atol=1e-3, err_msg=name)


def test_an_explicit_value_keeps_its_meaning():
    assert otdgen.compare(LORENZ, [1, 1, 20], 2, threshold=0.3).settings["threshold"] == 0.3
    with pytest.warns(RuntimeWarning, match="INACCURATE"):
        otdgen.ftle(LORENZ, [1e7, 1e7, 2e8], 0.3, gradient="differences", separation=1e-7, parameters={size: 1e7})


def test_a_flow_that_stretches_nothing_is_not_flagged():
    for parameters in ({}, {spin: 1}):
        for gradient in ("variational", "differences"):
            result = otdgen.ftle(PLANE, [[0, 0], [1, 2]], 3, parameters=parameters, gradient=gradient, rtol=1e-12)
            assert_allclose(result.exponents, 0, atol=1e-6)


@pytest.mark.parametrize("rank", [None, 1])
@pytest.mark.parametrize(("start", "transient"), [(1e-2, 15), (1e-6, 30), (1e-30, 85)])
def test_a_spectrum_forgets_its_transient(start, transient, rank):
    parameters = {growth: 1, rate: 0.5}
    result = otdgen.spectrum(PLANE, [start, 1], 50, transient, rank, parameters=parameters, atol=0)
    assert_allclose(result.exponents, [-0.5, -1][:rank], atol=1e-3)


@pytest.mark.parametrize("rank", [None, 1])
def test_a_transient_still_aligns_the_vectors_of_a_skewed_system(rank):
    result = otdgen.spectrum(PLANE, [1, 0], 10, 20, rank, parameters={growth: 1, rate: 2, shear: 100})
    assert_allclose(result.exponents, [-1, -2][:rank], atol=1e-6)


def test_cycles_have_dimension_one_and_slow_spirals_zero():
    cycles = otdgen.spectrum("rossler", {"c": np.linspace(2.5, 4, 200), "a": 0.1, "b": 0.1}, 500, 500)
    assert_array_equal(cycles.dimension, 1)
    circles = otdgen.spectrum(PLANE, {x: 1, y: 0, spin: np.linspace(1, 2, 50), radial: 1}, 100, 20)
    assert_array_equal(circles.dimension, 1)
    spirals = {x: 0, y: 0, spin: np.linspace(1, 2, 50), shear: -20, rate: 2e-3}
    result = otdgen.spectrum(PLANE, spirals, 100, 20)
    barely_decaying = (result.exponents[:, 0] < 0) & (result.exponents[:, 0] > -result.error[:, 0])
    assert barely_decaying.any() and not result.dimension[barely_decaying].any()
