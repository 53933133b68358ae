"""Complex states, parameters and constants, against NumPy's complex arithmetic."""

import warnings

import mpmath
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


def test_a_quotient_keeps_value_and_slope_where_it_is_0_over_0():
    def rate(u):
        return u / (sp.exp(u) - 1)

    cases = [
        *[(f, 0, f) for f in (rate(A), rate(I * A), sp.sin(A) / A, sp.coth(A) - 1 / A, A * sp.tanh(Abs(A)) / Abs(A))],
        *[(f, place, f) for f, place in ((rate(c * (A - I)), 1j), (sp.sin(3 * A) / sp.sin(A), np.pi))],
        (sp.Piecewise((1, Abs(A) < 1e-7), (rate(A), True)), 0, rate(A)),
    ]
    states = [A, *sp.symbols(f"row:{len(cases)}")]
    equations = dict(zip(states, [0, *(case[0] for case in cases)], strict=True))
    module = otdgen.build(System(equations, {c: 0.5 + 0.25j}, complex_states=states))
    for row, (expr, place, meaning) in enumerate(cases, 1):
        exact = sp.lambdify([A, c], meaning, "mpmath")
        for distance in (0, 1e-12, -3e-8j, 1e-5 - 1e-5j, 0.03j - 0.11, 0.4 + 0.3j, 2 + 1j):
            point = parts([place + distance, *[0] * len(cases)])
            found = np.c_[module.rhs(0, point), module.jacobian(0, point)[:, :2]]
            with mpmath.workdps(300):
                at, step = mpmath.mpc(place + distance) + 1e-30, mpmath.mpf(1e-60)
                value, *beside = (exact(at + shift, 0.5 + 0.25j) for shift in (0, step, step * 1j))
                expected = [complex(value), *(complex((other - value) / step) for other in beside)]
            assert_allclose(found[2 * row] + 1j * found[2 * row + 1], expected, 1e-11, 1e-13, err_msg=str(expr))


def test_a_lattice_with_a_sum_and_a_complex_array(rng):
    mean = sp.Sum(z[j], (j, 0, n - 1)) / n
    rate = w[i] * z[i] + I * (z[i + 1] + conjugate(z[i - 1])) - Abs(z[i]) ** 2 * z[i] + mean
    system = System({z[i]: rate}, {n: 5, w: 1j}, boundary="periodic", complex_states=[z], start={z[i]: sp.exp(I * i)})
    field, weights = rng.normal(size=(2, 5)) + 1j * rng.normal(size=(2, 5))
    exact = weights * field + 1j * (np.roll(field, -1) + np.roll(field, 1).conj()) - abs(field) ** 2 * field
    exact += field.mean()
    assert_allclose(
        otdgen.build(system).rhs(0, np.r_[field.real, field.imag], {w: weights}), np.r_[exact.real, exact.imag]
    )
    declared = np.exp(1j * np.arange(5))
    expected = otdgen.ftle(system, np.r_[declared.real, declared.imag], 1).exponents
    for points in ({}, declared, {"z[2]": declared[2]}):
        assert_allclose(otdgen.ftle(system, points, 1).exponents, expected)


def test_a_complex_mass_and_a_complex_function_of_time():
    p, q = sp.Function("p")(t), sp.Function("q")(t)
    equations = [sp.Eq(I * p.diff(t) + q.diff(t, 2), q), sp.Eq(p.diff(t) + c * q.diff(t, 2), p + q.diff(t))]
    module = otdgen.build(System(equations, {c: 2}, complex_states=[p, q]))
    assert list(module.states[::2]) == ["p.re", "q.re", "q'.re"]
    p0, q0, speed = 1 + 2j, 3 - 1j, 0.5j
    rate, acceleration = np.linalg.solve([[1j, 1], [1, 2]], [q0, p0 + speed])
    assert_allclose(module.rhs(0, parts([p0, q0, speed])), parts([rate, speed, acceleration]))


def test_grids_and_the_command_take_complex_numbers(capsys):
    from otdgen.cli import main

    with open("spiral.py", "w") as file:
        file.write(
            "import sympy\nfrom otdgen import System\nA, c = sympy.symbols('A c')\n"
            "system = System({A: c * A**2}, {c: 1j}, complex_states=[A], domain={A: (-1, 1)})\n"
        )

    def exact(start, rate):
        return -2 * np.log(abs(1 - rate * start))

    assert_allclose(otdgen.ftle("spiral.py", {A: 0.3 + 0.1j, c: 2 - 1j}, 1).exponents, exact(0.3 + 0.1j, 2 - 1j))
    assert_allclose(otdgen.ftle("spiral.py", [[0.5j], [0.2]], 1).exponents[:, 0], exact(np.array([0.5j, 0.2]), 1j))
    line = otdgen.ftle("spiral.py", {re(A): [0.1, 0.2], "A.im": 0.3}, 1, parameters={"c": 1})
    assert_allclose(line.exponents[:, 0], exact(np.array([0.1, 0.2]) + 0.3j, 1), rtol=1e-6)
    with pytest.raises(otdgen.InputError, match=r"A\.re and A\.im"):
        otdgen.ftle("spiral.py", {A: [1j, 2j]}, 1)
    with pytest.raises(otdgen.InputError, match="twice"):
        otdgen.ftle("spiral.py", {A: 1j, "A.re": 1}, 1)
    assert main(["ftle", "spiral.py", "-T", "1", "--at", "A=0.3+0.1j", "--set", "c=2*exp(1i)", "-o", "one.nc"]) == 0
    assert_allclose(otdgen.open_result("one.nc").exponents, exact(0.3 + 0.1j, 2 * np.exp(1j)), rtol=1e-6)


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
