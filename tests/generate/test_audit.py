"""Every node that an equation may contain means what it means in sympy, in its unevaluated forms too."""

import warnings

import numpy as np
import pytest
import sympy as sp
from sympy.codegen.cfunctions import exp2, hypot, log2, log10

import otdgen
from otdgen.declare import expressions

x, t, a = sp.symbols("x t a")
HALF = sp.S.Half


def raw(function, *arguments):
    return function(*map(sp.sympify, arguments), evaluate=False)


def either(condition):
    return sp.Piecewise((x, condition), (2, True), evaluate=False)


UNARY = (*expressions.SMOOTH, sp.Abs, sp.acot, sp.re, sp.im, sp.conjugate, exp2, log2, log10)
STEPS = (sp.sign, sp.Heaviside, sp.floor, sp.ceiling)
BINARY = (sp.Add, sp.Mul, sp.Pow, sp.Max, sp.Min, sp.log, sp.atan2, hypot)
FORMS = [
    *(raw(function, x) for function in UNARY),
    *(x * raw(function, t) for function in STEPS),
    *(
        raw(sp.Mul, x, raw(function, 2 if function in (sp.acosh, sp.asec, sp.acsc, sp.acoth) else HALF))
        for function in UNARY + STEPS
    ),
    *(raw(function, *pair) for function in BINARY for pair in ((x, a), (a, x), (x, 2), (x, x + 1))),
    *(raw(sp.Mul, x, raw(function, 8, 3)) for function in (*BINARY, sp.Mod)),
    *(raw(function, order, x) for function in expressions.BESSEL for order in (0, 1, -3, 2.0)),
    *(x * raw(sp.Mod, *pair) for pair in ((t, a), (t, -a), (-a, t + 5))),
    *(x * raw(sp.Heaviside, t, tie) for tie in (0, 1, a)),
    *(raw(sp.Pow, x, power) for power in (0, 1, -1, 2.0, -3, HALF, -3 * HALF, sp.Rational(2, 3), 33, -40, sp.pi)),
    *(raw(sp.Pow, raw(sp.Pow, x, inner), outer) for inner, outer in ((2, HALF), (2, 1.5), (-1, -1), (HALF, 2))),
    *(raw(sp.Pow, base, x) for base in (sp.E, 1, HALF, -2)),
    *(either(raw(comparison, t, 0)) for comparison in expressions.COMPARISONS),
    *(either(raw(logic, t > 0, t < 1, a > 0)) for logic in (sp.And, sp.Or, sp.Xor, sp.ITE)),
    either(raw(sp.Not, t > 0)),
    either(raw(sp.ITE, t > 0, False, a > 0)),
    either(raw(sp.Lt, 1, 2)),
    sp.Piecewise((x, t > 0)),
    raw(sp.Add, x, x, -1, 1),
    raw(sp.Mul, x, raw(sp.Pow, x, -1), 2, 3),
    raw(sp.log, raw(sp.exp, x)),
    raw(sp.log, 1 + sp.exp(x), 2),
    raw(sp.log, raw(sp.Add, 1, x, a)),
    raw(sp.exp, raw(sp.log, x)),
    raw(sp.Abs, raw(sp.Mul, -2, x)),
    3 - 3 * sp.exp(x),
    sp.UnevaluatedExpr(x + 1) * sp.UnevaluatedExpr(2) / sp.UnevaluatedExpr(a),
    x * (sp.EulerGamma + sp.GoldenRatio + sp.gamma(sp.Rational(1, 3))),
]
# Complex on the way for x < 0. These may be NaN there, but not another number.
THROUGH_COMPLEX = [raw(part, x**0.5) for part in (sp.re, sp.im, sp.Abs)]
THROUGH_COMPLEX += [raw(sp.Pow, raw(sp.Pow, x, HALF), 2), raw(sp.exp, raw(sp.log, x)), raw(sp.log, x, x + 1)]


def in_sympy(expr, values):
    """NaN where it is not real."""

    def evaluated(node):
        return node.func(*map(evaluated, node.args)) if node.args else values.get(node, node)

    value = evaluated(expr).doit().expand(func=True).evalf(30)
    return float(value) if value.is_real else np.nan


def test_the_audit_covers_the_closed_list():
    assert {type(node) for form in FORMS for node in expressions.walk(form)} >= expressions.ALLOWED


def test_values_and_slopes():
    forms = FORMS + THROUGH_COMPLEX
    states = [x, *sp.symbols(f"row:{len(forms)}")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of branch cuts
        module = otdgen.build(otdgen.System(dict(zip(states, [0, *forms], strict=True)), {a: 1.5}, time=t))
    wrong, nudge = [], sp.Rational(1, 10**9)
    for position, time in ((-1.75, -2.5), (-0.375, 0), (0.625, 0.25), (2.25, 3)):
        point = np.r_[position, np.zeros(len(forms))]
        found = np.c_[module.rhs(time, point), module.jacobian(time, point)[:, 0]][1:]
        for form, (value, slope) in zip(forms, found, strict=True):
            below, middle, above = (
                in_sympy(form, {x: sp.Rational(position) + step, t: sp.Rational(time), a: 3 * HALF})
                for step in (-nudge, 0, nudge)
            )
            if np.isnan(value) and (np.isnan(middle) or (form in THROUGH_COMPLEX and position < 0)):
                continue
            expected_slope = pytest.approx((above - below) / 2e-9, rel=1e-5, abs=1e-6 * max(1, abs(middle)))
            if value != pytest.approx(middle, rel=1e-13) or slope != expected_slope:
                wrong.append(f"{sp.srepr(form)} at {position}: {value} and {slope}, not {middle} and {expected_slope}")
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("condition", [a, a & (x > 0), raw(sp.Eq, t > 0, t > 1)], ids=str)
def test_a_number_is_not_a_condition(condition):
    with pytest.raises(otdgen.DeclarationError, match="condition"):
        otdgen.System({x: either(condition)}, {a: 1}, time=t)
