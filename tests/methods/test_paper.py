"""The objects and claims of the paper, and published spectra."""

import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import ROOT, TIGHT

import otdgen

TROUGH = [1.14, 0, 0, -0.91, 0, 0]


def test_the_charney_devore_exponents_nearly_cross_near_nine():
    history = otdgen.ftle("charney_devore", TROUGH, np.arange(6, 14, 0.05))
    assert_allclose([*history.crossings(), history.gaps[:, 0].min()], [9.2, 0.0368], atol=1e-3)
    several = otdgen.ftle("charney_devore", [TROUGH, TROUGH], np.arange(6, 14, 0.05)[::-1])
    assert_allclose(several.crossings()[1], [9.2])
    assert not history.crossings(within=0.03).size


def test_the_abc_crossing_does_not_reproduce():
    assert otdgen.ftle("abc_flow", [2, 0.6, 0], np.linspace(0.01, 8, 800)).gaps[:, 0].min() > 0.2


@pytest.mark.parametrize("gradient", ["variational", "otd"])
def test_rk4_at_the_step_of_the_paper(gradient):
    result = otdgen.ftle("charney_devore", TROUGH, 30, rank=2, method="rk4", dt=0.4, gradient=gradient)
    assert_allclose(result.exponents, [0.11358, -0.03161], atol=2e-3)


def test_compare_measures_the_false_troughs():
    axis = np.linspace(0, 2 * np.pi, 60)
    comparison = otdgen.compare("abc_flow", {"z1": axis, "z2": axis}, 8, refine=True)
    assert_allclose(list(comparison.trough_share.values()), [0.60, 0.25, 0], atol=0.02)
    troughs = comparison.full.exponents[..., 0] - comparison.reduced[2].exponents[..., 0] > 0.05
    assert (comparison.false_troughs["r2"] == troughs).all()
    assert [line.split("  ")[0] for line in comparison.table().splitlines()[1:]] == [
        "full",
        "r = 1",
        "r = 2",
        "refined r = 2",
    ]
    with pytest.raises(otdgen.InputError, match="Did you mean 'ranks'"):
        otdgen.compare("abc_flow", {}, 8, rank=1)


@pytest.mark.parametrize("end", [3, -3])
def test_otd_follows_the_equation_of_the_paper(end):
    module, times = otdgen.build("charney_devore"), np.linspace(1, 1 + end, 7)
    run = otdgen.otd(module, TROUGH, times, 2, **TIGHT)
    start = np.r_[TROUGH, run.modes[0].flat]
    expected = solve_ivp(module.otd_rhs, times[[0, -1]], start, "DOP853", times, args=(2,), **TIGHT).y.T
    assert_allclose(np.c_[run.state, run.modes.reshape(7, -1)], expected, atol=1e-9)
    L, ranked = module.jacobian(times, run.state), run.ranked_modes
    assert_allclose(run.operator, run.modes.mT @ L @ run.modes, atol=1e-13)
    assert_allclose(ranked.mT @ (L + L.mT) @ ranked / 2, run.growth_rates[:, None] * np.eye(2), atol=1e-13)
    assert (np.diff(run.growth_rates) <= 0).all()
    assert_allclose(otdgen.otd(module, TROUGH, times[-1:], 2, t0=1).modes[0], run.modes[-1], atol=1e-6)


def test_the_modes_stay_orthonormal_and_align_with_the_left_vectors():
    left = otdgen.ftle("lorenz63", [1, 1, 20], 2, vectors=True).left_vectors
    assert 1 - otdgen.alignment(otdgen.otd("lorenz63", [1, 1, 20], [0, 2], 2).modes[-1], left[:, :2]) < 1e-8
    U = otdgen.otd("lorenz63", [1, 1, 20], [0, 50], 3).modes[-1]
    assert_allclose(U.T @ U, np.eye(3), atol=1e-14)


@pytest.mark.parametrize("times", [[1], [0, 1, 1], [0, 2, 1], [[0, 1]], [0, np.nan]])
def test_otd_refuses_times_that_are_not_a_course(times):
    with pytest.raises(otdgen.InputError, match="times"):
        otdgen.otd("lorenz63", {}, times, 1)


def test_alignment():
    plane, tilted = np.eye(3)[:, :2], np.array([[1, 0], [0, np.cos(0.3)], [0, np.sin(0.3)]])
    assert_allclose(otdgen.alignment(plane, [tilted, 5 * plane[:, ::-1]]), [np.sqrt((1 + np.cos(0.3) ** 2) / 2), 1])
    assert otdgen.alignment([1, 0], [0, 2]) == 0
    for bad in (np.eye(3), np.zeros((3, 2))):
        with pytest.raises(otdgen.InputError):
            otdgen.alignment(plane, bad)


def test_eigenvector_rate_against_differences(rng):
    G, G_dot = (M + M.T for M in rng.normal(size=(2, 5, 5)))
    R = np.linalg.eigh(G)[1]
    after, before = (np.linalg.eigh(G + h * G_dot)[1] for h in (1e-6, -1e-6))
    expected = (after * np.sign(np.diag(R.T @ after)) - before * np.sign(np.diag(R.T @ before))) / 2e-6
    assert_allclose(otdgen.eigenvector_rate(G, G_dot), expected, atol=1e-7)
    assert_allclose(otdgen.eigenvector_rate(G, G_dot, -R[:, ::-1]), -expected[:, ::-1], atol=1e-7)
    crossing = otdgen.eigenvector_rate(np.diag([1.0, 1, 2]), np.ones((3, 3)))
    assert np.isnan(crossing).all(axis=0).tolist() == [True, True, False]
    with pytest.raises(otdgen.InputError, match="symmetric"):
        otdgen.eigenvector_rate(np.triu(G), G_dot)


@pytest.mark.parametrize(
    ("system", "published", "dimension"),
    [("lorenz63", [0.9056, 0, -14.5723], 2.062), ("rossler", [0.0714, 0, -5.3943], 2.013)],
)
def test_published_spectra(system, published, dimension):
    result = otdgen.spectrum(system, {}, 100_000, transient=100)
    assert (np.abs(result.exponents - published) < 4 * result.error + 1e-4).all()
    assert result.error.max() < 0.005
    assert_allclose(result.dimension, dimension, atol=0.001)


def test_the_leading_exponent_of_kuramoto_sivashinsky():
    result = otdgen.spectrum("kuramoto_sivashinsky", {}, 5000, transient=200, rank=1)
    assert 0.043 - 3 * result.error[0] < result.exponents[0] < 0.048 + 3 * result.error[0] < 0.065
    assert np.isnan(result.dimension)


def test_the_standard_error_is_the_scatter_between_trajectories(rng):
    result = otdgen.spectrum("lorenz63", rng.normal(size=(48, 3)), 4000, transient=50, rank=1, rtol=1e-6)
    assert 0.6 < result.error.mean() / result.exponents.std() < 1.8


def test_a_lyapunov_diagram():
    result = otdgen.spectrum("lorenz63", {"rho": [0.5, 28]}, 500, transient=50)
    assert_allclose(result.exponents[0], [(-11 + np.sqrt(101)) / 2, -8 / 3, (-11 - np.sqrt(101)) / 2], atol=1e-6)
    assert_allclose(result.dimension, [0, 2.06], atol=0.01)


def test_dynamically_orthogonal_modes_tend_to_the_otd_modes():
    distances = runpy.run_path(ROOT / "examples/dynamically_orthogonal.py")["distances"]([1e-2, 1e-3, 1e-4])
    assert_allclose(np.diff(np.log10(distances)), -2, atol=0.1)
    assert distances[-1] < 1e-5
