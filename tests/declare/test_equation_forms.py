"""Equations of any order, mass matrices and mechanisms, against NumPy and closed forms."""

import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from sympy import Eq, cos, sin
from sympy.physics import mechanics
from sympy.physics.mechanics.models import n_link_pendulum_on_cart

import otdgen
from otdgen import DeclarationError, Status, System
from otdgen.declare.describe import describe

t, a, x, y, z, s = sp.symbols("t a x y z s")
p, q, F = (sp.Function(name)(t) for name in "pqF")


def jacobian_of(function, point):
    """By the complex step, which is exact to rounding."""
    return np.transpose([np.imag(function(point + 1e-30j * step)) * 1e30 for step in np.eye(len(point))])


def rates(system):
    return {str(state): sp.simplify(rate) for state, rate in system.equations.items()}


def test_equations_of_any_order_become_a_system_of_the_first():
    system = System(
        [Eq(a * q.diff(t, 3) + q.diff(t), p), Eq((t * p).diff(t), F)], {a: 2, F: sin(t)}, start={q.diff(t): 1}
    )
    Q, V, A, P = sp.symbols("q q' q'' p")
    assert (system.states, system.time, dict(system.start)) == (("q", "q'", "q''", "p"), "t", {"q'": 1})
    assert rates(system) == {"q": V, "q'": A, "q''": (P - V) / a, "p": (sin(t) - P) / t}
    assert rates(System({q: q.diff(t), q.diff(t): F - q}, {F: 3})) == {"q": V, "q'": sp.Symbol("F") - Q}
    assert rates(System(Eq(sp.Matrix([p, q]).diff(t), sp.Matrix([q, -p])))) == {"p": Q, "q": -P}


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: System([Eq(q.diff(t), -q.subs(t, t - 1))]), "delay"),
        (lambda: System([Eq(q.diff(t), q.diff(t).subs(t, t - a))], {a: 1}), "delay"),
        (lambda: System({q: q.subs(t, t / 2)}), "delay"),
        (lambda: System([Eq(q.diff(t), p), Eq(p**2 + q**2, 1)]), "DAE"),
        (lambda: System([Eq(q.diff(t, 2), p.diff(t)), Eq(q.diff(t), p)]), "DAE"),
        (lambda: System([Eq(q.diff(t) + p.diff(t), 1), Eq(2 * q.diff(t) + 2 * p.diff(t), q)]), "DAE"),
        (lambda: System({x: y, y: x}, mass=sp.diag(1, 0)), "DAE"),
        (lambda: System([Eq(q.diff(t), F)]), "undefined function F"),
        (lambda: System([Eq(q.diff(t), p.diff(t))]), "1 equations for"),
        (lambda: System([Eq(q.diff(t) ** 2, q)]), "not linear"),
        (lambda: System([Eq(q.diff(t), q)], time=s), "functions of t"),
        (lambda: System([Eq(sp.Function("u")(t, x).diff(t), sp.Function("u")(t, x).diff(x))]), "space="),
        (lambda: System([q.diff(t) == q]), "sympy.Eq"),
        (lambda: System({q.diff(t): -q}), "list of Eq"),
        (lambda: System({x: y, y: x}, mass=sp.eye(3)), "shape"),
        (lambda: System({x: 1}, mass=[[a]]), "a, which is not declared"),
        (lambda: System.from_mechanics(sp.eye(2)), "KanesMethod"),
    ],
)
def test_what_is_no_ode_is_refused_by_name(declare, cause):
    with pytest.raises(DeclarationError, match=cause):
        declare()


MASS = sp.diag(
    sp.Matrix([[x, 1 + y**2, cos(t)], [2, a * y, x], [1e9 * y, 1e9, 1e9 * sin(z)]]), [[0, a], [1, 3]], [[1, t], [2, 1]]
)
STATES = (x, y, z, *sp.symbols("w:4"))
SIDES = [y * z, -sin(x), 1e9 * x, z, STATES[3], x * STATES[6], STATES[4]]
COUPLED = System(dict(zip(STATES, SIDES, strict=True)), {a: 1.5}, time=t, mass=MASS)


def test_a_mass_matrix_is_solved_with_pivoting_and_differentiated(rng):
    module, points = otdgen.build(pickle.loads(pickle.dumps(COUPLED))), rng.normal(size=(20, 7))
    points[::3, 0] = 0
    parts = sp.lambdify([STATES], [MASS.subs({a: 2.5, t: 0.3}), SIDES])
    found = module.rhs(0.3, points, {a: 2.5}), module.jacobian(0.3, points, {a: 2.5})
    for point, rhs, jacobian in zip(points, *found, strict=True):
        assert_allclose(rhs, np.linalg.solve(*parts(point)), rtol=1e-10, atol=1e-12)
        assert_allclose(jacobian, jacobian_of(lambda z: np.linalg.solve(*parts(z)), point), rtol=1e-9, atol=1e-10)
        assert_array_equal(module.rhs(0.3, point, {a: 2.5}), rhs)


def test_a_singular_mass_matrix_is_a_status():
    system = pickle.loads(pickle.dumps(COUPLED))
    # The determinant is 1 - 2 t, so this one is singular but for rounding.
    for t0, parameters in ((0.5, {}), (0.5 + 1e-16, {}), (0, {a: 0})):
        with pytest.warns(RuntimeWarning, match="NOT_FINITE"):
            result = otdgen.ftle(system, np.ones(7), 0.01, t0=t0, parameters=parameters)
        assert result.status == Status.NOT_FINITE
    assert otdgen.ftle(system, np.ones(7), 0.01).status == Status.OK


def test_a_mass_matrix_shows_once():
    assert describe(COUPLED).count("cos(t)") == 1
    assert "bmatrix" in COUPLED._repr_latex_()


def test_kanes_method(rng):
    kane = n_link_pendulum_on_cart(2)
    states, sides = [*kane.q, *kane.u], kane.forcing_full
    constants = dict.fromkeys((kane.mass_matrix.free_symbols | sides.free_symbols) - {t}, 2) | {F: cos(t)}
    system = System.from_mechanics(kane, constants, name="cart")
    assert system.states == ("q0", "q1", "q2", "u0", "u1", "u2")
    parts = sp.lambdify([states], [part.subs(F, cos(1)).subs(constants) for part in (kane.mass_matrix_full, sides)])
    point = rng.normal(size=6)
    expected = jacobian_of(lambda z: np.linalg.solve(*parts(z))[:, 0], point)
    assert_allclose(otdgen.build(system).jacobian(1, point), expected, rtol=1e-11, atol=1e-13)


def test_lagranges_method():
    lagrangian = (q.diff(t) ** 2 + a * p.diff(t) ** 2) / 2 + p * cos(q)
    system = System.from_mechanics(mechanics.LagrangesMethod(lagrangian, [q, p]), {a: 2})
    Q, P, V, W = sp.symbols("q p q' p'")
    assert list(rates(system).items()) == [("q", V), ("p", W), ("q'", -P * sin(Q)), ("p'", cos(Q) / a)]
    with pytest.raises(DeclarationError, match="DAE"):
        System.from_mechanics(mechanics.LagrangesMethod(lagrangian, [q, p], hol_coneqs=[p**2 + q**2 - 1]), {a: 2})
