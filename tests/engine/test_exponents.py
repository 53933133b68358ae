"""The exponents against references, closed forms and identities.

data/reference.json was computed without otdgen: SciPy's DOP853 at rtol 3e-14 over short pieces, whose gradients
were multiplied and decomposed in mpmath.
"""

import json

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import DATA, TIGHT, exact_linear_exponents, exponents_of, scipy_gradient

import otdgen

REFERENCE = json.loads((DATA / "reference.json").read_text())
CDV_POINT = [1.14, 0, 0, -0.91, 0, 0]

t, switch = sp.symbols("t switch")
z, first, second = sp.symbols("z:4"), sp.Matrix(4, 4, sp.symbols("a:16")), sp.Matrix(4, 4, sp.symbols("b:16"))
rates = [
    sp.Piecewise((a, t < switch), (b, True)) for a, b in zip(first * sp.Matrix(z), second * sp.Matrix(z), strict=True)
]
LINEAR = otdgen.System(dict(zip(z, rates, strict=True)), dict.fromkeys([*first, *second, switch], 0), time=t)


def linear_run(A, T, B=None, at=1e9, **options):
    values = dict(zip([*first, *second], np.r_[np.ravel(A), np.ravel(A if B is None else B)], strict=True))
    return otdgen.ftle(LINEAR, np.zeros(4), T, parameters=values | {switch: at}, **options)


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['system']}-T{row['T']}-r{row['rank']}")
def test_reference_values(row):
    for gradient in ["variational", "otd"] if row["rank"] else ["variational"]:
        options = {"t0": row["t0"], "rank": row["rank"], "gradient": gradient}
        result = otdgen.ftle(row["system"], row["point"], row["T"], **options, **TIGHT)
        assert_allclose(result.exponents, row["exponents"], rtol=0, atol=1e-8)


UPPER = np.diag([-1.0, -2, 0.5, -4]) + np.triu(np.full((4, 4), 30.0), 1)
MATRICES = {
    "zero": np.zeros((4, 4)),
    "diagonal, ascending": np.diag([-3.0, -1, 0, 2]),
    "upper triangular": UPPER,
    "lower triangular": UPPER.T,
    "Jordan block": np.eye(4, k=1) - np.eye(4),
    "transposed Jordan block": np.eye(4, k=-1) - np.eye(4),
    "rotation and decay": np.array([[0, 5, 0, 0], [-5, 0, 1, 0], [0, 0, -6, 2], [1, 0, -2, -6.0]]),
    "dense": np.random.default_rng(3).normal(size=(4, 4)),
}


@pytest.mark.parametrize("T", [0.01, 1, -7, 300])
@pytest.mark.parametrize("name", MATRICES)
def test_every_exponent_of_a_linear_system_at_its_fixed_point(name, T):
    exact = exact_linear_exponents((MATRICES[name], T))
    assert_allclose(linear_run(MATRICES[name], T).exponents, exact, rtol=0, atol=1e-6)
    if "Jordan" not in name:  # in a rotated basis, rounding splits a defective eigenvalue
        for gradient in ("variational", "otd"):
            result = linear_run(MATRICES[name], T, rank=4, gradient=gradient, rtol=1e-10)
            assert_allclose(result.exponents, exact, rtol=0, atol=1e-6)


def test_a_direction_that_fell_behind_by_more_than_a_double_can_hold_recovers():
    A, B = np.diag([3.0, 0, -1, -3]), np.diag([-4.0, 0.5, 2, 5]) + np.eye(4, k=1)
    result = linear_run(A, 400, B, at=200)
    assert_allclose(result.exponents, exact_linear_exponents((A, 200), (B, 200)), rtol=0, atol=1e-6)


def test_the_scale_of_time_does_not_matter():
    A = MATRICES["dense"]
    for scale in (1e-12, 1e12):
        assert_allclose(
            linear_run(A * scale, 2 / scale, at=1e99).exponents / scale, exact_linear_exponents((A, 2)), atol=1e-7
        )


@pytest.mark.parametrize(
    ("system", "T", "trace"),
    [("abc_flow", 200, 0), ("double_gyre", 300, 0), ("charney_devore", 2000, -0.6), ("lorenz63", 2000, -41 / 3),
     ("lorenz96", 20, -40), ("abc_flow", -50, 0)],
)  # fmt: skip
def test_the_exponents_sum_to_the_trace(system, T, trace):
    assert_allclose(otdgen.ftle(system, {}, T).exponents.sum(), trace, atol=1e-5)


@pytest.mark.parametrize("system", ["rossler", "nonnormal_burst", "kuramoto_sivashinsky"])
def test_the_other_bundled_systems_against_scipy(system):
    module, T = otdgen.build(system), 0.005 if "kuramoto" in system else 0.5
    point = otdgen.ftle(module, {}, 0.1, rank=1).state
    expected = exponents_of(scipy_gradient(module, point, T), T)
    assert_allclose(otdgen.ftle(module, point, T, **TIGHT).exponents, expected, rtol=1e-6, atol=1e-6)


def test_running_back_negates_and_reverses_the_exponents():
    forward = otdgen.ftle("double_gyre", [0.7, 0.3], 12, t0=1.5, **TIGHT)
    backward = otdgen.ftle("double_gyre", forward.state, -12, t0=13.5, **TIGHT)
    assert_allclose(backward.exponents, -forward.exponents[::-1], atol=1e-9)
    assert_allclose(backward.state, [0.7, 0.3], atol=1e-9)


