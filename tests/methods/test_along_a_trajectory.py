"""Windows and covariant vectors."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import TIGHT, assert_same_result, exact_linear_exponents

import otdgen
from otdgen.cli import main

x, y, z, turn, burst = sp.symbols("x y z turn burst")
MATRIX = np.array([[1.0, 30, 5], [0, -2, 7], [0, 0, -40]])
LINEAR = otdgen.System(
    {x: x + 30 * y + 5 * z + burst * x**2, y: -turn * x - 2 * y + 7 * z, z: -40 * z}, {turn: 0, burst: 0}
)
TIMES = 1 + np.arange(40) / 4


@pytest.mark.parametrize(
    ("times", "T", "options"),
    [
        (TIMES, 3, {}),
        (TIMES, 3.1, {"t0": 0.5}),
        (-TIMES, -3, {}),
        (TIMES, -3, {}),
        (TIMES**1.1, 3, {}),
        (TIMES**1.1, -0.1, {}),
        (TIMES, -3, {"rank": 1}),
        (TIMES, 3, {"components": ["y"]}),
    ],
)
def test_windows_are_separate_runs_along_the_trajectory(times, T, options):
    result = otdgen.windows("double_gyre", [0.3, 0.4], times, T, vectors=True, **options, **TIGHT)
    assert_array_equal(result.axes["t0"], times)
    t0, chosen = options.get("t0", times[0]), {name: value for name, value in options.items() if name != "t0"}
    for index in (1, 17, 39):
        start = otdgen.ftle("double_gyre", [0.3, 0.4], times[index] - t0, t0=t0, **TIGHT).state
        alone = otdgen.ftle("double_gyre", start, T, t0=times[index], vectors=True, **chosen, **TIGHT)
        for name in ("exponents", "state", "right_vectors", "left_vectors"):
            assert_allclose(getattr(result, name)[index], getattr(alone, name), atol=1e-7)


def test_windows_keep_singular_values_hundreds_of_decades_apart():
    result = otdgen.windows(LINEAR, [0, 0, 0], np.arange(0, 40, 2), 30, **TIGHT)
    assert_allclose(result.exponents, [exact_linear_exponents((MATRIX, 30))] * 20, atol=1e-9)


def test_windows_look_back_along_a_dissipative_trajectory():
    times = np.arange(5, 10, 0.5)
    back, ahead = (otdgen.windows("lorenz63", {}, times - lag, T, t0=0, **TIGHT) for lag, T in ((0, -3), (3, 3)))
    assert_allclose(back.exponents, -ahead.exponents[:, ::-1], atol=1e-6)
    with pytest.warns(RuntimeWarning):
        assert otdgen.windows("lorenz63", {}, times, -2, t0=0, rank=1, max_steps=20_000).status.all()


@pytest.mark.parametrize(
    ("system", "times", "T"),
    [("lorenz63", np.arange(20, 40, 0.1), 10), ("lorenz63", [20, 30], 10), ("oregonator", [10, 20], 10)],
    ids=["the rounding of arange", "no overlap", "stiff"],
)
def test_a_window_that_looks_back_is_the_inverse_of_one_that_looks_ahead(system, times, T):
    back = otdgen.windows(system, [1, 2, 20], times, -T, t0=0, vectors=True, max_steps=50_000)
    ahead = otdgen.windows(system, [1, 2, 20], np.subtract(times, T), T, t0=0, vectors=True)
    assert not back.status.any()
    assert_allclose(back.exponents[0], -ahead.exponents[0, ::-1], rtol=1e-4, atol=1e-4)
    assert_allclose(np.abs(back.right_vectors[0].T @ ahead.left_vectors[0]), np.eye(3)[::-1], atol=1e-3)
    assert_allclose(back.state[0], ahead.points[0], rtol=1e-4)


def test_windows_of_a_lattice_do_not_depend_on_threads(rng):
    point, times = rng.normal(2, 3, 40), np.arange(12) / 10
    result = otdgen.windows("lorenz96", point, times, 0.5, threads=1)
    assert_allclose(result.exponents, otdgen.ftle("lorenz96", result.points, 0.5).exponents, atol=1e-5)
    assert_array_equal(otdgen.windows("lorenz96", point, times, 0.5, threads=3).exponents, result.exponents)


def test_the_windows_before_a_blow_up_are_kept():
    with pytest.warns(RuntimeWarning, match="BLOW_UP"):
        result = otdgen.windows(LINEAR, [1, 0, 0], np.arange(50) / 50, 0.2, parameters={burst: 1})
    assert_array_equal(result.status, np.where(result.axes["t0"] + 0.2 < np.log(2), 0, otdgen.Status.BLOW_UP))


@pytest.mark.parametrize(("sign", "rank"), [(1, None), (1, 2), (-1, None)])
def test_the_covariant_vectors_of_a_fixed_point_are_its_eigenvectors(sign, rank):
    result = otdgen.covariant(LINEAR, [0, 0, 0], sign * np.array([10, 10.01, 60]), rank, t0=0)
    rates, vectors = (array[..., ::sign][..., :rank] for array in np.linalg.eig(MATRIX))
    assert_allclose(np.abs(result.vectors), [np.abs(vectors)] * 3, atol=1e-7)
    assert_allclose(result.growth_rates, [rates] * 3, atol=1e-5)
    assert_allclose(np.cos(result.angles[1]), np.abs(vectors.T @ vectors), atol=1e-7)


def test_the_flow_carries_each_vector_into_itself(rng):
    result = otdgen.covariant("lorenz96", rng.normal(2, 3, 40), [150, 150.2], 3, t0=0)
    for index in range(3):
        carried = otdgen.ftle("lorenz96", result.state[0], 0.2, modes=result.vectors[0, :, index], vectors=True)
        sign = carried.right_vectors[:, 0] @ result.vectors[0, :, index]
        assert_allclose(sign * carried.left_vectors[:, 0], result.vectors[1, :, index], atol=1e-6)


def test_the_neutral_vector_is_the_flow_and_the_rates_average_to_the_exponents():
    result = otdgen.covariant("lorenz63", {}, np.linspace(40, 140, 2001), t0=0)
    flow = otdgen.build("lorenz63").rhs(0.0, result.state)
    assert_allclose(np.cross(result.vectors[:, :, 1], flow / np.linalg.norm(flow, axis=1)[:, None]), 0, atol=1e-4)
    assert_allclose(result.growth_rates.mean(axis=0), [0.906, 0, -14.57], atol=0.1)


def test_vectors_that_cannot_settle_are_flagged():
    with pytest.warns(RuntimeWarning, match="earlier t0"):
        early = otdgen.covariant(LINEAR, [0, 0, 0], [0, 10])
    assert early.status == otdgen.Status.NOT_CONVERGED and early.error[0].max() > 0.1 > 1e-6 > early.error[1].max()
    with pytest.warns(RuntimeWarning, match="equal"):
        spiral = otdgen.covariant(LINEAR, [0, 0, 0], [10, 11], t0=0, parameters={turn: 1})
    assert (spiral.error[:, 1] > 1e-3).all() and (spiral.error[:, 2] < 1e-6).all()


@pytest.mark.parametrize("command", ["windows -T 2", "covariant", "otd --rank 2"])
def test_the_commands_with_their_files_and_plots(command):
    name, *rest = command.split()
    assert main([name, "lorenz63", "--times", "40:44:21", "--t0", "0", "-o", "run.nc", "--plot", "run.png", *rest]) == 0
    arguments = {"windows": [2], "covariant": [], "otd": [2]}[name]
    expected = getattr(otdgen, name)("lorenz63", {}, np.linspace(40, 44, 21), *arguments, t0=0)
    assert_same_result(otdgen.open_result("run.nc"), expected)
    expected.save("run.csv")
    assert len(np.loadtxt("run.csv", delimiter=",", skiprows=1)) == 21
