"""Sums in lattices, array parameters and plain states beside fields, against the same equations in NumPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import exponents_of, run_python, scipy_gradient

import otdgen
from otdgen import System
from otdgen.declare.describe import describe
from otdgen.toolchain.systems import export, source_of

n, m, R = sp.symbols("n m R", integer=True)
x, a, t = sp.symbols("x a t")
i, j, k = (sp.Idx(name, n) for name in "ijk")
p, q = sp.Idx("p", m), sp.Symbol("q", integer=True)
z, u, y, W, A, G, B = (sp.IndexedBase(name) for name in "zuyWAGB")


def over(term, *indices):
    return sp.Sum(term, *((index, 0, n - 1) for index in indices))


def check_against(module, f, point, parameters):
    """The Jacobian of `f` comes from a complex step. There are enough columns for every width of the product."""
    L = np.array([f(point + 1e-30j * e).imag * 1e30 for e in np.eye(len(point))]).T
    V = np.random.default_rng(1).normal(size=(len(point), 39))
    tolerance = {"atol": 1e-13 * len(point) * (1 + abs(L).max())}
    assert_allclose(module.rhs(0.3, point, parameters), f(point), **tolerance)
    assert_allclose(module.jacobian(0.3, point, parameters), L, **tolerance)
    assert_allclose(module.jvp(0.3, point, V, parameters), L @ V, **tolerance)
    assert_allclose(module.vjp(0.3, point, V, parameters), L.T @ V, **tolerance)


def rate_network(weights):
    return System({z[i]: -z[i] + over(W[i, j] * sp.tanh(z[j]), j)}, {n: 3, W: weights}, name="rates")


@pytest.fixture(scope="module")
def weighted():
    terms = [
        W[i, j] * sp.sin(z[j] - z[i] + a),
        W[j, i] * A[i, j] * (z[j] - z[i]),
        W[i, j] * (z[j] - z[i]) ** 3,
        W[i, j] * sp.Piecewise((1 / (z[j] - z[i]), sp.Ne(i, j)), (0, True)) / 100,
        G[i - j] * z[j] ** 2,
        A[i, j] * z[j] * over(W[j, k] * z[k] * x, k),
    ]
    equations = {z[i]: sp.Add(*(over(term, j) for term in terms)), x: over(W[j, k] * z[j] * z[k], j, k)}
    return otdgen.build(System(equations, {n: 3, a: 0.2, W: 1, A: 1, G: 1}, boundary="periodic"))


@pytest.mark.parametrize(("size", "share"), [(1, 1), (5, 1), (29, 0.5), (61, 0.03), (9, 0), (9, "one number")])
@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csc_matrix])
def test_weighted_sums(weighted, size, share, storage, rng):
    other, kernel, sites = rng.random((size, size)), rng.random(size), np.arange(size)
    if share == "one number":
        weights, given = np.full((size, size), 0.7), 0.7
    else:
        weights = rng.normal(size=(size, size)) * (rng.random((size, size)) < share)
        given = storage(weights)

    def f(state):
        Z, X = state[:-1], state[-1]
        gap = Z - Z[:, None]
        pairs = np.sin(gap + 0.2) + gap**3 + (1 - np.eye(size)) / (gap + np.eye(size)) / 100
        first = (weights * pairs + weights.T * other * gap).sum(1) + kernel[sites[:, None] - sites] @ Z**2
        return np.r_[first + other @ (Z * (weights @ Z) * X), Z @ weights @ Z]

    point = rng.permutation(np.linspace(-1, 1.1, size + 1))
    check_against(weighted, f, point, {"n": size, "W": given, "A": other, "G": kernel})


def test_sums_without_weights_and_over_parts_of_the_range(rng):
    terms = [
        over(sp.cos(a * (z[j] - 2 * z[i])) + (z[j] - z[i]) ** 3 + sp.exp(z[j] - z[i]) + z[i] * j + 2, j) / n,
        over((1 + sp.cos(i - j)) * z[j], j),
        over(sp.tanh(z[j] * z[i]) * (1 - sp.KroneckerDelta(i, j)), j),
        sp.Sum(z[q] ** 2, (q, i - R, i + R)),
        sp.Sum(z[q] * sp.Sum(sp.sin(z[k]) * q, (k, 0, q)), (q, i + 1, n - 1)),
        sp.sin(over(z[i], i)) * x,
    ]
    equations = {x: sp.log(over(z[j] ** 2, j)) * sp.cos(t) - z[1] / x, z[i]: sp.Add(*terms)}
    module = otdgen.build(System(equations, {n: 3, a: 0.7, R: 2}, time=t, boundary="zero"))
    for size in (2, 8, 19):

        def f(state, size=size):
            X, Z, sites = state[0], state[1:], np.arange(size)
            own, gap = Z[:, None], Z - Z[:, None]
            rate = (np.cos(0.7 * (Z - 2 * own)) + gap**3 + np.exp(gap) + own * sites + 2).mean(1)
            rate += (np.tanh(Z * own) * (1 - np.eye(size))).sum(1) + (abs(sites - sites[:, None]) <= 2) @ Z**2
            rate += (sites > sites[:, None]) @ (Z * sites * np.cumsum(np.sin(Z))) + np.sin(Z.sum()) * X
            rate += (1 + np.cos(sites - sites[:, None])) @ Z
            return np.r_[np.log(Z @ Z) * np.cos(0.3) - Z[1] / X, rate]

        check_against(module, f, rng.random(size + 1) + 0.5, {"n": size})
    assert list(module.states) == ["x", "z[0]", "z[1]", "z[2]"]


def test_fields_of_several_shapes_and_arrays_with_any_indices(rng):
    fine, links = sp.Idx("fine", n * m), sp.IndexedBase("links")
    equations = {
        u[i, p]: over(W[i, j] * (u[j, p] - u[i, p]), j) + z[links[i, p]],
        z[i]: sp.Sum(u[i, p] ** 2 + y[m * i + p], (p, 0, m - 1)) + over(B[i, j, k] * z[j] * z[k], j, k) + G[1],
        y[fine]: z[fine // m] * y[fine],
    }
    module = otdgen.build(System(equations, {n: 1, m: 1, W: 0, B: 0, G: 0, links: 0}))
    weights, cube, neighbours = rng.random((7, 7)), rng.random((7, 7, 7)), rng.integers(7, size=(7, 3))

    def f(state):
        U, Z, Y = state[:21].reshape(7, 3), state[21:28], state[28:]
        first = weights @ U - weights.sum(1)[:, None] * U + Z[neighbours]
        return np.r_[first.ravel(), (U**2 + Y.reshape(7, 3)).sum(1) + cube @ Z @ Z + 5, np.repeat(Z, 3) * Y]

    values = {"n": 7, "m": 3, "W": weights, "B": cube, "G": [4, 5], "links": neighbours}
    check_against(module, f, rng.random(49), values)
    for wrong, cause in [
        ({"links": neighbours + 7}, "reaches past the edge"),
        ({"links": neighbours / 2}, "whole numbers"),
        ({"W": np.ones((7, 8))}, r"W has the shape \(7, 8\)"),
        ({"W": scipy.sparse.eye(7) * np.inf}, "finite"),
        ({"W": scipy.sparse.eye(7) * 1j}, "real numbers"),
        ({"G": [4]}, "reaches past the edge"),
    ]:
        with pytest.raises(otdgen.InputError, match=cause):
            module.rhs(0, np.ones(49), values | wrong)


def test_separated_sums_are_linear_in_n_and_keep_their_digits():
    system = System({z[i]: over(sp.sin(z[j] - z[i]) + (z[j] - z[i]) ** 3, j) / n}, {n: 200_000})
    point = 2.0**20 + np.arange(200_000) % 2
    assert_allclose(otdgen.build(system).rhs(0, point)[:2], np.array([1, -1]) * (np.sin(1) + 1) / 2, rtol=1e-9)
    assert "sum of sin(z[j]) for j < n" in describe(system)


def test_storage_and_neighbouring_columns_change_no_bit(rng):
    module, point, V = otdgen.build(rate_network(np.eye(3))), rng.normal(size=50), rng.normal(size=(50, 13))
    weights = rng.normal(size=(50, 50)) * (rng.random((50, 50)) < 0.04)
    # One full row takes the matrix over the share at which it is stored densely.
    denser = np.vstack([weights[:-2], np.ones((2, 50))])
    found = module.jvp(0, point, V, {"n": 50, "W": scipy.sparse.csr_array(weights)})
    assert_array_equal(found[:-2], module.jvp(0, point, V, {"n": 50, "W": denser})[:-2])
    assert_array_equal(found[:-2, 4], module.jvp(0, point, V[:, 4], {"n": 50, "W": denser})[:-2])


def test_exponents_full_refined_and_backward_on_any_threads(rng):
    module = otdgen.build(rate_network(rng.normal(0, 0.4, (30, 30))))
    points, size = rng.normal(size=(3, 30)), {"parameters": {"n": 30}}
    for T in (2, -1):
        expected = exponents_of(scipy_gradient(module, points[0], T, **size), T)
        full = otdgen.ftle(module, points, T, threads=2, **size).exponents
        assert_allclose(full[0], expected, atol=1e-6)
        assert_allclose(
            otdgen.ftle(module, points[0], T, rank=2, refine=True, **size).exponents, expected[:2], atol=1e-6
        )
    assert_array_equal(full, otdgen.ftle(module, points, T, threads=1, **size).exponents)


def test_default_arrays_are_data_and_travel_with_the_module(tmp_path):
    first, second = rate_network(np.eye(3)), rate_network(scipy.sparse.coo_array(3 * np.eye(3)))
    assert source_of(first).text == source_of(second).text
    assert [otdgen.build(system).jacobian(0, np.zeros(3))[0, 0] for system in (first, second)] == [0, 2]
    assert pickle.loads(pickle.dumps(otdgen.build(second))).jacobian(0, np.zeros(3))[0, 0] == 2
    export(source_of(second), tmp_path)
    script = "import sys; sys.modules['otdgen'] = sys.modules['scipy'] = None; import rates; "
    assert run_python(script + "print(rates.jacobian(0, [0, 0, 0])[0, 0])", PYTHONPATH=str(tmp_path)) == "2.0\n"


def test_numbered_states_and_parameters_are_plain():
    equations = {y[0]: G[0] * sp.Sum(q * y[q], (q, 0, 1)), y[1]: 2 * y[0]}
    system = System(equations, {G[0]: 1}, start={y[0]: G[0], y[1]: 0})
    assert system.states == ("y[0]", "y[1]")
    assert_allclose(otdgen.ftle(system, {y[1]: 1, G[0]: 2}, 1).exponents, [2, -2], atol=1e-7)


@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        ({z[i]: over(sp.sign(z[j] - z[i]), j)}, "jumps"),
        ({z[i]: sp.sign(over(z[j], j))}, "jumps"),
        ({z[i]: over(z[j] * z[k], j)}, "index k"),
        ({z[i]: over(z[j] * a, j)}, "a, which is not declared"),
        ({z[i]: over(z[j], j) + z[j]}, "index j"),
        ({z[i]: sp.Sum(z[q], (q, 0, sp.oo))}, "finite limits"),
        ({z[i]: sp.Sum(z[q], (q, 0, m))}, "m is a size"),
        ({z[i]: sp.Sum(z[q], (q, 0, k))}, "range of q uses k"),
        ({z[i]: z[z[i]]}, "Only an array parameter"),
        ({z[i]: 1, x: z[i]}, "Sum over it"),
        ({z[i]: 1, z[0]: 2}, "equation of its own"),
    ],
)
def test_what_is_refused(equations, cause):
    with pytest.raises(otdgen.DeclarationError, match=cause):
        System(equations, {n: 4})


@pytest.mark.parametrize("masses", [[0, 1, 2, 0.5], [1e-12, 1, -1, 0], [0, 0, 0, 0]])
def test_a_far_site_with_no_share_does_not_spoil_a_separated_sum(masses):
    gap = z[j] - z[i]
    rate = G[i] * over(G[j] * gap**5, j) + over(G[j] * gap / (1 + gap**2), j)
    module = otdgen.build(System({z[i]: rate}, {n: 4, G: 1}))

    def f(state):
        gaps = state - state[:, None]
        return masses * (gaps**5 @ masses) + gaps / (1 + gaps**2) @ masses

    point = np.array([1e3, 0, 1, -0.4])
    assert_allclose(module.rhs(0, point, {"G": masses}), f(point), rtol=1e-12, atol=1e-12)
    check_against(module, f, point / [1e3, 1, 1, 1], {"G": masses})
