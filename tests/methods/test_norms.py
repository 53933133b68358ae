"""Exponents in a metric, and of a block of the gradient."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import TIGHT, assert_same_result, exponents_of, scipy_gradient

import otdgen
from otdgen.methods import refine

x, y, z, a, unit = sp.symbols("x y z a unit")
G = sp.Matrix([[1 + x**2, a * sp.sin(y), 0], [a * sp.sin(y), 2, a], [0, a, sp.exp(z / 20)]])
# Lorenz-63 with y in another unit, which the metric undoes.
SCALE = sp.diag(1, 1 / unit, 1)
LORENZ = otdgen.System(
    {x: 10 * (y / unit - x), y: unit * x * (28 - z) - y, z: x * y / unit - 8 * z / 3},
    {a: 0.5, unit: 1},
    metric=SCALE * G.subs(y, y / unit) * SCALE,
)
POINT = np.array([1.0, 2, 20])
n = sp.Symbol("n", integer=True)
i, u, W = sp.Idx("i", n), sp.IndexedBase("u"), sp.IndexedBase("W")
RING = otdgen.System(
    {u[i]: (u[i + 1] - u[i - 2]) * u[i - 1] - u[i] + 8},
    {n: 20, W: 1},
    boundary="periodic",
    metric={u[i]: W[i] * (1 + u[i] ** 2 / 10)},
)


def metric(state, coupling=0.5):
    return np.array(G.subs({a: coupling, x: state[0], y: state[1], z: state[2]}), float)


def measured(gradient, start, end):
    return scipy.linalg.sqrtm(end) @ gradient @ np.linalg.inv(scipy.linalg.sqrtm(start))


@pytest.mark.parametrize("options", [{}, {"rank": 3}, {"rank": 3, "gradient": "otd"}, {"gradient": "differences"}])
@pytest.mark.parametrize("horizons", [[0.2, 0.4], [-0.1, -0.2]])
def test_exponents_and_vectors_in_a_metric(horizons, options):
    result = otdgen.ftle(LORENZ, {x: 1, y: 2, z: 20, a: [0.1, 0.5]}, horizons, vectors=True, **options, **TIGHT)
    for (point, step), coupling in zip([(0, 0), (1, 1)], [0.1, 0.5], strict=True):
        T, at = horizons[step], (point, step)
        F = scipy_gradient(otdgen.build(LORENZ), POINT, T)
        start, end = metric(POINT, coupling), metric(result.state[at], coupling)
        assert_allclose(result.exponents[at], exponents_of(measured(F, start, end), T), atol=1e-4)
        right, left = result.right_vectors[at], result.left_vectors[at]
        assert_allclose([right.T @ start @ right, left.T @ end @ left], [np.eye(3)] * 2, atol=1e-9)
        assert_allclose(F @ right, left * np.exp(result.exponents[at] * abs(T)), atol=1e-5)


def test_the_smallest_exponent_keeps_its_digits():
    result = otdgen.ftle(LORENZ, POINT, 60, **TIGHT)
    volumes = np.log(np.linalg.det(metric(result.state)) / np.linalg.det(metric(POINT))) / 2
    assert result.exponents.sum() == pytest.approx(-41 / 3 + volumes / 60, abs=1e-9)


def test_against_many_digits_at_a_fixed_point():
    with mpmath.workdps(400):
        root = mpmath.cholesky(mpmath.matrix(metric([0, 0, 0]).tolist())).T
        gradient = mpmath.expm(mpmath.matrix([[-10, 10, 0], [28, -1, 0], [0, 0, -8 / 3]]) * 20)
        expected = [float(mpmath.log(size)) / 20 for size in mpmath.svd_r(root * gradient * root**-1, compute_uv=False)]
    assert_allclose(otdgen.ftle(LORENZ, [0, 0, 0], 20, **TIGHT).exponents, sorted(expected)[::-1], atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"rank": 2}])
@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_a_metric_undoes_a_change_of_units(size, options):
    tolerances = {"rtol": 1e-9, "atol": 0}
    scaled = otdgen.ftle(LORENZ, POINT * [1, size, 1], 3, parameters={unit: size}, **options, **tolerances)
    # The starting modes are orthonormal in the plain norm, so at times a large unit magnifies their rounding.
    atol = 1e-5 if options and size > 1 else 1e-7
    assert_allclose(scaled.exponents, otdgen.ftle(LORENZ, POINT, 3, **options, **tolerances).exponents, atol=atol)


@pytest.mark.parametrize("T", [1e-5, -1e-5])
def test_the_starting_modes_grow_fastest_in_the_metric(T):
    full = otdgen.ftle(LORENZ, POINT, T, **TIGHT).exponents
    assert_allclose(otdgen.ftle(LORENZ, POINT, T, rank=2, **TIGHT).exponents, full[:2], atol=1e-4)


def test_otd_modes_and_covariant_vectors_are_of_unit_length_in_the_metric():
    run = otdgen.otd(LORENZ, POINT, [0, 1], 2, **TIGHT)
    assert_allclose(run.modes[1].T @ metric(run.state[1]) @ run.modes[1], np.eye(2), atol=1e-12)
    brief = otdgen.ftle(LORENZ, run.state[1], 1e-7, modes=run.modes[1])
    assert_allclose(run.growth_rates[1], brief.exponents, atol=1e-3)
    found = otdgen.covariant(LORENZ, POINT, [40], t0=0)
    cosines = found.vectors[0].T @ metric(found.state[0]) @ found.vectors[0]
    assert_allclose(np.abs(cosines), np.cos(found.angles[0]), atol=1e-12)


def test_windows_in_a_metric():
    result = otdgen.windows(LORENZ, POINT, np.arange(20) / 10, 1, vectors=True, **TIGHT)
    separate = otdgen.ftle(LORENZ, result.points, 1, vectors=True, **TIGHT)
    assert_allclose(result.exponents, separate.exponents, atol=1e-8)
    assert_allclose(result.left_vectors, separate.left_vectors, atol=1e-7)


def test_the_weights_of_a_lattice_with_sweeps_and_with_lanczos(rng, monkeypatch):
    monkeypatch.setattr(refine, "sweeps_that_pay", lambda *_: 300)
    point, weights = rng.normal(2, 3, 20), rng.uniform(0.1, 10, 20)
    result = otdgen.ftle(RING, point, 1, rank=2, refine=True, parameters={W: weights})
    start, end = (np.diag(weights * (1 + state**2 / 10)) for state in (point, result.state))
    expected = exponents_of(measured(scipy_gradient(otdgen.build(RING), point, 1), start, end), 1)
    assert_allclose(result.exponents, expected[:2], atol=1e-6)

    point, options = rng.normal(2, 3, 210), {"parameters": {n: 210, W: rng.uniform(0.1, 10, 210)}}
    dense = otdgen.otd(RING, point, [0], 60, t0=0, **options).growth_rates
    assert_allclose(otdgen.otd(RING, point, [0], 3, t0=0, **options).growth_rates, dense[:, :3], atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"rank": 2}, {"rank": 1, "refine": True}, {"gradient": "differences"}])
def test_a_block_of_the_gradient(options):
    result = otdgen.ftle(LORENZ, POINT, 0.4, components=[z, "y"], vectors=True, **options, **TIGHT)
    block = np.ix_([2, 1], [2, 1])
    F = scipy_gradient(otdgen.build(LORENZ), POINT, 0.4)[block]
    expected = exponents_of(measured(F, metric(POINT)[block], metric(result.state)[block]), 0.4)
    assert_allclose(result.exponents, expected[: options.get("rank")], atol=1e-5)
    assert_allclose(F @ result.right_vectors, result.left_vectors * np.exp(0.4 * result.exponents), atol=1e-5)
    result.save("block.nc")
    assert_same_result(otdgen.open_result("block.nc"), result)
    assert list(result.to_xarray()["observed"].values) == ["z", "y"]


def test_sweeps_over_a_block_of_sites(rng, monkeypatch):
    monkeypatch.setattr(refine, "sweeps_that_pay", lambda *_: 300)
    point, sites = rng.normal(2, 3, 40), [f"z[{site}]" for site in range(5, 25)]
    F = scipy_gradient(otdgen.build("lorenz96"), point, 1)[5:25, 5:25]
    result = otdgen.ftle("lorenz96", point, 1, components=sites, rank=2, refine=True)
    assert_allclose(result.exponents, exponents_of(F, 1)[:2], atol=1e-6)


def test_a_block_that_the_other_states_drown_is_flagged():
    with pytest.warns(RuntimeWarning, match="INACCURATE"):
        otdgen.ftle(LORENZ, POINT * [1, 1e8, 1], 1, parameters={unit: 1e8}, components=[x])


def test_a_point_where_the_metric_is_not_positive_fails_alone(rng):
    with pytest.warns(RuntimeWarning, match="1 BAD_START"):
        result = otdgen.ftle(LORENZ, {x: 1, y: 2, z: 20, a: [0.5, 9]}, 1, rank=2)
    assert_array_equal(result.exponents[0], otdgen.ftle(LORENZ, POINT, 1, rank=2).exponents)
    points = rng.normal(0, 5, (21, 3))
    whole = otdgen.ftle(LORENZ, points, 1, rank=2, threads=1)
    assert_array_equal(otdgen.ftle(LORENZ, points[::-1], 1, rank=2, threads=3).exponents[::-1], whole.exponents)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.eye(3), "2 states"),
        ([[1, x], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([1, 0], "components="),
        ({z: 1}, "not a state"),
        ({x: unit}, "not declared"),
        ({x: a}, "the time"),
        ({x: "y"}, "sympy expression"),
        ({x: sp.gamma(y)}, "gamma"),
    ],
)
def test_a_bad_metric_is_refused(given, message):
    with pytest.raises(otdgen.DeclarationError, match=message):
        otdgen.System({x: y, y: -x}, time=a, metric=given)


@pytest.mark.parametrize("options", [{"components": []}, {"components": [x, "x"]}, {"components": ["w"]}])
def test_bad_components_are_refused(options):
    with pytest.raises(otdgen.InputError, match="components"):
        otdgen.ftle(LORENZ, POINT, 1, **options)


def test_a_refined_block_is_not_doubted_for_directions_that_nobody_asked_for():
    """After a quarter turn, x has no trace of its start."""
    system = otdgen.System({x: z, y: a, z: -x, a: y})
    result = otdgen.ftle(system, [1, 1, 0, 0], np.pi / 2, rank=1, refine=True, components=[x, y])
    assert result.status == 0
    assert_allclose(result.exponents * np.pi / 2, np.log(np.cosh(np.pi / 2)), atol=1e-7)
