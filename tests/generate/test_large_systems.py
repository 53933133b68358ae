"""Lattices, written-out systems that are rolled into loops, and U(t0) found by iteration."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import TIGHT, exponents_of, scipy_gradient

import otdgen
from otdgen.toolchain.systems import source_of

n, m = sp.symbols("n m", integer=True)
t, a = sp.symbols("t a")
i, j = sp.Idx("i", n), sp.Idx("j", m)
u, v, K = (sp.IndexedBase(name) for name in "uvK")
PADDING = {"periodic": "wrap", "zero": "constant", "zero-flux": "symmetric"}


def check_against(module, f, z, parameters=None, t=0.3):
    """`f` is the same right-hand side in NumPy, and its Jacobian comes from a complex step."""
    L = np.array([f(z + 1e-30j * e).imag * 1e30 for e in np.eye(len(z))]).T
    V = np.random.default_rng(1).normal(size=(len(z), 3))
    assert_allclose(module.rhs(t, z, parameters), f(z), atol=1e-12)
    assert_allclose(module.jacobian(t, z, parameters), L, atol=1e-12)
    assert_allclose(module.jvp(t, z, V, parameters), L @ V, atol=1e-11)
    assert_allclose(module.vjp(t, z, V, parameters), L.T @ V, atol=1e-11)


@pytest.mark.parametrize("boundary", PADDING)
def test_a_chain_of_any_length(boundary, rng):
    equations = {u[i]: K[i] * u[i + 1] * v[i - 2] + K[i - 1] + i / n, v[i]: u[n - 1 - i] * sp.cos(t) - v[0] * v[i]}
    module = otdgen.build(otdgen.System(equations, {n: 5, K: 1}, time=t, boundary=boundary))
    for size in (1, 2, 3, 8, 21):
        weights = rng.random(size)

        def f(z, size=size, weights=weights):
            (U, V), k = (
                (np.pad(part, 2, PADDING[boundary]) for part in np.split(z, 2)),
                np.pad(weights, 2, PADDING[boundary]),
            )
            first = weights * U[3:-1] * V[:-4] + k[1:-3] + np.arange(size) / size
            return np.r_[first, z[:size][::-1] * np.cos(0.3) - z[size] * z[size:]]

        check_against(module, f, rng.random(2 * size), {"n": size, "K": weights})
    with pytest.raises(otdgen.InputError, match=r"K has the shape \(4,\)"):
        module.rhs(0, np.ones(10), {"K": np.ones(4)})


def test_two_indices_with_a_boundary_each_and_fields_of_two_shapes(rng):
    equations = {u[i, j]: u[i + 1, j] * u[i, j - 1] + K[i, j] * v[j] + i - 2 * j, v[j]: u[0, j] - v[j + 1] ** 2}
    start = {u[i, j]: a * i + K[i, j], v[j]: 7}
    system = otdgen.System(equations, {n: 3, m: 6, a: 10, K: 0.5}, boundary={i: "periodic", j: "zero"}, start=start)
    module, weights = otdgen.build(system), rng.random((3, 6))

    def f(z):
        U, V = z[:18].reshape(3, 6), z[18:]
        first = np.roll(U, -1, 0) * np.pad(U, ((0, 0), (1, 0)))[:, :-1] + weights * V + np.c_[:3] - 2 * np.r_[:6]
        return np.r_[first.ravel(), U[0] - np.r_[V[1:], 0] ** 2]

    check_against(module, f, rng.random(24), {"K": weights})
    assert (len(module.states), module.states[7], module.states[-1]) == (24, "u[1, 1]", "v[5]")
    point = np.r_[np.repeat([0.5, 2.5, 4.5], 6), np.full(6, 7.0)]
    point[8] = 3
    on_grid = otdgen.ftle(module, {"u[1, 2]": [3], "a": 2}, 0.01).exponents[0]
    assert_array_equal(on_grid, otdgen.ftle(module, point, 0.01, parameters={"a": 2}).exponents)


def test_a_root_at_a_zero_boundary_has_a_finite_derivative():
    module = otdgen.build(otdgen.System({u[i]: sp.sqrt(u[i + 1])}, {n: 3}, boundary="zero"))
    assert_array_equal(module.jvp(0, np.ones(3), np.ones(3)), [0.5, 0.5, 0])


def test_a_written_out_ring_is_one_loop_and_equals_the_lattice(rng):
    size, F = 120, sp.Symbol("F")
    z = sp.symbols(f"z:{size}")
    system = otdgen.System({z[k]: (z[(k + 1) % size] - z[k - 2]) * z[k - 1] - z[k] + F for k in range(size)}, {F: 8})
    assert source_of(system).text.count("put(f,") == 1
    points = rng.normal(2, 3, (2, size))
    lattice = otdgen.ftle("lorenz96", points, 1, rank=3, parameters={"n": size, "F": 5}).exponents
    assert_allclose(otdgen.ftle(system, points, 1, rank=3, parameters={"F": 5}).exponents, lattice, atol=1e-7)


def test_a_network_with_its_own_weights_and_a_parameter_per_node(rng):
    size = 70
    z, rates = sp.symbols(f"z:{size}"), sp.symbols(f"omega:{size}")
    W = rng.normal(size=(size, size)) * (rng.random((size, size)) < np.linspace(0, 0.3, size)[:, None])
    pulls = [sp.Add(*(W[k, q] * sp.sin(z[q] - z[k]) for q in np.flatnonzero(W[k]))) for k in range(size)]
    equations = {z[k]: rates[k] * sp.cos(t) * z[k] ** 2 + a * pulls[k] for k in range(size)}
    omega = rng.random(size)
    system = otdgen.System(equations, {a: 0.5, **dict(zip(rates, omega, strict=True))}, time=t)
    module, point = otdgen.build(system), rng.random(size)
    assert source_of(system).text.count("add_to(f,") < 8
    omega[3] = 2
    check_against(
        module, lambda x: omega * np.cos(0.3) * x**2 + 0.5 * (W * np.sin(x - x[:, None])).sum(1), point, {"omega3": 2}
    )
    swept = otdgen.ftle(module, {"omega3": [0, 2]}, 0.2, start=point).exponents[1]
    assert_allclose(swept, exponents_of(scipy_gradient(module, point, 0.2, parameters={"omega3": 2}), 0.2), atol=1e-6)


def test_rolled_equations_keep_their_guards_kinks_and_pulses():
    size = 40
    z = sp.symbols(f"z:{size}")
    equations = {
        z[k]: -sp.Piecewise((sp.sinh(z[k]) ** 2 / z[k], sp.Ne(z[k], 0)), (0, True))
        + sp.Max(0, z[k - 1] - 1) ** 1.5
        + (k + 1) * z[k] * sp.Piecewise((1, (t > 3 + k) & (t < 3.01 + k)), (0, True))
        for k in range(size)
    }
    result = otdgen.ftle(otdgen.System(equations, time=t), np.zeros(size), 50)
    assert_allclose(result.exponents, -1 + np.arange(size, 0, -1) * 0.01 / 50, atol=1e-7)


@pytest.mark.parametrize("T", [0.5, -0.5])
@pytest.mark.parametrize(("size", "rank"), [(5, 5), (40, 3), (333, 2)])
def test_the_starting_modes_are_the_leading_eigenvectors(size, rank, T, rng):
    module, point, parameters = otdgen.build("lorenz96"), rng.normal(2, 3, size), {"n": size}
    L = np.sign(T) * module.jacobian(0, point, parameters)
    found = otdgen.otd(module, point, [0, T], rank, parameters=parameters).modes[0]
    assert_allclose(np.abs(found.T @ np.linalg.eigh(L + L.T)[1][:, ::-1][:, :rank]), np.eye(rank), atol=1e-7)


def test_repeated_eigenvalues_are_all_found():
    """At the uniform state the strain's eigenvectors come in pairs, a sine and a cosine."""
    L = otdgen.build("lorenz96").jacobian(0, np.full(40, 8))
    rates = otdgen.otd("lorenz96", np.full(40, 8), [0, 0.1], 4).growth_rates[0]
    assert_allclose(rates, np.linalg.eigvalsh(L + L.T)[::-1][:4] / 2, atol=1e-9)


def test_a_lattice_too_large_for_any_square_matrix(rng):
    module, parameters = otdgen.build("lorenz96"), {"n": 200_000}
    point = rng.normal(2, 3, 200_000)
    run = otdgen.otd(module, point, [0, 1e-3], 1, parameters=parameters)
    mode, rate = run.modes[0, :, 0], run.growth_rates[0, 0]
    strained = (module.jvp(0, point, mode, parameters) + module.vjp(0, point, mode, parameters)) / 2
    assert_allclose(strained, rate * mode, atol=1e-7)
    assert_allclose(otdgen.ftle(module, point, 1e-3, rank=1, parameters=parameters, **TIGHT).exponents, rate, rtol=0.01)


def test_every_exponent_of_a_long_diffusing_ring():
    """Single sites spread into the same few waves, which is as hard as it gets for the triangular factor."""
    system = otdgen.System({u[i]: u[i + 1] - 2 * u[i] + u[i - 1]}, {n: 96}, boundary="periodic")
    exact = np.sort(-4 * np.sin(np.pi * np.arange(96) / 96) ** 2)[::-1]
    assert_allclose(otdgen.ftle(system, np.zeros(96), [3, 100, 1000]).exponents, [exact] * 3, atol=1e-6)
