"""Refinement turns the reduced FTLE into the true leading one."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from support import exact_linear_exponents

import otdgen
from otdgen.methods import refine

n, t = sp.Symbol("n", integer=True), sp.Symbol("t")
i, u, A, B, C = sp.Idx("i", n), *(sp.IndexedBase(name) for name in "uABC")
CHAIN = otdgen.System(
    {u[i]: (A[i] + B[i] * t) * u[i] + C[i] * u[i + 1]}, {n: 20, A: 0, B: 0, C: 0}, time=t, boundary="zero"
)


@pytest.fixture(autouse=True)
def sweeps_even_for_small_systems(monkeypatch):
    monkeypatch.setattr(refine, "sweeps_that_pay", lambda n, *_: 300 if n >= 20 else 0)


def test_the_full_run_is_taken_where_it_is_cheaper_or_the_sweeps_are_slow(monkeypatch, rng):
    points = rng.normal(2.3, 3.6, (8, 40))
    full = otdgen.ftle("lorenz96", points, 2).exponents[:, :2]
    monkeypatch.setattr(refine, "sweeps_that_pay", lambda *_: 4)
    mixed = otdgen.ftle("lorenz96", points, 2, rank=2, refine=True)
    assert 0 < np.count_nonzero(mixed.error[:, 0]) < 8
    assert_allclose(mixed.exponents, full, atol=1e-6)
    monkeypatch.undo()
    assert (otdgen.ftle("lorenz96", points, 2, rank=2, refine=True).exponents == full).all()
    assert otdgen.ftle(
        "lorenz96", rng.normal(2.3, 3.6, 1000), 1, rank=2, refine=True, parameters={"n": 1000}
    ).error.all()


def test_each_point_chooses_for_itself_between_sweeps_and_the_full_run(monkeypatch):
    monkeypatch.undo()
    rates = np.r_[0.5, -0.5, -np.linspace(2, 900, 78)]
    # The second start is in the fast decay itself, which a sweep has to follow too.
    points = [np.eye(80)[0], np.ones(80), np.eye(80)[1]]
    result = otdgen.ftle(CHAIN, points, 1, rank=1, refine=True, parameters={"n": 80, "A": rates}, vectors=True)
    assert_allclose(result.exponents, 0.5, atol=1e-6)
    assert list(result.error[:, 0] > 0) == [True, False, True]


def test_the_false_trough_of_the_paper_goes():
    result = otdgen.ftle("abc_flow", [2.0, 0.6, 0.0], 8, rank=1, refine=True)
    assert_allclose(result.exponents, [0.220395143], atol=1e-7)
    assert result.error[0] < 1e-7


@pytest.mark.parametrize("T", [2, -0.5, [0.5, 1]])
def test_exponents_and_vectors_are_those_of_the_full_gradient(T, rng):
    points, options = rng.normal(2.3, 3.6, (10, 40)), {"vectors": True, "rtol": 1e-10, "atol": 1e-10}
    full = otdgen.ftle("lorenz96", points, T, **options)
    refined = otdgen.ftle("lorenz96", points, T, rank=2, refine=True, **options)
    assert_allclose(refined.exponents, full.exponents[..., :2], atol=1e-7)
    assert_allclose(refined.right_vectors, full.right_vectors[..., :2], atol=1e-5)
    assert_allclose(refined.left_vectors, full.left_vectors[..., :2], atol=1e-5)
    assert refined.error.shape == refined.exponents.shape and refined.error.max() < 1e-6


def test_an_invariant_subspace_cannot_hold_it():
    parameters = {"A": np.r_[1, np.zeros(19)], "B": np.r_[-1, np.linspace(0, 0.5, 19)]}
    assert_allclose(otdgen.ftle(CHAIN, np.ones(20), 4, rank=1, parameters=parameters).exponents, [-1], atol=1e-6)
    refined = otdgen.ftle(CHAIN, np.ones(20), 4, modes=np.eye(20)[0], refine=True, parameters=parameters)
    assert_allclose(refined.exponents, [1], atol=1e-6)


def test_singular_values_hundreds_of_decades_apart():
    rates = -np.linspace(0, 3, 20)[::-1]
    expected = exact_linear_exponents((np.diag(rates) + np.eye(20, k=1), 300))[:3]
    result = otdgen.ftle(CHAIN, np.zeros(20), 300, rank=3, refine=True, parameters={"A": rates, "C": 1})
    assert_allclose(result.exponents, expected, atol=1e-7)


def test_equal_singular_values():
    assert_allclose(
        otdgen.ftle(CHAIN, np.ones(20), 1, rank=2, refine=True, parameters={"A": -1}).exponents, -1, atol=1e-7
    )


def test_a_horizon_far_beyond_the_predictable_one_converges():
    result = otdgen.ftle("lorenz96", {}, 200, rank=2, refine=True)
    assert result.error.max() < 1e-6
    assert_allclose(result.exponents, [1.7, 1.5], atol=0.2)


def test_more_steps_than_checkpoints():
    size = 40_000  # of which 32 MB hold about a hundred states
    rates = np.r_[0.5, np.full(size - 1, -1.0)]
    parameters = {"n": size, "A": rates}
    result = otdgen.ftle(CHAIN, np.ones(size), 30, rank=1, refine=True, method="rk4", dt=0.1, parameters=parameters)
    assert_allclose(result.exponents, [0.5], atol=1e-6)


def test_a_point_that_does_not_converge_is_flagged_and_keeps_its_estimate(rng):
    points = rng.normal(2.3, 3.6, (3, 40))
    points[1, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="2 NOT_CONVERGED"):
        result = otdgen.ftle("lorenz96", points, 2, rank=2, refine=True, max_sweeps=3)
    assert list(result.status) == [otdgen.Status.NOT_CONVERGED, otdgen.Status.BAD_START, otdgen.Status.NOT_CONVERGED]
    shortfall = otdgen.ftle("lorenz96", points[::2], 2).exponents[:, :2] - result.exponents[::2]
    assert ((shortfall > -1e-7) & (shortfall < result.error[::2])).all()
