"""The compiled f and Jacobian against mpmath, and at the points where code usually goes wrong."""

import random
import warnings

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import otdgen
from otdgen.declare.expressions import SMOOTH

x, y, t, a, k = sp.symbols("x y t a k")


def compiled_rows(expressions, parameters=None):
    """One module for many expressions in x and y. Returns f and (df/dx, df/dy) of each at a point."""
    states = [x, y, *sp.symbols(f"unused:{len(expressions)}")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        module = otdgen.build(otdgen.System(dict(zip(states, [0, 0, *expressions], strict=True)), parameters, time=t))

    def at(x=0.0, y=0.0, t=0.0, **parameters):
        point = np.r_[x, y, np.zeros(len(expressions))]
        return np.c_[module.rhs(t, point, parameters), module.jacobian(t, point, parameters)[:, :2]][2:]

    return at


def random_expression(chance, depth):
    if depth == 0:
        return chance.choice([x, x, y, y, t, a, sp.Rational(chance.randint(-9, 9), 7) + x, chance.uniform(-2, 2) * y])
    u, v = random_expression(chance, depth - 1), random_expression(chance, chance.randrange(depth))
    return chance.choice([
        lambda: u + v, lambda: u - 3 * v, lambda: u * v, lambda: u / (v + sp.Rational(1, 3)),
        lambda: chance.choice(SMOOTH)(u), lambda: chance.choice(SMOOTH)(u) * v,
        lambda: u ** chance.choice([2, 3, 7, -1, -2, sp.S.Half, -sp.S.Half, 2.5, sp.Rational(1, 3), a, v]),
        lambda: sp.Abs(u), lambda: sp.Max(u, v), lambda: sp.Min(u, v, 1), lambda: sp.atan2(u, v), lambda: sp.acot(u),
        lambda: sp.sign(u) * u**2, lambda: u * sp.Heaviside(u), lambda: sp.Piecewise((u, x > y), (u + x - y, True)),
        lambda: u * sp.floor(3 * t) + sp.ceiling(t / 3), lambda: v * sp.Mod(t, -a), lambda: sp.exp(u) / (1 + sp.exp(v)),
    ])()  # fmt: skip


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_against_mpmath(seed):
    chance, expressions = random.Random(seed), []
    real = {symbol: sp.Symbol(symbol.name, real=True) for symbol in (x, y, t, a)}
    while len(expressions) < 50:
        try:
            expr = random_expression(chance, 3).xreplace(real)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                otdgen.System({x: expr, y: 0}, {a: 1.5}, time=t)
        except (ValueError, TypeError, NotImplementedError):
            continue  # sympy found it complex or infinite
        expressions.append(expr)
    at, checked = compiled_rows(expressions, {a: 1.5}), 0
    # lambdify drops the brackets of -y*Mod(t, a), and divides by a branch that is 0 when it rewrites acot and its kin.
    named = {f.__name__: getattr(mpmath, f.__name__) for f in (*SMOOTH, sp.acot)}
    modules = [{"remainder": mpmath.fmod, **named}, "mpmath"]
    exact = [
        sp.lambdify([*real.values()], expr.replace(sp.Mod, sp.Function("remainder")), modules) for expr in expressions
    ]
    for _ in range(6):
        point = [chance.uniform(-1, 2) for _ in range(3)]
        for expr, function, found in zip(expressions, exact, at(*point), strict=True):
            with mpmath.workdps(60):
                try:
                    slopes = [mpmath.diff(function, (*point, 1.5), order) for order in ((1, 0, 0, 0), (0, 1, 0, 0))]
                    expected = [function(*map(mpmath.mpf, (*point, 1.5))), *slopes]
                except (TypeError, ValueError, ZeroDivisionError, AttributeError):
                    continue
            if any(isinstance(value, mpmath.mpc) for value in expected) or mpmath.isinf(expected[0]):
                continue  # a pole has no slope
            # A complex value on the way, such as Abs(sqrt(-1)), is NaN here.
            if np.isfinite(found[0]) or not expr.has(sp.Abs, sp.re, sp.im, sp.Pow):
                assert_allclose(found, np.array(expected, float), rtol=1e-9, atol=1e-11, err_msg=str(expr))
                checked += 1
    assert checked > 150


def test_every_smooth_function_against_mpmath():
    at = compiled_rows([function(x) for function in (*SMOOTH, sp.acot)])
    for point in (-30.0, -1.7, -0.4, 0.3, 2.2, 30.0):
        for function, found in zip((*SMOOTH, sp.acot), at(point), strict=True):
            with mpmath.workdps(500):
                exact = getattr(mpmath, function.__name__)
                value, slope = exact(mpmath.mpf(point)), mpmath.diff(exact, point)
            if isinstance(value, mpmath.mpc):
                assert np.isnan(found[0])
            else:
                assert_allclose(found[:2], [float(value), float(slope)], rtol=1e-13, err_msg=f"{function} at {point}")


r2, e = x**2 + y**2, sp.exp
# expression, point, then f, df/dx and df/dy
FINITE = [
    (x**a / (1 + x**a), {}, [0, 0, 0]),
    (x**a, {"a": 1}, [0, 1, 0]),
    (x**a, {"a": 0}, [1, 0, 0]),
    (x**a, {"x": -2, "a": 3}, [-8, 12, 0]),
    (x**y, {"y": 2}, [0, 0, 0]),
    (x**1.5 + x ** sp.Rational(4, 3), {}, [0, 0, 0]),
    (x * sp.sqrt(r2), {}, [0, 0, 0]),
    (x * sp.sqrt(sp.Abs(x)), {}, [0, 0, 0]),
    (sp.sin(x) * sp.sqrt(x), {}, [0, 0, 0]),
    (x / (1 + sp.sqrt(x)), {}, [0, 1, 0]),
    (r2**1.5, {}, [0, 0, 0]),
    (sp.sign(x) * sp.Abs(x) ** a, {}, [0, 0, 0]),
    (sp.sign(x) * sp.log(1 + sp.Abs(x)), {}, [0, 1, 0]),
    (sp.Max(0, x) + sp.Min(0, x), {}, [0, 1, 0]),
    (sp.sqrt(sp.Max(0, x)) + y, {"x": -1}, [0, 0, 1]),
    (sp.Max(0, x) ** 0.3 * y, {"x": -1, "y": 2}, [0, 0, 0]),
    (sp.asin(sp.Min(x, 1)), {"x": 3}, [np.pi / 2, 0, 0]),
    (sp.sqrt(x * sp.Heaviside(x)), {"x": -1}, [0, 0, 0]),
    (sp.sqrt(a * x), {"x": 2, "a": 0}, [0, 0, 0]),
    (sp.sqrt(x) + y, {}, [0, np.inf, 1]),
    (sp.Piecewise((sp.sqrt(x), x > 0), (x, True)), {"x": -1}, [-1, 1, 0]),
    (sp.Piecewise((x**2 * sp.log(x), x > 0), (0, True)), {}, [0, 0, 0]),
    (sp.Piecewise((e(-1 / x), x > 0), (0, True)), {"x": 1e-200}, [0, 0, 0]),
    (sp.Piecewise((sp.sin(x) / x, sp.Ne(x, 0)), (1, True)), {"x": 1e-320}, [1, 0, 0]),
    (sp.Piecewise(((e(x) - 1) / x, sp.Ne(x, 0)), (1, True)), {}, [1, 0.5, 0]),
    (sp.Piecewise((1, sp.Eq(x, -40)), (0.1 * (x + 40) / (1 - e(-0.1 * (x + 40))), True)), {"x": -40}, [1, 0.05, 0]),
    (sp.Piecewise((y, sp.Eq(x, y)), (sp.sinh(x - y) + y, True)), {"x": 2, "y": 2}, [2, 1, 0]),
    (sp.Piecewise((y * (1 - e(-r2)) / r2, r2 > 0), (0, True)), {}, [0, 0, 1]),
    (sp.Piecewise((sp.sin(x), x > 0), (x, x < 0), (0, True)), {}, [0, 1, 0]),
    (1 / (1 + e(-x)), {"x": -1000}, [0, 0, 0]),
    (y / (1 + e(3 * x)) ** 2, {"x": 1000, "y": 1}, [0, 0, 0]),
    (e(x) / (1 + e(x)), {"x": 1000}, [1, 0, 0]),
    (e(x) / (e(x) + e(y)), {"x": 1000, "y": 1000}, [0.5, 0.25, -0.25]),
    ((e(x) - e(-x)) / (e(x) + e(-x)), {"x": -1e20}, [-1, 0, 0]),
    (sp.log(1 + e(x)), {"x": 1000}, [1000, 1, 0]),
    (sp.log(sp.cosh(x)), {"x": -1000}, [1000 - np.log(2), -1, 0]),
    (sp.sinh(x) / sp.cosh(x) ** 3, {"x": 1000}, [0, 0, 0]),
    (sp.sech(x) ** 2 + sp.tanh(e(x)) + sp.atan(e(x)), {"x": 1000}, [1 + np.pi / 2, 0, 0]),
    (e(x) * e(-e(x)), {"x": 1000}, [0, 0, 0]),
    (1 / (1 + 2**x), {"x": 5000}, [0, 0, 0]),
    (e(-1 / x**2), {}, [0, 0, 0]),
    (sp.real_root(x, 3), {"x": -8}, [-2, 1 / 12, 0]),
    (sp.Abs(e(x)) + sp.conjugate(y), {}, [1, 1, 1]),
]


def test_a_derivative_that_is_finite_in_mathematics_is_finite_in_the_code():
    at = compiled_rows([expr for expr, _, _ in FINITE], {a: 2.5})
    for row, (expr, point, expected) in enumerate(FINITE):
        assert_allclose(at(**point)[row], expected, rtol=1e-14, atol=1e-15, err_msg=str(expr))


def test_an_undetermined_derivative_is_nan_and_not_a_guess():
    at = compiled_rows([sp.sqrt(x) * sp.sqrt(sp.sin(x)), sp.cos(sp.sqrt(x)), sp.Max(sp.log(x - 1), 0)])
    assert np.isnan(at()[:2, 1]).all()
    assert np.isnan(at()[2, 0])


def test_numbers_keep_their_bits_and_c_does_not_leak():
    cases = {
        (0.1 + 0.2) * x: 0.1 + 0.2,
        sp.Rational(1, 3) * x: 1 / 3,
        sp.Rational(10**400 + 1, 10**399) * x: 10.0,
        (2**63 + 2**11) * x: 2.0**63 + 2.0**11,
        -(10**25) * x: -1e25,
        5e-324 * x: 5e-324,
        sp.pi * sp.sqrt(2) * x: 4.442882938158366,
        k / 2 * x: 1.5,
        x / k: 1 / 3,
        sp.Mod(t, 5): 1.0,
        sp.Mod(t, -5): -4.0,
        sp.floor(t / 49): -1.0,
        sp.floor(-t / 49): 1.0,
        sp.ceiling(t / 2): -24.0,
        sp.Heaviside(t + 49) + sp.sign(t + 49): 0.5,
        sp.Heaviside(t + 49, 1): 1.0,
        sp.atan2(-y, -x): np.pi,
        (-x) ** k: -1.0,
        sp.Piecewise((1, (t < 0) & ~(k > 5)), (2, True)): 1.0,
        sp.Piecewise((1, sp.Xor(t < 0, k > 0) | sp.Eq(k, 4)), (2, True)): 2.0,
    }
    assert_array_equal(compiled_rows(list(cases), {k: 3})(x=1, t=-49)[:, 0], list(cases.values()))
