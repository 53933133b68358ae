"""Complex states, parameters and constants, against NumPy's complex arithmetic."""

import warnings

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy import Abs, I, conjugate, im, re

import otdgen
from otdgen import DeclarationError, System

A, B, c, x, t = sp.symbols("A B c x t")
n = sp.Symbol("n", integer=True)
i, j, z, w = sp.Idx("i", n), sp.Idx("j", n), sp.IndexedBase("z"), sp.IndexedBase("w")
FUNCTIONS = (sp.exp, sp.log, sp.sqrt, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.cot, sp.sign)
RATES = [
    (1 + 2 * I) * A - c * Abs(A) ** 2 * A + sp.exp(I * t),
    conjugate(A) ** 5 / B**2 + re(A * B) * I + im(c / A) + sp.arg(B),
    *(function(A + x) for function in FUNCTIONS),
    A**c + 2**B + A**-1.5 + sp.cbrt(-8) + sp.Piecewise((A, t > 1), (I * B, True)),
]


def parts(values):
    return np.ravel([np.real(values), np.imag(values)], "F")


def test_every_function_of_a_complex_value():
    states = [A, B, *sp.symbols(f"row:{len(RATES) - 2}")]
    equations = dict(zip(states, RATES, strict=True)) | {x: A * conjugate(B + 1) + (B + 1) * conjugate(A)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*branch cut")
        module = otdgen.build(System(equations, {c: 1 - 3j}, time=t, complex_states=states))
    assert list(module.states[:3]) == ["A.re", "A.im", "B.re"] and module.parameters == {"c.re": 1, "c.im": -3}
    for a, b, real in ((0.3 + 0.4j, -1.2 + 0.7j, 0.5), (-2 - 0.1j, 0.2 - 3j, 0.25)):
        exact = [complex(rate.subs({A: a, B: b, x: real, c: 0.5j, t: 0.7})) for rate in equations.values()]
        point = np.r_[parts([a, b]), np.zeros(2 * len(RATES) - 4), real]
        assert_allclose(module.rhs(0.7, point, {c: 0.5j}), parts(exact)[:-1], rtol=1e-13)


def test_a_complex_mass_and_a_complex_function_of_time():
    p, q = sp.Function("p")(t), sp.Function("q")(t)
    equations = [sp.Eq(I * p.diff(t) + q.diff(t, 2), q), sp.Eq(p.diff(t) + c * q.diff(t, 2), p + q.diff(t))]
    module = otdgen.build(System(equations, {c: 2}, complex_states=[p, q]))
    assert list(module.states[::2]) == ["p.re", "q.re", "q'.re"]
    p0, q0, speed = 1 + 2j, 3 - 1j, 0.5j
    rate, acceleration = np.linalg.solve([[1j, 1], [1, 2]], [q0, p0 + speed])
    assert_allclose(module.rhs(0, parts([p0, q0, speed])), parts([rate, speed, acceleration]))


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: System({A: A, x: A}, complex_states=[A]), "for x has the complex value"),
        (lambda: System({A: sp.erf(A)}, complex_states=[A]), "erf of a complex"),
        (lambda: System({A: sp.Piecewise((A, A > 0), (0, True))}, complex_states=[A]), "real one is needed"),
        (lambda: System({A: sp.Max(A, 0)}, complex_states=[A]), "Max of a complex"),
        (lambda: System({A: A}, complex_states=[B]), "not a state"),
        (lambda: System({A: sp.Symbol("A", real=True)}, complex_states=[A]), "declared real"),
    ],
)
def test_refusals(declare, cause):
    with pytest.raises(DeclarationError, match=cause):
        declare()
