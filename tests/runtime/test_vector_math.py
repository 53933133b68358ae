"""The vector functions are within 4 ulp of mpmath over the whole range of doubles."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from sympy.codegen.cfunctions import expm1, log1p

import otdgen
from otdgen.declare.expressions import BESSEL

z = sp.symbols("z:8")
# sin and cos alone take another path than the pair, which a derivative brings about.
t = sp.Symbol("t")
EQUATIONS = [
    sp.sin(z[0]),
    sp.cos(z[1]),
    sp.exp(z[2]),
    sp.log(z[3]),
    sp.tanh(z[4]),
    z[5] ** z[6],
    sp.sin(t),
    sp.cos(-2 * t),
]
SYSTEM = otdgen.System(dict(zip(z, EQUATIONS, strict=True)), time=t)
FUNCTIONS = [(0, "sin", 1), (1, "cos", 1), (2, "exp", 1), (3, "log", 1), (4, "tanh", 1), (6, "sin", 1), (7, "cos", 2)]


def samples(rng):
    everywhere = rng.integers(0, 0x7FE0 << 48, 500).view(float)
    quarters = np.r_[np.arange(1, 100), rng.integers(1, 636_000, 300), 204551, 409102] * (np.pi / 2)
    edges = [5e-324, 2.0**-1022, 1e6, 709.78, 709.79, 745.1, 745.2, 19.1, 0.5 * np.log(2), np.sqrt(2), 1]
    moderate = np.r_[
        rng.uniform(0, 4, 500), rng.uniform(0, 750, 300), 1 + rng.normal(0, 1e-5, 100), 10 ** rng.uniform(-20, 7, 300)
    ]
    positive = np.r_[everywhere, quarters, np.nextafter(quarters, 0), edges, moderate]
    return np.r_[positive, -positive]


def ulps(found, exact):
    nearest = float(exact)
    if not np.isfinite(nearest):
        return 0 if found == nearest else np.inf
    return float(abs(mpmath.mpf(found) - exact) / mpmath.mpf(np.spacing(abs(nearest))))


@pytest.fixture(params=["", "-mno-fma"], ids=["native", "without FMA"])
def rhs(request, monkeypatch):
    if request.param and "-mfma" not in otdgen.toolchain.compiler.cpu_flags():
        pytest.skip("the native build has no FMA to turn off")
    monkeypatch.setenv("CFLAGS", request.param)
    return otdgen.build(SYSTEM).rhs


def test_functions_of_one_argument(rhs, rng):
    arguments = samples(rng)
    values = rhs(arguments, np.tile(arguments[:, None], 8))
    with mpmath.workprec(120):
        for column, name, factor in FUNCTIONS:
            pairs = [
                (x, y) for x, y in zip(factor * arguments, values[:, column], strict=True) if x > 0 or name != "log"
            ]
            # Beyond the clip both have long been 0 or infinite, or 1.
            limit = 1e4 if name in ("exp", "tanh") else np.inf
            worst, at = max((ulps(y, getattr(mpmath, name)(np.clip(x, -limit, limit))), x) for x, y in pairs)
            assert worst <= 4, (name, at)


def test_special_functions(rng):
    orders = (0, 1, 7, 40)
    forms = [(function.__name__, (), function(z[0])) for function in (expm1, log1p, sp.erfc, sp.sinc)]
    forms += [(kind.__name__, (order,), kind(order, z[0])) for kind in BESSEL for order in orders]
    states = [z[0], *sp.symbols(f"row:{len(forms) - 1}")]
    rhs = otdgen.build(otdgen.System({state: form[2] for state, form in zip(states, forms, strict=True)})).rhs
    arguments = np.r_[1e-5, 10 ** rng.uniform(-4, 2.8, 12), 690, -1e-9, -0.9]
    values = rhs(0.0, np.tile(arguments[:, None], len(states)))
    for (name, order, _), column in zip(forms, values.T, strict=True):
        exact = [getattr(mpmath, name)(*order, mpmath.mpf(x)) for x in arguments]
        expected = [float(value) if isinstance(value, mpmath.mpf) else np.nan for value in exact]
        assert_allclose(column, expected, rtol=1e-13 if order else 2e-15, atol=1e-300, err_msg=f"{name}{order}")


def test_power(rhs, rng):
    points = np.ones((3000, 8))
    points[:, 5] = np.r_[rng.uniform(0, 4, 1000), 10 ** rng.uniform(-40, 40, 1000), np.abs(samples(rng)[:1000])]
    points[:, 6] = rng.uniform(-17, 17, 3000) * rng.choice([1, 1, 0.05, 30], 3000)
    with mpmath.workprec(120):
        exact = [mpmath.mpf(x) ** y for x, y in points[:, 5:7]]
        assert max(map(ulps, rhs(0.0, points)[:, 5], exact)) <= 4


def test_zeros_infinities_and_nan(rhs):
    special = np.array([0.0, -0.0, np.inf, -np.inf, np.nan])
    values = rhs(special, np.tile(special[:, None], 8))
    with np.errstate(all="ignore"):
        for column, name, _ in FUNCTIONS:
            assert_array_equal(values[:, column], getattr(np, name)(special))
        points = np.ones((49, 8))
        points[:, 5:7] = np.reshape(np.meshgrid(*[np.r_[special, -1, 2]] * 2), (2, -1)).T
        assert_array_equal(rhs(0.0, points)[:, 5], points[:, 5] ** points[:, 6])


def test_mod_has_the_bits_of_pythons(rng):
    remainder = otdgen.build(otdgen.System({z[0]: sp.Mod(z[0], z[1]), z[1]: z[1]}, discrete=True)).rhs
    divisors = np.repeat([1, 2 * np.pi, 0.1, 1e-300, -3], 4000)
    multiples = divisors * rng.integers(-1000, 1000, divisors.size)
    spread = divisors * rng.normal(size=divisors.size) * 10.0 ** np.repeat(rng.integers(-20, 20, 2500), 8)
    for values in (spread, multiples, np.nextafter(multiples, np.inf), np.nextafter(multiples, -np.inf)):
        assert_array_equal(remainder(0, np.column_stack([values, divisors]))[:, 0], values % divisors)