def test_reduced_exponents_are_the_growth_of_the_starting_span(rng):
    module, modes = otdgen.build("charney_devore"), rng.normal(size=(6, 2))
    expected = exponents_of(scipy_gradient(module, CDV_POINT, 9) @ np.linalg.qr(modes)[0], 9)
    assert_allclose(otdgen.ftle(module, CDV_POINT, 9, modes=modes).exponents, expected, atol=1e-7)
    each = otdgen.ftle(module, [CDV_POINT] * 2, 9, rank=2, modes=[np.eye(6)[:, :2], modes]).exponents
    assert_allclose(each[1], expected, atol=1e-7)
    assert (each <= otdgen.ftle(module, CDV_POINT, 9).exponents[:2] + 1e-7).all()


def test_default_settings_are_accurate_on_the_abc_face():
    face = {"z1": np.linspace(0, 2 * np.pi, 101), "z2": np.linspace(0, 2 * np.pi, 101)}
    errors = otdgen.ftle("abc_flow", face, 8).exponents - otdgen.ftle("abc_flow", face, 8, **TIGHT).exponents
    assert np.percentile(np.abs(errors), 99) < 1e-7


@pytest.mark.parametrize(
    ("options", "step", "order"), [({"method": "rk4"}, "dt", 4), ({"rtol": 0.5, "method": "dop853"}, "max_step", 8)]
)
def test_order_of_convergence(options, step, order):
    truth = otdgen.ftle("double_gyre", [0.7, 0.3], 8, rtol=1e-14, atol=1e-14).state
    sizes = (0.04, 0.02) if order == 4 else (0.25, 0.125)
    coarse, fine = (otdgen.ftle("double_gyre", [0.7, 0.3], 8, **options, **{step: h}).state - truth for h in sizes)
    assert_allclose(np.log2(np.linalg.norm(coarse) / np.linalg.norm(fine)), order, atol=0.6)


def test_a_history_is_the_runs_to_each_horizon():
    horizons = [3, 0.5, 8, 3]
    for options in ({}, {"rank": 2}, {"method": "rk4", "dt": 0.01}):
        history = otdgen.ftle("abc_flow", [[1, 2, 3], [2, 0.6, 0]], horizons, vectors=True, **options)
        for k, T in enumerate(horizons):
            single = otdgen.ftle("abc_flow", [2, 0.6, 0], T, vectors=True, **options)
            for name in ("exponents", "state", "right_vectors", "left_vectors"):
                assert_allclose(getattr(history, name)[1, k], getattr(single, name), atol=1e-6)


@pytest.mark.parametrize("T", [4, -4])
@pytest.mark.parametrize("options", [{}, {"rank": 2}, {"rank": 2, "gradient": "otd"}, {"rank": 1, "refine": True}])
def test_the_gradient_takes_right_vectors_to_left_ones(options, T):
    module = otdgen.build("charney_devore")
    result = otdgen.ftle(module, CDV_POINT, T, vectors=True, **options, **TIGHT)
    right, left = result.right_vectors, result.left_vectors
    assert_allclose(scipy_gradient(module, CDV_POINT, T) @ right, left * np.exp(abs(T) * result.exponents), atol=1e-9)
    for vectors in (right, left):
        assert_allclose(vectors.T @ vectors, np.eye(vectors.shape[1]), atol=1e-12)
    assert_allclose(right.max(axis=0), np.abs(right).max(axis=0), rtol=1e-6)


def test_central_differences_agree_and_say_when_they_do_not(rng):
    points = rng.uniform(0, 6, (9, 3))
    exact = otdgen.ftle("abc_flow", points, [2, 8], vectors=True, **TIGHT)
    baseline = otdgen.ftle("abc_flow", points, [2, 8], gradient="differences", vectors=True)
    assert (np.abs(baseline.exponents - exact.exponents) < 3 * baseline.error + 1e-7).all()
    assert_allclose(baseline.exponents[..., 0], exact.exponents[..., 0], atol=1e-6)
    assert_allclose(baseline.left_vectors[..., 0], exact.left_vectors[..., 0], atol=1e-5)
    with pytest.warns(RuntimeWarning, match="INACCURATE"):
        assert otdgen.ftle("lorenz63", {}, 5, gradient="differences").status == otdgen.Status.INACCURATE


@pytest.mark.parametrize(
    ("system", "n", "options"),
    [("abc_flow", 3, {}), ("abc_flow", 3, {"rank": 2, "vectors": True}),
     ("abc_flow", 3, {"rank": 2, "gradient": "otd"}), ("abc_flow", 3, {"gradient": "differences"}),
     ("charney_devore", 6, {"method": "rk4", "dt": 0.05}),
     ("lorenz96", 40, {"rank": 2}), ("lorenz96", 40, {"rank": 2, "refine": True})],
)  # fmt: skip
def test_a_point_does_not_depend_on_threads_or_neighbours(system, n, options, rng):
    points, T = rng.uniform(0, 1, (21, n)) * 4 + np.arange(n) % 3, 2
    together = otdgen.ftle(system, points, T, threads=1, **options)
    reversed_ = otdgen.ftle(system, points[::-1], T, threads=3, **options)
    for name, values in together.to_xarray().items():
        assert_array_equal(values, getattr(reversed_, name)[::-1])
    assert_array_equal(together.exponents[5], otdgen.ftle(system, points[5], T, **options).exponents)
