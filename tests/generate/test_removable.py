"""Quotients that are 0/0 somewhere keep their value and slope at and beside that place, however they are written."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy import Abs, Eq, Ne, Piecewise, cos, exp, log, sin, sqrt
from sympy.codegen.cfunctions import expm1, log1p

import otdgen
from otdgen import System
from otdgen.declare.jumps import held_in
from otdgen.declare.system import declaration_of

x, y, t, a, b, k = sp.symbols("x y t a b k")
DEFAULTS = {a: sp.Rational(3, 4), b: sp.Rational(3, 4), k: 3}
r2, V = x**2 + y**2, x + 40
r, shifted = sqrt(r2), (x - 1) ** 2 + (y - 2) ** 2
spin, rate = (1 - exp(-r2)) / r2, V / 10 / (1 - exp(-V / 10))
ORIGIN, LINE, REST = (0, 0), (0, 0.625), (-40, 0.625)

# As declared, a place where it is 0/0, and what it means if that differs.
CASES = [
    *[(f, LINE) for f in (x / (exp(x) - 1), sin(x) / x, (1 - cos(x)) / x**2, (x - sin(x)) / x**3, log(1 + x) / x)],
    *[(f, LINE) for f in (sp.tanh(x) / x, (sqrt(1 + x) - 1) / x, expm1(x) / x, x / log1p(x), sp.asin(x) / x)],
    *[(f, LINE) for f in (sp.coth(x) - 1 / x, x * sp.cot(x), 1 / x - 1 / (exp(x) - 1), sin(x) / x**2 - cos(x) / x)],
    *[(f, LINE) for f in ((x / sp.sinh(x)) ** 2, (sin(x) / x - 1) / x**2, (1 + x) ** (1 / x), (2**x - 1) / x)],
    *[(f, LINE) for f in ((1 - cos(x * y)) / (x * y) ** 2, (sqrt(x**2 + a**2) - a) / x**2, (sp.cbrt(1 + x) - 1) / x)],
    *[(f, LINE) for f in ((exp(x) - 1 - x - x**2 / 2) / x**3, x * (y - 2 * exp(-k * x)) / (1 - exp(-k * x)))],
    *[(f, ORIGIN) for f in (y * spin, sp.erf(r) / r, sin(r) / r, (1 - cos(r)) / r2, x * sp.tanh(r / a) / r)],
    *[(f, ORIGIN) for f in (spin.diff(x), (sp.erf(r) / r).diff(y), sp.expand(y * spin), sin(x) * sin(y) / (x * y))],
    *[(f, ORIGIN) for f in ((1 - exp(-1.25 * r2 / a**2)) / (2 * sp.pi * r2), (1 - exp(-r2 / (4 * t))) / r2)],
    ((y - 2) * (1 - exp(-shifted / a)) / shifted, (1, 2)),
    *[
        (f, (1, 0.625))
        for f in (log(x) / (x - 1), (x**a - 1) / (x - 1), (x**3 - 1) / (x - 1), sin(sp.pi * x) / (x - 1))
    ],
    *[(f, (1.5, 1.5)) for f in ((x - y) / (log(x) - log(y)), (exp(x) - exp(y)) / (x - y), (x - y) / log(x / y))],
    *[(f, (1.5, 1.5)) for f in ((sin(x) - sin(y)) / (x - y), (sp.atan(x) - sp.atan(y)) / (sp.tanh(x) - sp.tanh(y)))],
    *[((x - c) / (1 - exp(-(x - a) / k)), (0.75, 1)) for c in (a, b)],
    *[(f, ORIGIN) for f in (sp.sinc(r), sp.sinc(x * y - y), sp.besselj(1, r) / r, (1 - sp.erfc(x)) / x)],
    *[(sin(5 * x) / sin(x), (turns * np.pi, 0)) for turns in (0, 1, -4)],
    ((1 - cos(3 * x)) / (1 - cos(x)), (2 * np.pi, 0)),
    ((1 - cos(x)) / Abs(x) ** 2, LINE),
    (rate, REST),
    (0.1 * (x + 40.0) / (1 - exp(-0.1 * (x + 40.0))), REST, rate),
    (sp.expand(0.1 * V * (1 - y) / (1 - exp(-(x + 40.0) / 10))), REST, rate * (1 - y)),
    (-0.28 * (x + 27.3) / (exp((x + 27.3) / 5) - 1), (-27.3, 1), (rate.subs(x, -2 * x - sp.Rational(946, 10))) * -1.4),
    (Piecewise((1, Abs(x) < 1e-7), (x / (exp(x) - 1), True)), LINE, x / (exp(x) - 1)),
    (Piecewise((1 - x / 2, (x > -1e-4) & (x < 1e-4)), (x / expm1(x), True)), LINE, x / (exp(x) - 1)),
    (Piecewise((rate, Abs(V / 10) > 1e-6), (1, True)), REST, rate),
    (Piecewise((1, Eq(x, -40)), (0.1 * V / (1 - exp(-0.1 * V)), True)), REST, rate),
    (Piecewise((sin(x) / x, Ne(x, 0)), (1, True)), LINE, sin(x) / x),
    (y * Piecewise((spin, r2 > 1e-12), (1, True)), ORIGIN, y * spin),
    (Piecewise((0, r < 1e-8), (x * sp.erf(r) / r, True)), ORIGIN, x * sp.erf(r) / r),
]


def kin(u):
    bare = u / (1 - exp(-u))
    forms = [bare, (exp(u) - 1) / u, sp.tanh(u) / u, log(1 + u) / u, sp.coth(u) - 1 / u]
    return [*((f, f) for f in forms), (Piecewise((1, Abs(u) < 1e-7), (bare, True)), bare)]


# These are 0/0 at several places.
CASES += [
    *[(f, (0.75, 1), meaning) for u in ((x - a) / k, k * (x - a)) for f, meaning in kin(u)],
    *[(f, place, meaning) for f, meaning in kin(x * (y - a))[::5] for place in (LINE, (1, 0.75), (0, 0.75))],
    (sin(x * (t - 2 * b / a)) / (x * (t - 2 * b / a)), (1, 1), sp.S.One),
    *[(sin(sp.pi * x) / (x * (1 - x)), (place, 1)) for place in (0, 1)],
    *[(cos(sp.pi * x) / (1 - 4 * x**2), (place, 1)) for place in (-0.5, 0.5)],
    *[((sin(x * y) - x * sin(y)) / (x * y), place) for place in (LINE, (0.5, 0), ORIGIN)],
    *[((exp(x * y) - exp(a * y)) / (y * (x - a)), place) for place in ((0.75, 0.5), (1, 0), (0.75, 0))],
]


# These divisors cannot be solved, since x is in them twice.
decay = exp(-sp.Rational(7, 10) * (1 - x))
CASES += [
    *[((1 - e) / (1 - x * e), (1, 0.5)) for e in (decay, exp(-a * (1 - x)), exp(-y * (1 - x)))],
    ((1 - exp(-0.7 * (1 - x))) / (1 - x * exp(-0.7 * (1 - x))), (1, 0.5), (1 - decay) / (1 - x * decay)),
    *[(f, LINE) for f in ((x - sin(x)) / (x - sp.tan(x)), x**2 / (exp(x) - 1 - x), 1 / (x + sin(x)) - 1 / (2 * x))],
    *[(f, (1.5, 1.5)) for f in ((x - y) / (x * exp(x) - y * exp(y)), (2 * x - 3) / (2 * x**2 - x - 3))],
    *[((x * y + x + y) / (1 - exp(-x * y - x - y)), place) for place in (ORIGIN, (1, -0.5), (-0.5, 1))],
]


def truth(function, point):
    """The value and both slopes, from so close to the point that it makes no difference."""
    with mpmath.workdps(300):
        at = [mpmath.mpf(point[0]) + mpmath.mpf(2) ** -100, mpmath.mpf(point[1]) + mpmath.mpf(2) ** -101]
        slopes = [mpmath.diff(function, at, order, h=mpmath.mpf(2) ** -200) for order in ((1, 0), (0, 1))]
        return [float(value) for value in (function(*at), *slopes)]


def test_value_and_slope_at_and_beside_the_point():
    states = [x, y, *sp.symbols(f"row:{len(CASES)}")]
    equations = dict(zip(states, [0, 0, *(case[0] for case in CASES)], strict=True))
    module = otdgen.build(System(equations, DEFAULTS, time=t))
    wrong = []
    for row, (expr, centre, *meaning) in enumerate(CASES, 2):
        exact = sp.nsimplify((meaning or [expr])[0], rational=True).subs(DEFAULTS | {t: 2})
        exact = sp.lambdify([x, y], exact, "mpmath")
        for distance in (0, 1e-170, -2e-16, 1e-12, -3e-8, 2e-7, 1e-5, -1e-3, 0.02, -0.11, 0.13, 0.4, -0.85, 9):
            point = np.r_[centre[0] + distance, centre[1] - 0.03 * distance, np.zeros(len(CASES))]
            found = [module.rhs(2, point)[row], *module.jacobian(2, point)[row, :2]]
            try:
                expected = truth(exact, point)
            except TypeError:
                continue  # complex
            if not np.allclose(found, expected, rtol=2e-11, atol=1e-13):
                wrong.append(f"{expr} at {distance}: {found}, not {expected}")
    assert not wrong, "\n".join(wrong)


def test_a_quotient_that_is_not_removable_keeps_its_meaning():
    rows = [
        (sqrt(x**2 + a**2) - a) / x**2,  # with a < 0
        (x - b) / (1 - exp(-(x - a))),  # with b != a
        (1 - exp(-r2)) / (r2 + 1e-15),
        sin(x) / (x**2 + x / 1000),
        (1 - exp(-k * t)) / k,
        x * exp(x + 1000) / (exp(x + 1000) - 1),
        Piecewise((sin(x) / x, x < 0), (1, True)),
    ]
    module = otdgen.build(System(dict(zip([x, y, *sp.symbols("row:5")], rows, strict=True)), DEFAULTS, time=t))
    found = module.rhs(2, [1e-3, 0, 0, 0, 0, 0, 0], {a: -0.01, k: 0})
    expected = [(np.hypot(1e-3, 0.01) + 0.01) * 1e6, 0.749 / np.expm1(-0.011), -np.expm1(-1e-6) / (1e-6 + 1e-15)]
    assert_allclose(found, [*expected, np.sin(1e-3) / 2e-6, 2, 1e-3, 1], rtol=1e-13)
    assert module.rhs(2, [1e-9, 0, 0, 0, 0, 0, 0])[2] == pytest.approx(1 / 1001)


def test_a_scale_of_zero():
    u = k * (x - a)
    module = otdgen.build(System({x: u / (1 - exp(-u))}, DEFAULTS))
    for point in (0.75, 2):
        assert module.rhs(0, [point], {k: 0}) == 1
        assert_allclose(module.jacobian(0, [point], {k: 1e-14}), 5e-15)


def test_a_guard_with_the_wrong_value_is_a_jump():
    system = System({x: Piecewise((0, Abs(x) < 1e-7), (x / (exp(x) - 1), True))})
    assert len(held_in(declaration_of(system).rates)) == 1


def test_in_a_lattice_and_in_rolled_loops():
    n = sp.Symbol("n", integer=True)
    i, z, cells = sp.Idx("i", n), sp.IndexedBase("z"), sp.symbols("z:40")

    def flux(u):
        return Piecewise((1, Abs(u) < 1e-7), (u / (exp(u) - 1), True))

    ring = otdgen.build(System({z[i]: flux(z[i + 1] - z[i])}, {n: 5}, boundary="periodic"))
    assert_allclose(ring.jacobian(0, np.full(5, 0.3)), (np.eye(5) - np.roll(np.eye(5), 1, 1)) / 2, atol=1e-15)
    rests = 30 + np.arange(40) / 8
    rates = {cell: 0.1 * (cell + c) / (1 - exp(-0.1 * (cell + c))) for cell, c in zip(cells, rests, strict=True)}
    assert_allclose(otdgen.build(System(rates)).jacobian(0, -rests), np.eye(40) / 20, atol=1e-14)
