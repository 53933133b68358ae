"""The functions of a compiled module."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from support import TIGHT, exponents_of

import otdgen


@pytest.mark.parametrize(("system", "n"), [("abc_flow", 3), ("double_gyre", 2), ("lorenz96", 7)])
def test_right_hand_sides_are_the_papers_equations(system, n, rng):
    module, parameters = otdgen.build(system), {"n": n} if system == "lorenz96" else None
    # U is not orthonormal, and need not be.
    z, F, U, Phi = rng.random(n), rng.random((n, n)), rng.random((n, 2)), rng.random((2, 2))
    f, L = module.rhs(0.7, z, parameters), module.jacobian(0.7, z, parameters)
    differences = module.rhs(0.7, z + 1e-6 * np.eye(n), parameters) - module.rhs(0.7, z - 1e-6 * np.eye(n), parameters)
    assert_allclose(L, differences.T / 2e-6, atol=1e-8)
    dU, dPhi = L @ U - U @ U.T @ L @ U, U.T @ L @ U @ Phi
    for found, expected in [
        (module.variational_rhs(0.7, np.r_[z, F.flat], parameters), np.r_[f, (L @ F).flat]),
        (module.otd_rhs(0.7, np.r_[z, U.flat], 2, parameters), np.r_[f, dU.flat]),
        (module.reduced_rhs(0.7, np.r_[z, U.flat, Phi.flat], 2, parameters), np.r_[f, dU.flat, dPhi.flat]),
        (module.jvp(0.7, z, U, parameters), L @ U),
        (module.vjp(0.7, z, U, parameters), L.T @ U),
        (module.vjp(0.7, z, U[:, 0], parameters), L.T @ U[:, 0]),
    ]:
        assert_allclose(found, expected, atol=1e-13)


def test_reduced_rhs_goes_straight_into_solve_ivp():
    flow, point = otdgen.build("abc_flow"), [2, 0.6, 0]
    L = flow.jacobian(0, point)
    start = np.r_[point, np.linalg.eigh(L + L.T)[1][:, 1:].flat, np.eye(2).flat]
    end = solve_ivp(flow.reduced_rhs, (0, 8), start, "DOP853", args=(2,), **TIGHT).y[:, -1]
    assert_allclose(exponents_of(end[-4:].reshape(2, 2), 8), [0.2188959945, -0.0340216164], atol=1e-8)


def test_batches_of_any_shape(rng):
    gyre, z, t, V = otdgen.build("double_gyre"), rng.random((3, 5, 2)), rng.random((3, 5)), rng.random((3, 5, 2, 4))
    assert_array_equal(gyre.rhs(t, z)[2, 4], gyre.rhs(t[2, 4], z[2, 4]))
    assert_allclose(gyre.jvp(t, z, V), gyre.jacobian(t, z) @ V, atol=1e-14)
    assert gyre.jacobian(0, np.empty((0, 2))).shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: m.rhs(0, [1, 2]), "n = 3"),
        (lambda m: m.rhs(0, 1.0), "n = 3"),
        (lambda m: m.rhs(0, [1j, 2, 3]), "real numbers"),
        (lambda m: m.rhs(0, ["1", "2", "3"]), "real numbers"),
        (lambda m: m.rhs(0, [[1, 2, 3], [1]]), "regular array"),
        (lambda m: m.rhs([0, 1], [1, 2, 3]), "t must be"),
        (lambda m: m.jacobian(0, np.ones((3, 4))), "n = 3"),
        (lambda m: m.variational_rhs(0, np.ones(11)), "= 12"),
        (lambda m: m.otd_rhs(0, np.ones(9), 1), "= 6"),
        (lambda m: m.otd_rhs(0, np.ones(3), 0), "rank"),
        (lambda m: m.reduced_rhs(0, np.ones(31), 4), "rank"),
        (lambda m: m.reduced_rhs(0, np.ones(7), 1.5), "rank"),
        (lambda m: m.jvp(0, np.ones(3), np.ones((2, 3))), "V has the shape"),
        (lambda m: m.rhs(0, np.ones(3), {"sigmaa": 1}), "Did you mean 'sigma'"),
        (lambda m: m.rhs(0, np.ones(3), {"rho": [1, 2]}), "one number"),
        (lambda m: m.rhs(0, np.ones(3), {"rho": np.nan}), "finite"),
        (lambda m: m.rhs(0, np.ones(3), [10, 28, 3]), "dict"),
    ],
)
def test_what_does_not_fit_is_refused(call, cause):
    with pytest.raises(otdgen.InputError, match=cause):
        call(otdgen.build("lorenz63"))


def test_parameters_change_with_no_rebuild_and_do_not_stick():
    lorenz = otdgen.build("lorenz63")
    assert (lorenz.states, lorenz.parameters) == (("x", "y", "z"), {"sigma": 10, "rho": 28, "beta": 8 / 3})
    assert lorenz.rhs(0, [0, 1, 0], {"sigma": 3})[0] == 3
    assert lorenz.rhs(0, [0, 1, 0])[0] == 10
    assert pickle.loads(pickle.dumps(lorenz)) is lorenz
